"""How high the surroundings stand, by azimuth: for every cell of a grid, or for chosen spots.

A horizon is kept as one byte, 255·t/(1 + t) of its tangent t: steps of 0.2° near the ground and
0.45° at 45°, with no trigonometry in the loops. Azimuths here run from the grid's north.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pvassets.geo.grid import Grid
from pvassets.solar.relief import Relief

LEVELS = 256
EYE_M = 0.02
"""A cell looks from this far above itself, so that rounding never makes a plane shade itself."""


def directions(azimuths: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The east and north parts of evenly spaced directions, the first one north."""
    angles = np.arange(azimuths) * (2 * math.pi / azimuths)
    return np.sin(angles), np.cos(angles)


@njit(cache=True, nogil=True, inline="always")
def level(tangent: float) -> int:
    """The byte for a horizon's tangent. What lies below the horizontal counts as horizontal."""
    t = max(np.float32(tangent), np.float32(0))
    return np.int32(np.float32(255) * t / (np.float32(1) + t) + np.float32(0.5))  # type: ignore[return-value]


@njit(cache=True, nogil=True, error_model="numpy")
def _sweep(
    height: NDArray[np.float32],
    rise_across: NDArray[np.float32],
    drift: NDArray[np.float64],
    step: int,
    step_m: float,
    row0: int,
    col0: int,
    out: NDArray[np.uint8],
) -> None:
    """Walk parallel lines along the rows, away from the light, keeping each one's upper hull.

    At column j, line k passes through row k + drift[j]. It takes the nearest cell's height,
    carried onto the line along that cell's own slope: exact on a plane, and sharp at a wall.
    Each cell is pushed once and popped at most once, so its horizon costs O(1).
    """
    rows, cols = height.shape
    shift = np.empty(cols, np.int64)
    offset = np.empty(cols, np.float32)
    for column in range(cols):
        shift[column] = math.floor(drift[column] + 0.5)
        offset[column] = drift[column] - shift[column]
    hull_at = np.empty(cols, np.float32)
    hull_z = np.empty(cols, np.float32)
    out_rows, out_cols = out.shape
    first, last = (0, col0 + out_cols - 1) if step > 0 else (cols - 1, col0)
    ends = shift[col0], shift[col0 + out_cols - 1]
    one, eye_m, per_m = np.uint64(1), np.float32(EYE_M), np.float32(1 / step_m)
    for line in range(row0 - max(ends), row0 + out_rows - min(ends)):
        # Unsigned indices spare each access the test for counting from the end.
        size = np.uint64(0)
        for column in range(first, last + step, step):
            j = np.uint64(column)
            row = line + shift[j]
            if row < 0 or row >= rows:
                continue
            i = np.uint64(row)
            z = height[i, j] + rise_across[i, j] * offset[j]
            if np.isnan(z):
                continue
            at = np.float32(column * step)
            if size:
                top = size - one
                rise, run = hull_z[top] - z, at - hull_at[top]
                while top:
                    far_rise, far_run = hull_z[top - one] - z, at - hull_at[top - one]
                    if rise * far_run > far_rise * run:
                        break
                    rise, run, top = far_rise, far_run, top - one
                size = top + one
                if 0 <= row - row0 < out_rows and 0 <= column - col0 < out_cols:
                    # The raised eye may see over the hull's nearest corner, to a farther one.
                    rise -= eye_m
                    while top:
                        top -= one
                        far_rise, far_run = hull_z[top] - z - eye_m, at - hull_at[top]
                        if rise * far_run >= far_rise * run:
                            break
                        rise, run = far_rise, far_run
                    out[np.uint64(row - row0), np.uint64(column - col0)] = level(rise / run * per_m)
            hull_at[size] = at
            hull_z[size] = z
            size += one


def cell_horizons(relief: Relief, around: Grid, target: Grid, azimuths: int) -> NDArray[np.uint8]:
    """Horizons as (azimuth, row, column) of `target`, cast by the cells in `around`.

    Both are windows within the relief's grid, and `around` holds `target`.
    """
    window = relief.grid.slices(around)
    rows, cols = around.slices(target)
    cell_m = np.float32(around.cell_m)
    by_rows = (
        np.ascontiguousarray(relief.height[window]),
        np.ascontiguousarray(relief.dz_dy[window] * -cell_m),
    )
    by_cols = (
        np.ascontiguousarray(relief.height[window].T),
        np.ascontiguousarray(relief.dz_dx[window].T * cell_m),
    )
    horizons = np.zeros((azimuths, *target.shape), np.uint8)
    for out, east, north in zip(horizons, *directions(azimuths), strict=True):
        along_rows = abs(east) >= abs(north)
        along, across = (east, -north) if along_rows else (-north, east)
        # Lines are fixed to the global grid, so that no window sees other lines than its neighbour.
        start, count = (around.col0, around.width) if along_rows else (around.row0, around.height)
        drift = np.round((start + np.arange(count)) * (across / along), 6)
        drift -= math.floor(drift[0])
        walk = drift, -1 if along > 0 else 1, around.cell_m / abs(along)
        if along_rows:
            _sweep(*by_rows, *walk, rows.start, cols.start, out)
        else:
            turned = np.zeros((target.width, target.height), np.uint8)
            _sweep(*by_cols, *walk, cols.start, rows.start, turned)
            out[:] = turned.T
    return horizons


@njit(cache=True, nogil=True, error_model="numpy")
def _march(
    height: NDArray[np.float32],
    dz_dx: NDArray[np.float32],
    dz_dy: NDArray[np.float32],
    cell_m: float,
    spots: NDArray[np.float64],
    east: NDArray[np.float64],
    north: NDArray[np.float64],
    distances: NDArray[np.float64],
    summit: float,
    out: NDArray[np.uint8],
) -> None:
    rows, cols = height.shape
    for spot in range(len(spots)):
        row, col, z = spots[spot, 0], spots[spot, 1], spots[spot, 2]
        for azimuth in range(len(east)):
            tangent = 0.0
            for distance in distances:
                v = row - north[azimuth] * distance / cell_m
                u = col + east[azimuth] * distance / cell_m
                if u < 0 or v < 0 or u >= cols or v >= rows or summit - z < tangent * distance:
                    break
                i, j = int(v), int(u)
                tilt = dz_dx[i, j] * (u - j - 0.5) - dz_dy[i, j] * (v - i - 0.5)
                rise = height[i, j] + tilt * cell_m - z
                if rise > tangent * distance:
                    tangent = rise / distance
            out[azimuth, spot] = level(tangent)


def spot_horizons(
    relief: Relief, xyz: NDArray[np.float64], azimuths: int, range_m: float
) -> NDArray[np.uint8]:
    """Horizons as (azimuth, spot), of points in space above the relief."""
    grid = relief.grid
    distances = [grid.cell_m]
    while distances[-1] < range_m:
        # Far away, a step may grow as the gap between two azimuths does.
        distances.append(distances[-1] + max(grid.cell_m, distances[-1] / 50))
    west, _, _, north = grid.bounds
    spots = np.column_stack(
        [(north - xyz[:, 1]) / grid.cell_m, (xyz[:, 0] - west) / grid.cell_m, xyz[:, 2]]
    )
    out = np.zeros((azimuths, len(xyz)), np.uint8)
    _march(
        relief.height,
        relief.dz_dx,
        relief.dz_dy,
        grid.cell_m,
        spots,
        *directions(azimuths),
        np.array(distances[:-1]),
        relief.summit_m,
        out,
    )
    return out
