"""The horizons that a relief gives to points on panels, by exact rays through its tilted cells.

Rays start from a whole cell and a fraction of the global grid, and skip only what cannot raise
them, so the relief's window leaves no trace in a result.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pvassets.solar.horizon import level
from pvassets.solar.muneer import Floats
from pvassets.solar.relief import Relief

NEAR_M = 3.5
"""Within this distance of a panel's middle each of its points has rays of its own."""
ROUGHNESS_M = 0.1
"""A near cell that stands less than this above a flush panel is the survey's noise on its roof."""
_BLOCK = 8


class Cells(NamedTuple):
    """A relief as the rays read it."""

    height: NDArray[np.float32]
    dz_dx: NDArray[np.float32]
    dz_dy: NDArray[np.float32]
    top: NDArray[np.float32]
    """Each cell's highest corner."""
    ceiling: NDArray[np.float32]
    """For each block of cells, the highest top in it and in the eight blocks around it."""
    cell_m: float
    row0: int
    col0: int
    summit_m: float

    @classmethod
    def of(cls, relief: Relief) -> "Cells":
        grid = relief.grid
        height, dz_dx, dz_dy = (
            np.ascontiguousarray(a, np.float32) for a in (relief.height, relief.dz_dx, relief.dz_dy)
        )
        top = height + (np.abs(dz_dx) + np.abs(dz_dy)) * np.float32(grid.cell_m / 2)
        top[np.isnan(top)] = -np.inf
        blocks = top
        for _ in range(2):
            blocks = np.maximum.reduceat(blocks, np.arange(0, blocks.shape[1], _BLOCK), axis=1)
            edged = np.pad(blocks, ((0, 0), (1, 1)), mode="edge")
            blocks = np.maximum(np.maximum(edged[:, :-2], edged[:, 2:]), blocks).T
        west, _, _, north = grid.bounds
        first = round(-north / grid.cell_m), round(west / grid.cell_m)
        ceiling = np.ascontiguousarray(blocks)
        return cls(
            height, dz_dx, dz_dy, top, ceiling, float(grid.cell_m), *first, float(ceiling.max())
        )


@njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
def _ray(
    cells: Cells,
    eye: tuple[float, float, float],
    east: float,
    north: float,
    start: float,
    end: float,
    tangent: float,
    roof: tuple[float, float, float],
) -> tuple[float, float]:
    """Raise `tangent` by the cells from `start` to `end`; also gives how far the highest one is.

    Lengths in plan are in cells, and tangents in metres a cell. Cells whose centre lies under
    `roof` (its height over the eye, and its gradient) do not count.
    """
    x, y, z = eye
    top, ceiling = cells.top, cells.ceiling
    rows, cols = top.shape
    last_row, last_col = ceiling.shape[0] - 1, ceiling.shape[1] - 1
    step_j, step_i = (1 if east > 0 else -1), (-1 if north > 0 else 1)
    per_x, per_y = 1 / max(abs(east), 1e-9), 1 / max(abs(north), 1e-9)
    found, stop = 0.0, start
    while stop < end and cells.summit_m - z > tangent * stop:
        enter, stop = stop, min(stop + 2 * _BLOCK - 1, end)
        middle = (enter + stop) / 2
        block_i = (math.floor(-y - north * middle) - cells.row0) // _BLOCK
        block_j = (math.floor(x + east * middle) - cells.col0) // _BLOCK
        above = ceiling[min(max(block_i, 0), last_row), min(max(block_j, 0), last_col)] - z
        if above <= tangent * enter:
            continue
        u, v = x + east * enter, -y - north * enter
        j, i = math.floor(u), math.floor(v)
        next_x = enter + (j + 1 - u if east > 0 else u - j) * per_x
        next_y = enter + (v - i if north > 0 else i + 1 - v) * per_y
        while enter < stop and above > tangent * enter:
            leave = min(next_x, next_y)
            row, col = np.uint64(i - cells.row0), np.uint64(j - cells.col0)
            inside = row < np.uint64(rows) and col < np.uint64(cols)
            if inside and top[row, col] - z > tangent * enter:
                dx, dy = j + 0.5 - x, -i - 0.5 - y
                rise = cells.height[row, col] - z
                if rise > roof[0] + (roof[1] * dx + roof[2] * dy) * cells.cell_m:
                    gx = cells.dz_dx[row, col] * cells.cell_m
                    gy = cells.dz_dy[row, col] * cells.cell_m
                    rise -= gx * dx + gy * dy
                    at = enter if rise > 0 else min(leave, stop)
                    steepest = rise / at + gx * east + gy * north
                    if steepest > tangent:
                        tangent, found = steepest, at
            across = next_x < next_y
            j += step_j * across
            i += step_i * (not across)
            next_x += per_x * across
            next_y += per_y * (not across)
            enter = leave
    return tangent, found


@njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
def raise_by_relief(
    cells: Cells,
    frames: Floats,
    flush: NDArray[np.bool_],
    points: Floats,
    east: Floats,
    north: Floats,
    near_m: float,
    range_m: float,
    out: NDArray[np.uint8],
) -> None:
    """Raise the horizons `out` (panel, point, azimuth). `frames` is as in `panel_frames`.

    With no `points`, the first row of each panel gets what its middle sees beyond `near_m`.
    """
    cell_m = cells.cell_m
    near, far = near_m / cell_m, range_m / cell_m
    rows, cols = cells.top.shape
    for n in range(len(frames)):
        x, y, z = frames[n, 0, 0] / cell_m, frames[n, 0, 1] / cell_m, frames[n, 0, 2]
        ax, ay, az = frames[n, 1, 0] / cell_m, frames[n, 1, 1] / cell_m, frames[n, 1, 2]
        bx, by, bz = frames[n, 2, 0] / cell_m, frames[n, 2, 1] / cell_m, frames[n, 2, 2]
        gx, gy = -frames[n, 3, 0] / frames[n, 3, 2], -frames[n, 3, 1] / frames[n, 3, 2]
        roof = (ROUGHNESS_M if flush[n] else -math.inf, gx, gy)

        # Most panels have nothing near that stands above them, or only to one side.
        west, east_end, south, north_end = math.inf, -math.inf, math.inf, -math.inf
        lowest, reach = z - (abs(az) + abs(bz)) / 2, int(near) + 2 if len(points) else -1
        i0, j0 = math.floor(-y) - cells.row0, math.floor(x) - cells.col0
        slack = (abs(gx) + abs(gy)) * cell_m / 2
        for i in range(max(i0 - reach, 0), min(i0 + reach + 1, rows)):
            for j in range(max(j0 - reach, 0), min(j0 + reach + 1, cols)):
                dx, dy = j + cells.col0 + 0.5 - x, -(i + cells.row0) - 0.5 - y
                plane = z + (gx * dx + gy * dy) * cell_m
                if cells.top[i, j] > max(lowest, plane - slack) and (
                    cells.height[i, j] > plane + roof[0]
                ):
                    west, east_end = min(west, dx - 0.5), max(east_end, dx + 0.5)
                    south, north_end = min(south, dy - 0.5), max(north_end, dy + 0.5)

        area = ax * by - ay * bx
        for a in range(len(east)):
            e, no = east[a], north[a]
            own = max(gx * e + gy * no, 0.0) * cell_m
            tangent, at = _ray(cells, (x, y, z), e, no, near, far, own, (-math.inf, gx, gy))
            if len(points) == 0:
                out[n, 0, a] = max(out[n, 0, a], level(tangent / cell_m))
            per_e, per_n = 1 / e, 1 / no
            per_u, per_v = area / (e * by - no * bx), area / (ax * no - ay * e)
            for s in range(len(points)):
                u, v = points[s, 0], points[s, 1]
                dx, dy, dz = u * ax + v * bx, u * ay + v * by, u * az + v * bz
                ahead = dx * e + dy * no
                seen = max((tangent * at - dz) / max(at - ahead, 1.0), own) if at else own
                if west < east_end:
                    # Nothing stands where the panel itself lies.
                    edge = min(abs(per_u) / 2 - u * per_u, abs(per_v) / 2 - v * per_v)
                    x0, x1 = (west - dx) * per_e, (east_end - dx) * per_e
                    y0, y1 = (south - dy) * per_n, (north_end - dy) * per_n
                    start = max(edge, min(x0, x1), min(y0, y1))
                    end = min(near - ahead, max(x0, x1), max(y0, y1))
                    if start < end:
                        eye = (x + dx, y + dy, z + dz)
                        seen = _ray(cells, eye, e, no, start, end, seen, roof)[0]
                out[n, s, a] = max(out[n, s, a], level(seen / cell_m))
