"""The keys of `[blocks]` for the satellite scenes, the trees and the terrain."""

from typing import Annotated

from pydantic import Field, PositiveInt

from pvassets.project.section import Section

Ndvi = Annotated[float, Field(gt=0, lt=1)]


class ImagerySettings(Section):
    """How Sentinel-2 scenes are read, and which of their pixels are trees."""

    red_band: PositiveInt | None = None
    """Which band of a stack is B04, counted from 1, if the file does not name its bands."""
    nir_band: PositiveInt | None = None
    """The same for B08."""
    scl_band: PositiveInt | None = None
    """The same for the scene classification, which masks the clouds."""
    scene_offset: float | None = Field(default=None, ge=0, le=10_000)
    """What to take off every scene's digital numbers, 0 or 1000, whatever its metadata says."""
    masked_classes: tuple[Annotated[int, Field(ge=0, le=11)], ...] = (0, 1, 3, 8, 9, 10, 11)
    """Scene classes to leave out: no data, faulty, cloud shadow, cloud, cirrus and snow."""
    min_clear_share: float = Field(default=0.02, ge=0, le=1)
    """A scene is left out if less than this share of what it shows of the area is clear."""
    ndvi_cell_m: float = Field(default=10.0, ge=1, le=100)
    """Cell size of the NDVI."""
    tree_ndvi: Ndvi = 0.4
    """Without control points, a pixel is tree if the scenes' median NDVI is above this."""
    tree_thresholds: tuple[Ndvi, ...] = Field(default=(0.4, 0.45, 0.5, 0.55, 0.6), min_length=1)
    """The thresholds that are scored against the control points."""
    tree_field: str | None = None
    """The field that says whether a control point is a tree, if its name is an unusual one."""
    threshold_by_built_class: bool = False
    """Choose a scene and a threshold for each built class that has enough control points."""
    min_control_points: int = Field(default=10, ge=2)
    """The fewest control points on which a threshold is chosen."""
    min_kappa: float = Field(default=0.8, ge=0, le=1)
    """A chosen threshold whose kappa is below this gets a warning."""


class TerrainSettings(Section):
    """How the terrain's irradiation is worked out."""

    terrain_cell_m: float = Field(default=30.0, ge=5, le=250)
    """Cell size of the terrain's irradiation."""
    terrain_range_m: float = Field(default=15_000.0, ge=0, le=50_000)
    """Hills within this distance cast their shadows, as far as the surface model reaches."""
    terrain_azimuths: int = Field(default=96, ge=8, le=360)
    """Directions in which each cell's horizon is found."""
