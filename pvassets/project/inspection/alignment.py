"""The keys of `[inspection]` that say how poses are refined from the frames."""

from typing import Literal

from pydantic import Field

from pvassets.project.section import Section


class AlignmentSettings(Section):
    """Matching frames to each other and to the plant."""

    align_poses: Literal["tags", "all", "none"] = "tags"
    """Which poses are refined: those from GPS and gimbal tags, a camera file's too, or none."""
    align_lens: bool = True
    """Whether the focal length, principal point and radial distortion are refined with them."""
    tag_error_m: float = Field(1.5, gt=0, le=20)
    """The standard error of a tagged position along each axis."""
    tag_error_deg: float = Field(3.0, gt=0, le=10)
    """The standard error of a gimbal's angle. A heading that is grossly wrong is found anyway."""
    align_features: int = Field(1000, ge=100, le=10_000)
    """The most features to take from a frame."""
    align_match_ratio: float = Field(0.8, gt=0, lt=1)
    """A feature's best match must be nearer than this share of its second best."""
    align_least_matches: int = Field(15, ge=6, le=1000)
    """Two frames are linked by at least this many matches that agree."""
    align_outlier_px: float = Field(3.0, gt=0, le=50)
    """A match that is further off than this after the adjustment is dropped."""
    align_search_m: float = Field(8.0, gt=0, le=50)
    """How far from its expected place a frame is sought on the plant."""
    align_least_support: float = Field(0.6, gt=0, le=1)
    """A frame is tied to the plant if it shows this share of the outlines where they should be."""
    align_height_m: float = Field(30.0, gt=0, le=1000)
    """The height of the flight above what it shows, where neither tags nor parallax tell."""
