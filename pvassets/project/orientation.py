"""The keys of a system that say which orientations and trackers it is compared with."""

from pydantic import Field

from pvassets.project.section import Section


class OrientationSettings(Section):
    """Other ways to turn the same modules."""

    grid_step_deg: float = Field(default=5.0, ge=1, le=5)
    """Spacing of the tilts and azimuths that are listed. The best ones are found off this grid."""
    tracker_limit_deg: float = Field(default=60.0, gt=0, le=90)
    """How far a one-axis tracker turns to either side."""
    tracker_backtracking: bool = True
    """Whether a one-axis tracker turns back under a low sun, so that no row shades the next."""
    tracker_ground_cover: float = Field(default=0.35, gt=0, le=1)
    """Width of a one-axis tracker's row over the distance between axes."""
    tracker_axis_tilt_deg: float = Field(default=0.0, ge=0, lt=90)
    """Slope of a one-axis tracker's axis."""
    tracker_axis_azimuth_deg: float | None = Field(default=None, ge=0, le=360)
    """Where that axis's lower end points, clockwise from north; without it, to the equator."""
    two_axis_limit_deg: float = Field(default=90.0, gt=0, le=90)
    """The steepest tilt of a two-axis tracker."""
