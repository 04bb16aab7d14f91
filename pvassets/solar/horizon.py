"""How high the surroundings stand, by azimuth: for every cell of a grid, or for chosen spots.

A horizon is kept as one byte, 255·t/(1 + t) of its tangent t: steps of 0.2° near the ground and
0.45° at 45°, with no trigonometry in the loops. Azimuths here run from the grid's north.
"""

import math
from functools import lru_cache

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pvassets.geo.grid import Grid, Raster
from pvassets.solar.relief import Relief

LEVELS = 256
EYE_M = 0.02
"""A cell looks from this far above itself, so that rounding never makes a plane shade itself."""
NEAR_CELLS = 5
"""A swept line passes up to half a cell beside the cell that it serves. That matters for what
stands this near, which is therefore met by a ray from the cell's own centre."""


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
    step_m: float,
    row0: int,
    col0: int,
    out: NDArray[np.uint8],
) -> None:
    """Walk parallel lines along the rows, with the light from the left, keeping their upper hulls.

    At column j, line k passes through row k + drift[j], between two cells' centres. A cell looks
    from its own height, carried onto the line along its own slope, so as not to slip off a roof.
    Each point is pushed once and popped at most once, so a horizon costs O(1). Indices are
    unsigned, which spares each access the test for counting from the end.
    """
    rows, cols = height.shape
    out_rows, out_cols = out.shape
    shift, beside = np.empty(cols, np.int64), np.empty(cols, np.int64)
    offset = np.empty(cols, np.float32)
    for n in range(cols):
        shift[n] = math.floor(drift[n] + 0.5)
        offset[n] = drift[n] - shift[n]
        beside[n] = shift[n] + (1 if offset[n] > 0 else -1)
    line_at, line_z = np.empty(cols, np.int64), np.empty(cols, np.float32)
    hull_at, hull_z = np.empty(cols, np.float32), np.empty(cols, np.float32)
    one, eye_m, per_m = np.uint64(1), np.float32(EYE_M), np.float32(1 / step_m)
    lead, ends = NEAR_CELLS + 1, (shift[col0], shift[col0 + out_cols - 1])
    for line in range(row0 - max(ends), row0 + out_rows - min(ends)):
        enter, leave = col0, col0 + out_cols - 1
        while not 0 <= line + shift[enter] - row0 < out_rows:
            enter += 1
        while not 0 <= line + shift[leave] - row0 < out_rows:
            leave -= 1

        # Backwards first: in the halo, only what tops all nearer points can ever be a horizon.
        count, highest = np.uint64(0), np.float32(-np.inf)
        for column in range(leave - lead, -1, -1):
            j = np.uint64(column)
            row, other = np.uint64(line + shift[j]), np.uint64(line + beside[j])
            if row >= np.uint64(rows):
                break
            own = height[row, j]
            next_to = height[other, j] if other < np.uint64(rows) else np.float32(np.nan)
            z = own + (next_to - own) * abs(offset[j])
            if np.isnan(next_to):
                z = own + rise_across[row, j] * offset[j]
            if z > highest:
                line_at[count], line_z[count] = column, z
                count += one
                if column + lead <= enter:
                    highest = z

        size = np.uint64(0)
        for column in range(enter, leave + 1):
            while count and line_at[count - one] + lead <= column:
                count -= one
                at, z = np.float32(line_at[count]), line_z[count]
                while size > one:
                    top, below = size - one, size - one - one
                    near, far = hull_z[top] - z, hull_z[below] - z
                    if near * (at - hull_at[below]) > far * (at - hull_at[top]):
                        break
                    size = top
                hull_at[size], hull_z[size] = at, z
                size += one
            j = np.uint64(column)
            row = np.uint64(line + shift[j])
            eye = height[row, j] + rise_across[row, j] * offset[j] + eye_m
            if size == 0 or np.isnan(eye):
                continue
            at, top = np.float32(column), size - one
            rise, run = hull_z[top] - eye, at - hull_at[top]
            while top:
                top -= one
                far_rise, far_run = hull_z[top] - eye, at - hull_at[top]
                if rise * far_run >= far_rise * run:
                    break
                rise, run = far_rise, far_run
            out[row - np.uint64(row0), j - np.uint64(col0)] = level(rise / run * per_m)


def _crossings(east: float, north: float) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
    """Where a near ray passes between two cells' centres.

    Gives the rows and columns of both cells, then the second one's weight and the distance.
    """
    major = max(abs(east), abs(north))
    distances = {
        round(n / abs(part), 6)
        for part in (east, north)
        for n in range(1, NEAR_CELLS + 1)
        if n * major <= NEAR_CELLS * abs(part) + 1e-9
    }
    distance = np.array(sorted(distances))
    places = np.round(np.column_stack([-north * distance, east * distance]), 4)
    low, high = np.floor(places), np.ceil(places)
    weights = np.column_stack([(places - low).max(axis=1), distance]).astype(np.float32)
    return np.hstack([low, high]).astype(np.int64), weights


@njit(cache=True, nogil=True, error_model="numpy")
def _look_near(
    padded: NDArray[np.float32],
    cells: NDArray[np.int64],
    weights: NDArray[np.float32],
    cell_m: float,
    out: NDArray[np.uint8],
) -> None:
    """Raise the horizons to what the crossings show. All cells share them, so rows vectorise."""
    rows, cols = out.shape
    tangents = np.empty(cols, np.float32)
    for row in range(rows):
        for j in range(cols):
            tangents[j] = 0
        own = padded[row + NEAR_CELLS, NEAR_CELLS:]
        for n in range(len(cells)):
            a = padded[row + NEAR_CELLS + cells[n, 0], NEAR_CELLS + cells[n, 1] :]
            b = padded[row + NEAR_CELLS + cells[n, 2], NEAR_CELLS + cells[n, 3] :]
            weight, per_m = weights[n, 0], np.float32(1 / (weights[n, 1] * cell_m))
            for j in range(cols):
                tangent = (a[j] - own[j] + weight * (b[j] - a[j]) - np.float32(EYE_M)) * per_m
                tangents[j] = tangent if tangent > tangents[j] else tangents[j]
        for j in range(cols):
            out[row, j] = max(out[row, j], np.uint8(level(tangents[j])))


def cell_horizons(relief: Relief, around: Grid, target: Grid, azimuths: int) -> NDArray[np.uint8]:
    """Horizons as (azimuth, row, column) of `target`, cast by the cells in `around`.

    Both are windows within the relief's grid, and `around` holds `target`.
    """
    window = relief.grid.slices(around)
    rows, cols = around.slices(target)
    cell_m = np.float32(around.cell_m)
    heights = relief.height[window]
    by_rows, by_cols = (
        (heights, relief.dz_dy[window] * -cell_m),
        (heights.T, relief.dz_dx[window].T * cell_m),
    )

    @lru_cache(maxsize=1)
    def facing(along_rows: bool, step: int) -> list[NDArray[np.float32]]:
        """The heights and their rise, turned and mirrored to have the light on their left."""
        return [np.ascontiguousarray(a[:, ::step]) for a in (by_rows if along_rows else by_cols)]

    near = Raster(relief.height, relief.grid).window(target.padded(NEAR_CELLS)).values
    horizons = np.zeros((azimuths, *target.shape), np.uint8)
    for out, east, north in zip(horizons, *directions(azimuths), strict=True):
        along_rows = abs(east) >= abs(north)
        along, across = (east, -north) if along_rows else (-north, east)
        # Lines are fixed to the global grid, so that no window sees other lines than its neighbour.
        start, count = (around.col0, around.width) if along_rows else (around.row0, around.height)
        drift = np.round((start + np.arange(count)) * (across / along), 6)
        drift -= math.floor(drift[0])
        step = -1 if along > 0 else 1
        beside, ahead = (rows, cols) if along_rows else (cols, rows)
        view = (out if along_rows else out.T)[:, ::step]
        swept = np.zeros(view.shape, np.uint8)
        height, rise_across = facing(bool(along_rows), step)
        _sweep(
            height,
            rise_across,
            drift[::step].copy(),
            around.cell_m / abs(along),
            beside.start,
            ahead.start if step > 0 else count - ahead.stop,
            swept,
        )
        view[:] = swept
        _look_near(near, *_crossings(east, north), around.cell_m, out)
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
