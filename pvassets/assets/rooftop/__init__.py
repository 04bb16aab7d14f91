"""The rooftop pipeline's assets."""

# Importing a module declares its steps, so this is the order in which they run.
# isort: off
from pvassets.assets.rooftop.tile import ROOFTOP
from pvassets.assets.rooftop import survey, preparation, roofs, class_view, light  # noqa: F401
from pvassets.assets.rooftop import design, district, proposals  # noqa: F401

__all__ = ["ROOFTOP"]

# Released programs import this step from `roofs`, which `light` itself imports.
vars(roofs)["irradiation"] = light.irradiation
