"""All the work on one image: each pixel is cast onto the panels, corrected, and summed up."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvassets.errors import InputError
from pvassets.geo.lens import Lens
from pvassets.inspection import radiometry
from pvassets.inspection.cameras import View
from pvassets.inspection.casting_kernel import BLOCK_PIXELS, LAYERS, Hits, Optics, Physics, cast
from pvassets.inspection.hot_spots import find_spots
from pvassets.inspection.scene import Scene
from pvassets.inspection.statistics_image import summarise
from pvassets.project.inspection.thermal import RadiometrySettings

_TABLE_STEPS = 512


class Measured(NamedTuple):
    """One image. Without `temperature_c` and `layers` it takes a few kilobytes."""

    image: str
    temperature_c: Any
    """float32 (height, width), NaN where nothing was measured. None once it is dropped."""
    layers: dict[str, NDArray[np.float32]] | None
    """NaN off the plant. `array` and `panel` count from 0 in the scene's order; `reflection` is
    1 for another array and 2 for the sun."""
    arrays: NDArray[np.float64]
    """A row for each array that is seen well enough: its number, then `STATISTICS`."""
    panels: NDArray[np.float64]
    spots: list[dict[str, Any]]


def measure_image(
    seen_c: NDArray[np.float32],
    view: View,
    scene: Scene,
    settings: RadiometrySettings,
    geometry: bool = False,
) -> Measured:
    lens, shape = view.lens, seen_c.shape
    if shape != (lens.height, lens.width):
        raise InputError(
            f"{view.image} has {shape[1]} × {shape[0]} pixels, but its camera has "
            f"{lens.width} × {lens.height}. Use the images that were aligned."
        )
    seen_c = np.require(seen_c, np.float32, ["C", "W"])
    position, rotation, sun = (
        np.array(a, float, order="C") for a in (view.position, view.rotation, view.sun)
    )
    optics, half_angle = _optics(lens)
    offsets = scene.centres - position
    distances_m = np.linalg.norm(offsets, axis=1)
    # Each part's bounding sphere against the cone around all rays.
    ahead_m = offsets @ rotation[:, 2]
    aside_m = np.sqrt(np.maximum(distances_m**2 - ahead_m**2, 0))
    outside_m = aside_m * np.cos(half_angle) - ahead_m * np.sin(half_angle)
    visible = np.flatnonzero(outside_m <= scene.radii_m)
    parts = scene.parts[visible]
    counts = parts["rows"] * parts["columns"]
    first_slots = counts.cumsum() - counts
    hits = Hits(
        np.full(shape, np.nan, np.float32),
        np.full(shape, -1, np.int32),
        np.empty(shape, np.float32),
        np.zeros((counts.sum(), 4)),
        np.tile([np.inf, np.inf, -np.inf, -np.inf], (len(parts), 1)),
        np.full((len(LAYERS) * geometry, *shape), np.nan, np.float32),
    )
    physics = _physics(view, (distances_m + scene.radii_m)[visible].max(initial=1.0), settings)
    sides = _pyramids(parts, position)
    cast(
        seen_c,
        optics,
        physics,
        scene.parts,
        visible,
        first_slots,
        sides,
        position,
        rotation,
        sun,
        hits,
    )
    summary = summarise(hits, parts, settings)
    spots = find_spots(seen_c, hits, summary, parts, optics, view, settings)
    layers = dict(zip(LAYERS, hits.layers, strict=True)) if geometry else None
    return Measured(view.image, hits.temperature_c, layers, summary.arrays, summary.panels, spots)


@lru_cache(maxsize=4)
def _optics(lens: Lens) -> tuple[Optics, float]:
    """Also the angle between the axis and the widest ray."""
    rays = np.array(lens.rays(), np.float32, order="C")
    down, right = np.gradient(rays.astype(float), axis=(0, 1))
    spread = np.abs(right[..., 0] * down[..., 1] - right[..., 1] * down[..., 0])
    rows, columns = (np.arange(0, size, BLOCK_PIXELS) for size in rays.shape[:2])
    boxes = [f.reduceat(f.reduceat(rays, rows, 0), columns, 1) for f in (np.fmin, np.fmax)]
    widest = np.nanmax(np.linalg.norm(rays, axis=2))
    spread = np.nan_to_num(spread, nan=lens.f**-2).astype(np.float32)
    return Optics(rays, spread, np.concatenate(boxes, axis=2)), float(np.arctan(widest))


def _pyramids(parts: NDArray[np.void], position: NDArray[np.float64]) -> NDArray[np.float64]:
    """The planes through the camera and each edge. They hold for corners behind the camera too."""
    corners = parts["corners"] - position
    sides = np.cross(corners, corners[:, [1, 2, 3, 0]])
    inward = np.sign(np.einsum("pk,pk->p", corners[:, 0], parts["normal"]))
    return np.ascontiguousarray(sides * inward[:, None, None])


def _physics(view: View, farthest_m: float, settings: RadiometrySettings) -> Physics:
    steps = np.arange(_TABLE_STEPS + 1) / _TABLE_STEPS
    least_cosine = np.cos(np.radians(settings.max_view_angle_deg))
    angles_deg = np.degrees(np.arccos(1 - steps**2 * (1 - least_cosine)))
    air_c = float(view.air_temperature_c)
    glints = settings.glint_angle_deg > 0 and view.sun[2] > 0
    return Physics(
        angles_deg,
        radiometry.emissivity(angles_deg, settings),
        _TABLE_STEPS / np.sqrt(1 - least_cosine),
        radiometry.transmission(steps**2 * farthest_m, air_c, view.humidity_percent, settings),
        _TABLE_STEPS / np.sqrt(farthest_m),
        (settings.sky_temperature_c + radiometry.ZERO_C_K) ** 4,
        (air_c + radiometry.ZERO_C_K) ** 4,
        least_cosine,
        np.cos(np.radians(settings.glint_angle_deg)) if glints else 2.0,
        settings.mask_reflections,
        float(settings.edge_margin_m),
    )
