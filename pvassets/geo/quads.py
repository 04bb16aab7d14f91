"""Planar quadrilaterals in space, as their corners (n, 4, 3)."""

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray


def quad_corners(layer: gpd.GeoDataFrame) -> NDArray[np.float64]:
    """Of a layer whose every shape has four corners. Heights are NaN where it has none."""
    return shapely.get_coordinates(layer.geometry.array, include_z=True).reshape(-1, 5, 3)[:, :4]


def quad_normals(corners: NDArray[np.float64]) -> NDArray[np.float64]:
    """Unit vectors, to the side from which the corners run anticlockwise."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 3] - corners[:, 0])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def quad_areas(corners: NDArray[np.float64]) -> NDArray[np.float64]:
    diagonals = corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]
    return np.linalg.norm(np.cross(*diagonals), axis=1) / 2
