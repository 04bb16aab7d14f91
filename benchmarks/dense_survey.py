"""A photogrammetric survey of a plant on rolling ground, whose every height is known."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import laspy
import numpy as np
from pyproj import CRS

from pvassets.geo.points import Points

SURVEY_CRS = CRS.from_epsg(25830)
PANEL_M = (1.006, 1.942)
_PATCH_M, _BORDER_M, _END_GAP_M = 2.0, 3.0, 2.0


@dataclass(frozen=True)
class Survey:
    """Tables of 2 × `columns` panels. Only the top of things has points, as seen from above."""

    side_m: float = 40.0
    density_per_m2: float = 300.0
    west: float = 673_180.0
    south: float = 4_318_680.0
    slope: tuple[float, float] = (0.04, 0.08)
    rolling_m: float = 1.0
    wave_m: float = 60.0
    turn_deg: float = 8.0
    tilt_deg: float = 25.0
    clearance_m: float = 0.6
    aisle_m: float = 2.5
    columns: int = 12
    noise_m: float = 0.02
    stray_share: float = 0.002
    clump_share: float = 0.02
    """Of the patches: those in which half a metre of the surface has sunk, as under glint."""

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        return self.west, self.south, self.west + self.side_m, self.south + self.side_m

    @property
    def table_m(self) -> tuple[float, float]:
        """A table's length and depth on the map."""
        return self.columns * PANEL_M[0], 2 * PANEL_M[1] * np.cos(np.radians(self.tilt_deg))

    def ground(self, x: Any, y: Any) -> Any:
        east, north, k = x - self.west, y - self.south, 2 * np.pi / self.wave_m
        waves = np.sin(k * (0.8 * east + 0.3 * north)) + 0.5 * np.cos(k * (north - 0.4 * east))
        return 700 + self.slope[0] * east + self.slope[1] * north + self.rolling_m * waves / 1.5

    def _on_map(self, u: Any, v: Any) -> tuple[Any, Any]:
        cos, sin = np.cos(np.radians(self.turn_deg)), np.sin(np.radians(self.turn_deg))
        return self.west + u * cos - v * sin, self.south + u * sin + v * cos

    def tables(self, x: Any, y: Any) -> tuple[Any, Any, Any]:
        """Whether each place is under a table, the table's height there, and its middle."""
        cos, sin = np.cos(np.radians(self.turn_deg)), np.sin(np.radians(self.turn_deg))
        east, north = x - self.west, y - self.south
        u, v = east * cos + north * sin, north * cos - east * sin
        length, depth = self.table_m
        along, back = u % (length + _END_GAP_M), v % (depth + self.aisle_m)
        middle = self._on_map(u - along + length / 2, v - back + depth / 2)
        on = (along < length) & (back < depth)
        reach = (length * cos + depth * abs(sin), length * abs(sin) + depth * cos)
        for at, start, size in zip(middle, (self.west, self.south), reach, strict=True):
            on &= np.abs(at - start - self.side_m / 2) < (self.side_m - size) / 2 - _BORDER_M
        low_edge = self.ground(*self._on_map(u, v - back)) + self.clearance_m
        return on, low_edge + back * np.tan(np.radians(self.tilt_deg)), middle

    def surface(self, x: Any, y: Any) -> Any:
        on, top, _ = self.tables(x, y)
        return np.where(on, top, self.ground(x, y))

    def strips(self) -> Iterator[Points]:
        """Patch after patch, as photogrammetry writes them."""
        random, across = np.random.default_rng(0), round(self.side_m / _PATCH_M)
        each = round(self.density_per_m2 * _PATCH_M**2)
        for row in range(across):
            u, v = random.random((2, across, each))
            x = self.west + (np.arange(across)[:, None] + u) * _PATCH_M
            y = self.south + (row + v) * _PATCH_M
            z = self.surface(x, y) + random.normal(0, self.noise_m, x.shape)
            sunk = (random.random((across, 1)) < self.clump_share) & (u < 0.25) & (v < 0.25)
            z -= sunk * random.uniform(3, 6, (across, 1))
            stray = random.random(x.shape) < self.stray_share
            z[stray] += random.uniform(-10, 20, stray.sum())
            yield Points(x.ravel(), y.ravel(), z.ravel(), np.zeros(z.size, np.uint8))


def write_cloud(path: Path, chunks: Iterable[Points]) -> Path:
    """In LAS 1.2 with colours, as Metashape exports it."""
    header = laspy.LasHeader(version="1.2", point_format=2)
    header.scales, header.offsets = np.full(3, 0.001), np.array([673_000.0, 4_318_000.0, 0.0])
    header.add_crs(SURVEY_CRS)
    with laspy.open(path, "w", header=header) as writer:
        for chunk in chunks:
            record = laspy.ScaleAwarePointRecord.zeros(len(chunk), header=header)
            record.x, record.y, record.z = chunk.x, chunk.y, chunk.z
            record.red = record.green = record.blue = (chunk.z * 40 % 256).astype(np.uint16) << 8
            writer.write_points(record)
    return path
