"""How panels are found in the frames, where there is no layer of the plant."""

from typing import Self

from pydantic import Field, model_validator

from pvassets.project.section import Section


class DetectionSettings(Section):
    """From the frames of a flight to panels in 3D."""

    module_width_m: float = Field(1.0, ge=0.1, le=5)
    """A module's short side. It gives the panels' height where the frames have no parallax."""
    min_module_width_m: float = Field(0.5, ge=0.05, le=5)
    """The least usual width. A narrower module casts doubt on the flight's scale."""
    max_module_width_m: float = Field(1.4, ge=0.1, le=10)
    """The greatest usual width, likewise."""
    min_module_aspect: float = Field(1.25, ge=1, le=10)
    """The least length over width, as seen in a frame, of a shape from which a search starts."""
    max_module_aspect: float = Field(3.0, ge=1, le=10)
    """The greatest, likewise."""
    min_module_pixels: int = Field(8, ge=4)
    """A module that is narrower than this in a frame is not looked for."""
    min_seam_contrast: float = Field(2.5, gt=0)
    """How many times steeper than the glass within them a module's sides must be."""
    module_cells_across: int | None = Field(None, ge=1, le=300)
    """Cells along a found module's short side. Unset, 6, or 4 in a module under 0.75 m wide."""
    found_inset_m: float = Field(0.03, ge=0, le=0.2)
    """How far inside the edge of its glass a found array is drawn, lest it take in ground."""
    found_part_columns: int = Field(8, ge=2, le=2000)
    """The most columns of a found array that share one plane."""
    found_gap_m: float = Field(0.05, gt=0, le=1)
    """A gap between columns that is this much wider than the usual one ends a found array."""
    min_parallax_deg: float = Field(4.0, gt=0, le=60)
    """Views of a panel that differ by less do not tell its distance."""
    min_found_share: float = Field(0.25, ge=0, le=1)
    """The least share of the frames that cover a panel in which it must be found."""
    max_new_panels_share: float = Field(0.05, ge=0, le=1)
    """A flight has a plant of its own if the one found earlier lacks more of its panels."""

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        if self.min_module_width_m >= self.max_module_width_m:
            raise ValueError("`min_module_width_m` must be less than `max_module_width_m`")
        if self.min_module_aspect >= self.max_module_aspect:
            raise ValueError("`min_module_aspect` must be less than `max_module_aspect`")
        return self
