"""Square tiles on one fixed grid, and their keys."""

import math
import re

from pvassets.geo.grid import Bounds

_KEY = re.compile(r"(\d+)m_(-?\d+)_(-?\d+)")


def tile_key(x: float, y: float, size_m: int) -> str:
    """The tile that holds a point, as `<size>m_<west>_<south>`."""
    return f"{size_m}m_{math.floor(x / size_m) * size_m}_{math.floor(y / size_m) * size_m}"


def tile_bounds(key: str) -> Bounds | None:
    """None for a key that names no square."""
    if match := _KEY.fullmatch(key):
        size, west, south = map(float, match.groups())
        return west, south, west + size, south + size
    return None


def tiles_over(bounds: Bounds, size_m: int) -> list[str]:
    """The tiles that share some area with a box."""
    west, south, east, north = (round(edge / size_m, 9) for edge in bounds)
    return [
        f"{size_m}m_{col * size_m}_{row * size_m}"
        for col in range(math.floor(west), math.ceil(east))
        for row in range(math.floor(south), math.ceil(north))
    ]
