"""What makes a flight valid. The defaults follow IEC TS 62446-3."""

from pydantic import Field

from pvassets.project.section import Section


class FlightLimits(Section):
    """The limits of the asset checks, and of the report's conditions."""

    min_irradiance_w_m2: float = Field(600.0, ge=0, le=1400)
    """The least irradiance in the panels' plane."""
    max_irradiance_change_share: float = Field(0.1, gt=0, le=1)
    """How far the irradiance may fall below its highest value, and count as steady."""
    max_wind_km_h: float = Field(28.0, ge=0)
    """The strongest wind."""
    min_pixels_per_cell: float = Field(5.0, ge=0)
    """The fewest pixels across one cell."""
    min_images_on_plant_share: float = Field(0.25, ge=0, le=1)
    """With fewer images that show an array, the cameras are taken to be misplaced."""
    max_pose_error_m: float = Field(0.5, gt=0)
    """An aligned image that may be further off is left out, unless most of the flight is."""
