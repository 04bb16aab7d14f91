"""Settings for finding ground, buildings and trees."""

from typing import Literal

from pydantic import Field

from pvassets.project.section import Section


class ClassSettings(Section):
    """How ground, buildings and trees are found where the survey does not name them."""

    classify: Literal["auto", "always", "never"] = "auto"
    """Find the classes in files that name no buildings, in all files, or in none."""

    min_building_height_m: float = Field(2.0, ge=1, le=20)
    """What is lower than this above the ground, as cars and hedges are, is no building."""

    max_roof_roughness_m: float = Field(0.07, ge=0.01, le=0.5)
    """Roof points lie this near a plane (RMS). Raise it if roofs are lost, lower it for trees."""
