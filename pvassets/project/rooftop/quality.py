"""Settings for fitting outlines to their roofs."""

from pydantic import Field

from pvassets.project.section import Section


class QualitySettings(Section):
    """How given outlines are moved onto their roofs."""

    max_outline_shift_m: float = Field(3.0, ge=0, le=10)
    """A given outline that is plainly off its roof is moved onto it, at most this far; 0 is off."""
