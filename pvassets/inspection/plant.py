"""The plant in 3D: its arrays, the planes that they consist of, and their panels.

Every part and panel is a planar quadrilateral whose ring runs low-left, low-right, high-right,
high-left as seen from the front. Row 1 is the top row, and column 1 is at the left.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from pvassets.errors import InputError
from pvassets.geo.crs import grid_north_deg, lon_lat
from pvassets.geo.grid import Bounds, Raster
from pvassets.geo.local import LocalFrame
from pvassets.inspection.array_building import Array, Site, build_array
from pvassets.inspection.array_layer import ArrayError, Entry, array_entries, listed
from pvassets.inspection.array_outline import places
from pvassets.inspection.array_surface import Floats, HeightModel
from pvassets.project.inspection.plant import PlantSettings
from pvassets.schema import Column, Schema

_ARRAY_ID = Column("array_id", "str", "The array")
_GROUPS = (Column("block_id", "str", "Its block"), Column("inverter_id", "str", "Its inverter"))
_ENABLED = Column("enabled", "bool", "Whether the array is inspected")
_PART = Column("part", "int64", "The part, from 1 at the left as seen from the front")
_GRID = (Column("rows", "int64", "Rows of panels"), Column("columns", "int64", "Columns of panels"))
_ATTITUDE = (
    Column("tilt_deg", "float64", "The plane's angle from the horizontal"),
    Column("azimuth_deg", "float64", "Where the plane faces, clockwise from true north"),
)
_QUALITY = (
    Column("rmse_m", "float64", "How far the inliers of the surface model lie from the fit"),
    Column("inlier_share", "float64", "The share of the model's cells within the tolerance"),
)

PLANT_ARRAYS = Schema(
    (
        _ARRAY_ID,
        *_GROUPS,
        _ENABLED,
        *_GRID,
        Column("panels", "int64", "Its panels; 0 if it was not built"),
        *_ATTITUDE,
        Column("length_m", "float64", "Along the low edge, in 3D"),
        Column("width_m", "float64", "Up the slope"),
        *_QUALITY,
        Column("status", "str", "ok, or invalid, no_heights, not_found, no_plane or duplicate"),
        Column("reason", "str", "Why it was not built, or what to check if it was"),
    )
)
PLANT_PARTS = Schema(
    (
        _ARRAY_ID,
        _PART,
        *_GRID,
        Column("first_column", "int64", "The array's column with which the part starts"),
        *_ATTITUDE,
        *_QUALITY,
    )
)
PLANT_PANELS = Schema(
    (
        Column("panel_id", "str", "The array, row and column, joined by hyphens"),
        _ARRAY_ID,
        *_GROUPS,
        _PART,
        Column("row", "int64", "From 1 at the top"),
        Column("column", "int64", "From 1 at the left as seen from the front"),
        _ENABLED,
        Column("cell_size_m", "float64", "The side of a cell"),
        Column("cells_across", "int64", "Cells along the low edge"),
        Column("cells_up", "int64", "Cells up the slope"),
    )
)

Heights = Callable[[Bounds], Raster]
_Row = dict[str, Any]


class Plant(NamedTuple):
    """The three tables, in one metric coordinate system."""

    arrays: gpd.GeoDataFrame
    parts: gpd.GeoDataFrame
    panels: gpd.GeoDataFrame


def plant_frame(plant: Plant) -> LocalFrame:
    """The frame at the panels' middle and median height."""
    xyz = shapely.get_coordinates(plant.panels.geometry.array, include_z=True)
    x, y = (xyz[:, :2].min(0) + xyz[:, :2].max(0)) / 2
    return LocalFrame(plant.panels.crs, (float(x), float(y), float(np.median(xyz[:, 2]))))


def build_plant(
    layer: gpd.GeoDataFrame,
    settings: PlantSettings,
    *,
    name: str = "The array layer",
    surface: Heights | None = None,
    terrain: Heights | None = None,
    boundary: BaseGeometry | None = None,
    notes: list[str] | None = None,
) -> Plant:
    """The plant from a layer of points and outlines, in the metric system of the height models.

    An array that cannot be built is a row with its reason. Only none at all is an InputError.
    """
    notes = [] if notes is None else notes
    entries = _within(array_entries(layer, settings, name, notes), boundary, name, notes)
    marks = shapely.get_coordinates(shapely.centroid([entry.shape for entry in entries]))
    x, y = np.median(marks, axis=0)
    site = Site(
        HeightModel(surface, x, y) if surface else None,
        HeightModel(terrain, x, y) if terrain else None,
        float(grid_north_deg(layer.crs, x, y)),
        180.0 if lon_lat(layer.crs, x, y)[1] >= 0 else 0.0,
        marks,
    )
    results = _without_duplicates(entries, [_attempt(entry, site) for entry in entries])
    arrays, parts, panels = [], list[_Row](), list[_Row]()
    remarks = defaultdict(list)
    for entry, result in zip(entries, results, strict=True):
        if isinstance(result, ArrayError):
            arrays.append(_failed_row(entry, result))
            remarks[f"Not built. {result.reason}"].append(entry.array_id)
            continue
        north_deg = float(grid_north_deg(layer.crs, *result.corners[0, 0, :2]))
        arrays.append(_array_row(entry, result, north_deg))
        parts += _part_rows(entry, result, north_deg)
        panels += _panel_rows(entry, result)
        for warning in result.warnings:
            remarks[warning].append(entry.array_id)
    if not panels:
        commonest = max(remarks, key=lambda remark: len(remarks[remark]))
        raise InputError(
            f"{name}: no array could be built. {commonest.removeprefix('Not built. ')}"
        )
    for remark, ids in remarks.items():
        notes.append(f"{name}, array{'s' * (len(ids) > 1)} {listed(ids)}: {remark}")
    return Plant(
        PLANT_ARRAYS.layer(arrays, layer.crs),
        PLANT_PARTS.layer(parts, layer.crs),
        PLANT_PANELS.layer(panels, layer.crs),
    )


def _within(
    entries: list[Entry], boundary: BaseGeometry | None, name: str, notes: list[str]
) -> list[Entry]:
    drawn = {entry.array_id: entry.shape for entry in entries if entry.shape is not None}
    if not drawn:
        raise InputError(f"{name} holds no shapes. Draw a point inside each array, or its outline.")
    if boundary is None:
        return entries
    if not boundary.area:  # a fence, drawn as a line
        lines = shapely.get_parts(shapely.line_merge(boundary))
        rings = [shapely.Polygon(line.coords) for line in lines if len(line.coords) > 3]
        boundary = shapely.union_all(shapely.make_valid(rings))
    outside = [key for key, shape in drawn.items() if not boundary.intersects(shape.centroid)]
    if len(outside) == len(drawn):
        raise InputError(f"{name}: no array lies inside the boundary. Check `boundary`.")
    if outside:
        notes.append(f"{name}: arrays left out, being outside the boundary: {listed(outside)}.")
    left_out = set(outside)
    return [entry for entry in entries if entry.array_id not in left_out]


def _attempt(entry: Entry, site: Site) -> Array | ArrayError:
    try:
        return build_array(entry, site)
    except ArrayError as error:
        return error


def _without_duplicates(
    entries: list[Entry], results: list[Array | ArrayError]
) -> list[Array | ArrayError]:
    """Of two entries on one array, an edited outline is kept, else an outline, else the first."""
    plans = {i: _outline(each) for i, each in enumerate(results) if isinstance(each, Array)}
    tree = shapely.STRtree([plans.get(index) for index in range(len(results))])

    def rank(index: int) -> tuple[bool, bool, int]:
        entry = entries[index]
        return isinstance(entry.shape, shapely.Point), not entry.values.arrays_edited, index

    kept, results = set[int](), list(results)
    for index in sorted(plans, key=rank):
        for other in sorted(kept.intersection(tree.query(plans[index]).tolist())):
            a, b = plans[index].convex_hull, plans[other].convex_hull
            if a.intersection(b).area > min(a.area, b.area) / 2:
                results[index] = ArrayError(
                    "duplicate",
                    f"It lies on array {entries[other].array_id}. Delete one of them, or draw "
                    "outlines if they are two arrays that touch.",
                )
                break
        else:
            kept.add(index)
    return results


def _outline(array: Array) -> shapely.Polygon:
    """One ring around all parts, at the mean of their heights where two meet."""
    corners = array.corners
    low, high = (
        [corners[0, left], *(corners[:-1, right] + corners[1:, left]) / 2, corners[-1, right]]
        for left, right in ((0, 1), (3, 2))
    )
    return shapely.Polygon(low + high[::-1])


def _names(entry: Entry) -> _Row:
    return {
        "array_id": entry.array_id,
        "block_id": entry.values.block_id,
        "inverter_id": entry.values.inverter_id,
        "enabled": entry.values.arrays_enabled,
    }


def _attitude(gradient: Floats, corners: Floats, north_deg: float) -> _Row:
    slope, (east, north) = np.hypot(*gradient), corners[1, :2] - corners[0, :2]
    front = -gradient if slope > 1e-6 else (north, -east)
    return {
        "tilt_deg": np.degrees(np.arctan(slope)),
        "azimuth_deg": (np.degrees(np.arctan2(*front)) + north_deg) % 360,
    }


def _failed_row(entry: Entry, error: ArrayError) -> _Row:
    # A polygon for each row, so that the table is one layer and the failure shows on a map.
    shape = entry.shape
    if shape is not None:
        shape = shapely.force_3d(shape.convex_hull if shape.area else shape.buffer(0.5, 2))
    row = dict.fromkeys(PLANT_ARRAYS.names, np.nan) | _names(entry) | {"geometry": shape}
    counts = {"rows": 0, "columns": 0, "panels": 0}
    return row | counts | {"status": error.status, "reason": error.reason}


def _array_row(entry: Entry, array: Array, north_deg: float) -> _Row:
    def mean(figures: list[float]) -> float:
        known = np.isfinite(figures)
        weights = np.array(array.columns)[known]
        return np.array(figures)[known] @ weights / weights.sum() if known.any() else np.nan

    gradient = np.average([part.plane.gradient for part in array.parts], 0, array.columns)
    return _names(entry) | {
        "rows": array.grid.rows,
        "columns": array.grid.columns,
        "panels": array.grid.rows * array.grid.columns,
        **_attitude(gradient, array.corners[0], north_deg),
        "length_m": array.length_m,
        "width_m": array.width_m,
        "rmse_m": np.sqrt(mean([part.rmse_m**2 for part in array.parts])),
        "inlier_share": mean([part.inlier_share for part in array.parts]),
        "status": "ok",
        "reason": " ".join(array.warnings),
        "geometry": _outline(array),
    }


def _part_rows(entry: Entry, array: Array, north_deg: float) -> Iterator[_Row]:
    for index, part in enumerate(array.parts):
        yield {
            "array_id": entry.array_id,
            "part": index + 1,
            "rows": array.grid.rows,
            "columns": array.columns[index],
            "first_column": sum(array.columns[:index]) + 1,
            **_attitude(part.plane.gradient, array.corners[index], north_deg),
            "rmse_m": part.rmse_m,
            "inlier_share": part.inlier_share,
            "geometry": shapely.Polygon(array.corners[index]),
        }


def _panel_rows(entry: Entry, array: Array) -> Iterator[_Row]:
    grid = array.grid
    shared = _names(entry) | {
        "cell_size_m": grid.cell_size_m,
        "cells_across": grid.cells_across,
        "cells_up": grid.cells_up,
    }
    for index, count in enumerate(array.columns):
        rows, columns = np.indices((grid.rows, count)).reshape(2, -1, 1)
        along, up = (
            (columns + np.array([0, 1, 1, 0])) / count,
            1 - (rows + np.array([1, 1, 0, 0])) / grid.rows,
        )
        shapes = shapely.polygons(places(array.corners[index], along, up))
        first = sum(array.columns[:index]) + 1
        for row, column, shape in zip(rows[:, 0] + 1, columns[:, 0] + first, shapes, strict=True):
            place = {"part": index + 1, "row": row, "column": column, "geometry": shape}
            yield shared | place | {"panel_id": f"{entry.array_id}-{row}-{column}"}
