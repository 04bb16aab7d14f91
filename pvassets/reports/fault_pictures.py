"""A fault in a thermal frame. Pixels have x right and y down, from the frame's corner."""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from PIL import Image

from pvassets.reports.charts import data_address
from pvassets.reports.colours import BLANK, coloured
from pvassets.reports.sketch import Sketch

_CLOSE_UP_PX = 384
_CLOSE_UP_M = 2.4
_LEAST_RANGE_K = 10


class Thermogram(NamedTuple):
    """An image to embed, and the ends of its scale."""

    image: str
    low_c: int
    high_c: int


def ramp_bar() -> str:
    """The colours of every scale, from its low end to its high one."""
    steps = np.tile(np.arange(255), (8, 1))
    return data_address(Image.fromarray(coloured(steps, "heat", 0, 254)), "png")


def whole_frame(values_c: NDArray[Any], outline: shapely.Geometry, width_px: int) -> Thermogram:
    """The frame on a 5 : 4 ground, with a ring around the fault."""
    low, high = _scale(values_c, outline)
    rows, columns = values_c.shape
    size = width_px, round(width_px * 0.8)
    zoom = min(size[0] / columns, size[1] / rows)
    frame = Image.fromarray(coloured(values_c, "heat", low, high))
    frame = frame.resize((max(round(columns * zoom), 1), max(round(rows * zoom), 1)))
    left, top = (size[0] - frame.width) // 2, (size[1] - frame.height) // 2
    ground = Image.new("RGB", size, BLANK)
    ground.paste(frame, (left, top))
    sketch = Sketch(
        ground, (-left / zoom, -top / zoom, (size[0] - left) / zoom, (size[1] - top) / zoom)
    )
    radius_px = shapely.minimum_bounding_radius(outline) * zoom + 14
    sketch.ring(_middle(outline), radius_px)
    return Thermogram(sketch.finished(), low, high)


def close_up(
    values_c: NDArray[Any],
    outline: shapely.Geometry,
    resolution_m: float,
    beneath_c: NDArray[Any] | None = None,
) -> Thermogram:
    """The pixels around the fault, with its outline. Where they are NaN, `beneath_c` in grey."""
    left, top, right, bottom = outline.bounds
    wanted = _CLOSE_UP_M / resolution_m if resolution_m > 0 else 0
    side = min(round(max(wanted, 1.6 * (right - left), 1.6 * (bottom - top), 32)), *values_c.shape)
    x, y = (
        int(np.clip(round(middle - side / 2), 0, length - side))
        for middle, length in zip(_middle(outline), values_c.shape[::-1], strict=True)
    )
    window = np.s_[y : y + side, x : x + side]
    part = values_c[window]
    low, high = _scale(part, shapely.transform(outline, lambda xy: xy - (x, y)))
    # A sound panel at the scale's very end would be black, and its frame would not show.
    low -= (high - low) // 5
    colours = coloured(part, "heat", low, high)
    if beneath_c is not None and (known := np.isfinite(beneath_c[window])).any():
        under, rest = beneath_c[window], np.isnan(part) & known
        middle = np.median(under[known])
        colours[rest] = (190 + 3 * (under[rest] - middle)).clip(130, 240)[:, None]
    picture = Image.fromarray(colours).resize((_CLOSE_UP_PX,) * 2, Image.Resampling.NEAREST)
    sketch = Sketch(picture, (x, y, x + side, y + side))
    # Drawn a little outside, so that the line leaves the hot pixels in view.
    around = outline.buffer(3 * side / _CLOSE_UP_PX + 0.5, join_style="mitre")
    sketch.polygons([around], None, "white", 2)
    return Thermogram(sketch.finished(), low, high)


def _middle(outline: shapely.Geometry) -> tuple[float, float]:
    left, top, right, bottom = outline.bounds
    return (left + right) / 2, (top + bottom) / 2


def _scale(values_c: NDArray[Any], outline: shapely.Geometry) -> tuple[int, int]:
    """Whole degrees that hold the fault's peak. Sky, glint and hot ground may run off the ends."""
    left, top, right, bottom = (max(edge, 0) for edge in outline.bounds)
    fault = values_c[int(top) : math.ceil(bottom), int(left) : math.ceil(right)]
    known, fault = (values[np.isfinite(values)] for values in (values_c[::2, ::2], fault))
    if not known.size:
        return 0, _LEAST_RANGE_K
    low, middle, high = np.percentile(known, [1, 50, 99.5])
    peak = fault.max() if fault.size else high
    low = max(low, min(middle, peak) - 25)
    high = max(peak, min(high, peak + 10), low + _LEAST_RANGE_K)
    return math.floor(low), math.ceil(high)
