"""A project's plant and flights, read and checked. `pvassets check` and the assets share this."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from pvassets.errors import InputError, SettingsError
from pvassets.formats.raster import RasterFile, describe_raster, read_heights, read_photo
from pvassets.formats.suffixes import LAYERS, RASTERS
from pvassets.formats.vector import read_layer
from pvassets.geo.crs import lon_lat, metric_crs
from pvassets.geo.grid import Bounds, Grid, Raster
from pvassets.inspection.flight import is_image
from pvassets.inspection.plant import Plant, build_plant
from pvassets.project.inspection.settings import InspectionSettings
from pvassets.project.project import PROJECT_FILE, Project
from pvassets.resources.store import key_for

# Finer models hold no more of a panel's edge, only more noise.
_FINEST_CELL_M = 0.03
_OVERVIEW_PIXELS = 2000


@dataclass
class InspectionInputs:
    """Each file is read when it is first asked for. `notes` gathers what the readers say."""

    project: Project
    settings: InspectionSettings
    notes: list[str] = field(default_factory=list)

    def files(self, key: str) -> list[Path]:
        suffixes = LAYERS if key in ("arrays", "boundary") else RASTERS
        return self.project.files(key, getattr(self.settings, key), suffixes)

    def flight_folders(self) -> dict[str, Path]:
        """By partition key."""
        root = self.project.folder / self.settings.flights.replace("\\", "/")
        if not root.is_dir():
            self.notes.append(f"There is no folder {root}. Make it, and copy each flight into it.")
            return {}
        entries = sorted(p for p in root.iterdir() if not p.name.startswith((".", "__MACOSX")))
        if any(path.is_file() and is_image(path) for path in entries):
            self.notes.append(f"Images lie loose in {root}. Give each flight a folder of its own.")
        return {key_for(path.name): path for path in entries if path.is_dir()}

    def rasters(self, key: str) -> list[RasterFile]:
        return [describe_raster(path, self.project.crs) for path in self.files(key)]

    @cached_property
    def _layers(self) -> list[gpd.GeoDataFrame]:
        if not self.settings.arrays:
            raise SettingsError(
                f"{self.project.folder / PROJECT_FILE}: `arrays` is missing in [inspection]. "
                "Name a layer with a point inside each array, or its outline."
            )
        layers = []
        for path in self.files("arrays"):
            layers.append(read_layer(path, self.project.crs, notes=self.notes))
            if not np.isfinite(layers[-1].total_bounds).all():
                raise InputError(f"{path} holds no array. Draw a point or an outline for each.")
        return layers

    @cached_property
    def crs(self) -> CRS:
        """The project's system, else the surface model's or the layer's, if that is metric."""
        layer, surfaces = self._layers[0], self.rasters("dsm")
        place = lon_lat(layer.crs, *layer.total_bounds[:2])
        if not np.isfinite(place).all():
            raise InputError(
                f"{self.files('arrays')[0]} lies outside the area of {layer.crs.name}. "
                f"Set `crs` in {PROJECT_FILE} to the system that it was drawn in."
            )
        return metric_crs(self.project.crs or (surfaces[0].crs if surfaces else layer.crs), *place)

    def plant(self) -> Plant:
        layer = pd.concat([layer.to_crs(self.crs) for layer in self._layers], ignore_index=True)
        limits = [
            read_layer(path, self.project.crs, notes=self.notes).to_crs(self.crs).make_valid()
            for path in self.files("boundary")
        ]
        dsm, dtm = self.rasters("dsm"), self.rasters("dtm")
        self.notes += [file.height_note for file in (*dsm, *dtm) if file.height_note]
        cell_m = max(round(min((f.pixel_m for f in dsm or dtm), default=1.0), 3), _FINEST_CELL_M)

        def heights(files: list[RasterFile]) -> Callable[[Bounds], Raster] | None:
            if not files:
                return None
            return lambda bounds: read_heights(files, self.crs, Grid.covering(bounds, cell_m))

        return build_plant(
            layer,
            self.settings,
            name=", ".join(map(self.project.label, self.files("arrays"))),
            surface=heights(dsm),
            terrain=heights(dtm),
            boundary=pd.concat(limits).union_all() if limits else None,
            notes=self.notes,
        )

    def surface_overview(self, crs: CRS, bounds: Bounds) -> Raster | None:
        files = self.rasters("dsm") or self.rasters("dtm")
        return read_heights(files, crs, _overview(files, bounds, 0.2)) if files else None

    def photo(self, crs: CRS) -> Callable[[Bounds], Raster] | None:
        if not (files := self.rasters("orthophoto")):
            return None
        return lambda bounds: read_photo(files, crs, _overview(files, bounds, _FINEST_CELL_M))


def _overview(files: list[RasterFile], bounds: Bounds, finest_m: float) -> Grid:
    side_m = max(bounds[2] - bounds[0], bounds[3] - bounds[1])
    cell_m = max(min(file.pixel_m for file in files), finest_m, side_m / _OVERVIEW_PIXELS)
    return Grid.covering(bounds, round(cell_m, 3))
