"""Settings for filling the true shape of a surface with rows."""

from typing import Annotated, Literal

from pydantic import Field

from pvassets.project.section import Section

_Tilt = Annotated[float, Field(gt=0, le=45)]


class FreeSettings(Section):
    """How free layouts are searched, and the rules that they keep."""

    min_group_panels: int = Field(2, ge=1, le=100)
    """Fewer panels than this, side by side or edge to edge, are not worth building."""
    preferred_setback_m: float = Field(0.2, ge=0, le=20)
    """Kept from edges and obstacles, unless a surface would then give less than its rectangles."""
    min_turn_gain_pct: float = Field(3.0, ge=0, le=1000)
    """Rows leave the eaves or the main edges only to gain this much."""
    min_slide_gain_pct: float = Field(10.0, ge=0, le=1000)
    """Rows slide out of their common columns only to gain this much."""
    row_pitch: Literal["energy", "idae"] = "energy"
    """Racks are spaced by their simulated energy, or by the IDAE rule as on rectangles."""
    max_row_shade_pct: float = Field(5.0, ge=0.1, le=50)
    """Spaced by energy, a row loses at most this share of its year to the other rows."""
    east_west_tilts_deg: Annotated[tuple[_Tilt, ...], Field(max_length=20)] | None = None
    """Tilts of east–west pairs; [] for none. By default 10 and 15, unless racks are restricted."""
    walkway_width_m: float = Field(1.0, ge=0, le=20)
    """The width of the walkways between the arrays of a large flat roof; 0 for none."""
    walkway_every_m: float = Field(20.0, ge=0, le=1000)
    """The greatest length of an array between walkways, along and across its rows; 0 for none."""
    walkway_from_m2: float = Field(300.0, ge=0)
    """Flat surfaces of this area or more have walkways."""
    walkway_perimeter_m: float = Field(0.0, ge=0, le=20)
    """Takes the place of `preferred_setback_m` along the outer edge of a surface with walkways."""
