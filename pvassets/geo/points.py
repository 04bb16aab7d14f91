"""LiDAR points in memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvassets.geo.grid import Bounds

GROUND = 2
BUILDING = 6
OVERLAP = 12
NOISE = (7, 18)


@dataclass(frozen=True)
class Points:
    """Coordinates in metres, and each point's ASPRS class. Their order means nothing."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    z: NDArray[np.float64]
    classification: NDArray[np.uint8]

    def __len__(self) -> int:
        return len(self.x)

    def take(self, which: NDArray[Any] | slice) -> "Points":
        return Points(self.x[which], self.y[which], self.z[which], self.classification[which])

    def within(self, bounds: Bounds) -> "Points":
        """Those in a box, its west and south edges included."""
        west, south, east, north = bounds
        return self.take((self.x >= west) & (self.x < east) & (self.y >= south) & (self.y < north))

    @classmethod
    def joined(cls, parts: Sequence["Points"]) -> "Points":
        if not parts:
            return cls(np.empty(0), np.empty(0), np.empty(0), np.empty(0, np.uint8))
        return cls(
            np.concatenate([part.x for part in parts]),
            np.concatenate([part.y for part in parts]),
            np.concatenate([part.z for part in parts]),
            np.concatenate([part.classification for part in parts]),
        )
