"""Settings for cutting a city into blocks, and for reading its map features."""

from typing import Annotated, Any

from pydantic import Field, field_validator

from pvassets.project.section import Section

DEFAULT_WIDTHS_M = {
    "motorway": 12.0,
    "trunk": 12.0,
    "primary": 12.0,
    "secondary": 10.0,
    "tertiary": 9.0,
    "motorway_link": 7.0,
    "trunk_link": 7.0,
    "primary_link": 7.0,
    "secondary_link": 7.0,
    "tertiary_link": 7.0,
    "residential": 8.0,
    "unclassified": 7.0,
    "road": 7.0,
    "busway": 7.0,
    "living_street": 6.0,
    "pedestrian": 6.0,
    "alley": 4.0,
    "rail": 8.0,
    "light_rail": 6.0,
    "narrow_gauge": 5.0,
    "subway": 6.0,
    "river": 15.0,
    "canal": 6.0,
}


class StreetSettings(Section):
    """Which lines bound a block, how wide they are, and what is too small to be one."""

    street_widths_m: dict[str, Annotated[float, Field(ge=0, le=500)]] = Field(default_factory=dict)
    """Widths by class of street, railway or waterway, such as { residential = 12, track = 4 }.
    They replace or add to the defaults; 0 means that the class bounds no block."""
    street_width_m: float = Field(8.0, gt=0, le=500)
    """Width of a line in your own layer that has neither a width nor a known class."""
    lane_width_m: float = Field(3.0, gt=0, le=10)
    """Width of a lane, which widens a street that has more lanes than its class has room for."""
    pavement_width_m: float = Field(1.0, ge=0, le=20)
    """Added on each side of a street's tagged width or lanes, which leave the pavements out."""
    street_gap_m: float = Field(5.0, ge=0, le=100)
    """A street that ends within this distance of another's edge is taken to join it."""
    min_block_area_m2: float = Field(200.0, ge=0)
    """A smaller face is no block, unless a mapped building stands on it."""
    min_block_width_m: float = Field(8.0, ge=0)
    """A face that is nowhere this wide is no block, unless a mapped building stands on it."""
    max_median_width_m: float = Field(25.0, ge=0)
    """A narrower face between carriageways, slip roads, tracks or rivers is a median."""
    max_roundabout_width_m: float = Field(80.0, ge=0)
    """A narrower face that is round, or ringed by a roundabout, is a traffic island."""
    large_block_m2: float = Field(200_000.0, gt=0)
    """A larger face is cut where its mapped built-up land meets open country."""
    min_town_part_m2: float = Field(10_000.0, gt=0)
    """No smaller part is cut from a large face."""
    town_margin_m: float = Field(15.0, ge=0, le=500)
    """How far outside the mapped built-up land that cut runs."""
    block_id_field: str | None = None
    """The field that identifies your own polygons. By default it is found by its name."""
    district_field: str | None = None
    """The field that names the districts. By default it is found by its name."""
    listed_historic: tuple[str, ...] = ("castle", "city_gate", "fort", "monastery", "palace")
    """Values of the `historic` tag that count as listed even without a `heritage` tag."""

    @field_validator("street_widths_m", mode="before")
    @classmethod
    def _classes_in_lower_case(cls, widths: Any) -> Any:
        if not isinstance(widths, dict):
            return widths
        return {str(kind).strip().lower(): width for kind, width in widths.items()}

    def class_widths_m(self) -> dict[str, float]:
        """The width of every class that is named here or by default."""
        return DEFAULT_WIDTHS_M | self.street_widths_m
