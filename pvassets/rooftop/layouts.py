"""The best layout of each family on every rectangle, and the panels of the best of all."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pvassets.errors import SettingsError
from pvassets.geo.crs import grid_north_deg, lon_lat
from pvassets.project.rooftop.layouts import LayoutSettings
from pvassets.rooftop.catalogue import Module
from pvassets.rooftop.problems import Problem, guarded
from pvassets.rooftop.row_search import Placement, Site, Stances, Yields, best_layouts, most_energy
from pvassets.rooftop.row_spacing import PlacedRows, row_gap_m
from pvassets.schema import Column, Schema

__all__ = ["LAYOUTS", "PANELS", "Yields", "plan_layouts", "rack_rows", "row_gap_m"]

_PLACE = (
    Column("building_id", "str", "The building"),
    Column("plane_id", "str", "The roof plane"),
    Column("surface_id", "str", "The usable surface"),
    Column("rectangle_id", "str", "The rectangle"),
)
_MODULE = Column("module", "str", "The module's name in the catalogue")
_ORIENTATION = (
    Column("tilt_deg", "float64", "The panels' tilt from level"),
    Column("azimuth_deg", "float64", "Where the panels face, clockwise from true north"),
)
_ENERGY = Column("energy_kwh", "float64", "Energy of a year, after system losses")

LAYOUTS = Schema(
    (
        *_PLACE,
        Column(
            "family",
            "str",
            "flush_portrait, flush_landscape, rack_edge_short, rack_edge_long, "
            "rack_equator_short or rack_equator_long",
        ),
        _MODULE,
        Column("mounting", "str", "flush or rack"),
        Column("side", "str", "The side that the module stands on: short or long"),
        Column("alignment", "str", "What the rows follow: roof, edge or equator"),
        *_ORIENTATION,
        Column("rows", "int64", "Number of rows"),
        Column("panels", "int64", "Number of panels"),
        Column("power_kwp", "float64", "Rated power"),
        _ENERGY,
        Column("chosen", "bool", "Whether this is the rectangle's layout with most energy"),
    )
)

PANELS = Schema(
    (
        *_PLACE,
        Column("panel_id", "str", "The rectangle's id and the panel's number, front row first"),
        _MODULE,
        Column("power_w", "float64", "Rated power"),
        Column("area_m2", "float64", "The module's own area"),
        *_ORIENTATION,
        Column("height_m", "float64", "Height of the panel's middle, in the roof's height system"),
        _ENERGY,
    )
)

_FLUSH_FAMILIES = {"short": "flush_portrait", "long": "flush_landscape"}
_Chosen = tuple[dict[str, Any], Placement]


def plan_layouts(
    rectangles: gpd.GeoDataFrame,
    modules: Sequence[Module],
    yields: Yields,
    settings: LayoutSettings,
    problems: list[Problem] | None = None,
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """`LAYOUTS` and `PANELS`. A family of which no panel fits has no row.

    A building's rectangles are taken largest first, and each keeps the row gap to those before.
    """
    if not modules:
        raise SettingsError("The catalogue holds no module. List one, or use the default ones.")
    stances = Stances(modules, settings.module_sides)
    layouts: list[dict[str, Any]] = []
    chosen: list[_Chosen] = []
    for building_id, own in groupby(_sites(rectangles), key=lambda site: site.plane.building_id):
        with guarded(building_id, problems):
            own_layouts, own_chosen = _plan_building(own, stances, yields, settings)
            layouts += own_layouts
            chosen += own_chosen
    return LAYOUTS.layer(layouts, rectangles.crs), _panels(chosen, rectangles.crs)


def rack_rows(
    along_m: float,
    across_m: float,
    module: Module,
    tilt_deg: float,
    latitude_deg: float,
    side: Literal["short", "long"] = "short",
) -> tuple[int, int]:
    """Columns and rows of racks on a level rectangle, by its size along and across the rows."""
    settings = LayoutSettings(rack_tilts_deg=(tilt_deg,), rack_alignments=("equator",))
    level = pd.Series(
        dict.fromkeys(["slope_deg", "height_m", "dz_dx", "dz_dy", "centre_x_m", "centre_y_m"], 0.0)
    )
    corners = np.array([[0, 0], [along_m, 0], [along_m, across_m], [0, across_m]], float)
    for layout in best_layouts(
        Site(level, corners, latitude_deg, 0.0),
        Stances([module], [side]),
        lambda xyz, tilts, azimuths, flush: np.ones((len(xyz), len(tilts))),
        [],
        settings,
    ):
        return layout.panels // layout.rows, layout.rows
    return 0, 0


def _sites(rectangles: gpd.GeoDataFrame) -> list[Site]:
    if rectangles.empty:
        return []
    ordered = rectangles.sort_values(
        ["building_id", "area_m2", "number", "rectangle_id"], ascending=[True, False, True, True]
    )
    shapes = shapely.normalize(ordered.geometry.to_numpy())
    west, south, east, north = shapely.bounds(shapes).T
    x, y = (west + east) / 2, (south + north) / 2
    latitudes = lon_lat(rectangles.crs, x.tolist(), y.tolist())[1]
    norths = grid_north_deg(rectangles.crs, x, y)
    return [
        Site(row, shapely.get_coordinates(shape)[:-1], latitude, float(grid_north))
        for row, shape, latitude, grid_north in zip(
            ordered.itertuples(index=False), shapes, latitudes, norths, strict=True
        )
    ]


def _plan_building(
    sites: Iterable[Site], stances: Stances, yields: Yields, settings: LayoutSettings
) -> tuple[list[dict[str, Any]], list[_Chosen]]:
    rows: list[dict[str, Any]] = []
    chosen: list[_Chosen] = []
    placed: list[PlacedRows] = []
    for site in sites:
        if len(site.corners) != 4:
            raise ValueError(f"rectangle {site.plane.rectangle_id} does not have four corners")
        families = best_layouts(site, stances, yields, placed, settings)
        if not families:
            continue
        best = most_energy(families)
        for layout in families:
            module, side, flush = layout.module, layout.side, layout.alignment == "roof"
            row = {column.name: getattr(site.plane, column.name) for column in _PLACE} | {
                "family": _FLUSH_FAMILIES[side] if flush else f"rack_{layout.alignment}_{side}",
                "module": module.name,
                "mounting": "flush" if flush else "rack",
                "side": side,
                "alignment": layout.alignment,
                "tilt_deg": layout.tilt_deg,
                "azimuth_deg": layout.azimuth_deg,
                "rows": layout.rows,
                "panels": layout.panels,
                "power_kwp": layout.panels * module.power_w / 1000,
                "energy_kwh": layout.energy_kwh,
                "chosen": layout is best,
                "geometry": site.plane.geometry,
            }
            rows.append(row)
            if layout is best:
                placement = layout.place()
                each = {"power_w": module.power_w, "area_m2": module.length_m * module.width_m}
                chosen.append((row | each, placement))
                placed.append(placement.rows)
    return rows, chosen


def _panels(chosen: list[_Chosen], crs: Any) -> gpd.GeoDataFrame:
    if not chosen:
        return PANELS.layer([], crs)
    rows, placements = zip(*chosen, strict=True)
    shared = pd.DataFrame(list(rows)).drop(columns="geometry")
    frame = shared.loc[shared.index.repeat(shared["panels"])].assign(
        panel_id=[f"{row['rectangle_id']}-p{n + 1}" for row in rows for n in range(row["panels"])],
        height_m=np.concatenate([placement.height_m for placement in placements]),
        energy_kwh=np.concatenate([placement.energy_kwh for placement in placements]),
    )
    shapes = shapely.polygons(np.concatenate([placement.corners for placement in placements]))
    return gpd.GeoDataFrame(PANELS.table(frame), geometry=shapes, crs=crs)
