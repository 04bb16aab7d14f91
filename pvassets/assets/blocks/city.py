"""What a step of the solar map by block can ask for."""

from functools import cached_property
from pathlib import Path
from typing import Any

from pyproj import CRS

from pvassets.assets.blocks.inputs import BlockInputs
from pvassets.assets.steps import Pipeline, Task
from pvassets.assets.weather import WEATHER_SOURCE
from pvassets.geo.grid import Bounds
from pvassets.project.blocks.settings import BlockSettings
from pvassets.resources.store import WHOLE, key_for


class City(Task):
    """A task of the whole study area."""

    @property
    def settings(self) -> BlockSettings:
        assert self.project.settings.blocks is not None
        return self.project.settings.blocks

    @cached_property
    def inputs(self) -> BlockInputs:
        return BlockInputs(self.project, self.settings)

    def file_digests(self, *keys: str) -> dict[str, Any]:
        return self.digests_by_key({key: self.inputs.files(key) for key in keys})

    @property
    def crs(self) -> CRS:
        return self.shared("block_area").crs

    @property
    def bounds(self) -> Bounds:
        return tuple(self.store.facts("block_outlines")["bounds"])

    def ndvi_path(self, scene: str) -> Path:
        return self.store.folder("scene_ndvi", WHOLE) / f"{key_for(scene)}.tif"


CITY = Pipeline(
    "blocks",
    City,
    {
        "street_map": "The extract of `osm`, or the layer of `streets` or `polygons`.",
        "city_limits": "The polygons of `study_area` and `districts`.",
        "sentinel_scenes": "The Sentinel-2 scenes of `scenes`.",
        "tree_points": "The points of `control_points`.",
        "coarse_surface": "The surface model of `surface_model`.",
        "block_survey": "The table or layer of `survey`.",
        **WEATHER_SOURCE,
    },
)
