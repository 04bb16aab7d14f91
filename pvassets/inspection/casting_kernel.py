"""The one pass over an image: nearest hit, masks and true temperature, block by block of pixels."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pvassets.inspection.radiometry import ZERO_C_K
from pvassets.inspection.scene import unskewed

BLOCK_PIXELS = 16
# The columns of what is summed for each panel in view.
PIXELS, DISTANCE, ANGLE, AREA = range(4)
LAYERS = ("array", "panel", "distance_m", "view_angle_deg", "emissivity", "reflection")

Floats = NDArray[np.float64]
_inlined = njit(cache=True, nogil=True, error_model="numpy", inline="always")


class Optics(NamedTuple):
    """What follows from a lens alone."""

    rays: NDArray[np.float32]
    """(height, width, 2): x/z and y/z."""
    spread: NDArray[np.float32]
    """Each pixel's area on the plane z = 1."""
    boxes: NDArray[np.float32]
    """For each block of pixels, the least and the most of its rays: (rows, columns, 4)."""


class Physics(NamedTuple):
    """The tables have even steps, of √(1 − cos(view angle)) and of √distance."""

    angles_deg: Floats
    emissivities: Floats
    angle_steps: float
    transmissions: Floats
    distance_steps: float
    sky_k4: float
    air_k4: float
    least_cosine: float
    glint_cosine: float
    mask_reflections: bool
    margin_m: float


class Hits(NamedTuple):
    """What the pass fills in. The panels of the parts in view are numbered in slots."""

    temperature_c: NDArray[np.float32]
    slot: NDArray[np.int32]
    """−1 off the plant."""
    edge_m: NDArray[np.float32]
    """The distance from the array's edge, where there is a slot."""
    sums: Floats
    """For each slot, over its measured pixels within the rim."""
    extents_m: Floats
    """For each part in view, the least and most of the same pixels, along and up the array."""
    layers: NDArray[np.float32]
    """`LAYERS`, or empty."""


@_inlined
def _dot(a: Any, b: Any) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@_inlined
def _from(a: Any, b: Any) -> tuple[float, float, float]:
    return b[0] - a[0], b[1] - a[1], b[2] - a[2]


@_inlined
def _look_up(table: Floats, place: float) -> float:
    step = min(int(place), len(table) - 2)
    return table[step] + (place - step) * (table[step + 1] - table[step])


@njit(cache=True, nogil=True, error_model="numpy")
def _may_mirror(parts: Any, own: int, eye: Floats, sides: Floats, found: NDArray[np.int64]) -> int:
    """List the other arrays' parts that reach into the pyramid from the mirrored camera."""
    mirror, count = parts[own], 0
    for number in range(len(parts)):
        other = parts[number]
        apart = other.array == mirror.array
        for side in range(5):
            if apart:
                break
            apart = True
            for corner in range(4):
                if side == 4:
                    inside = _dot(mirror.normal, _from(mirror.corners[0], other.corners[corner]))
                else:
                    inside = _dot(sides[side], _from(eye, other.corners[corner]))
                apart &= inside <= 0
        if not apart:
            found[count] = number
            count += 1
    return count


@njit(cache=True, nogil=True, error_model="numpy")
def _meets(parts: Any, numbers: Any, count: int, start: Any, direction: Any) -> bool:
    for index in range(count):
        part = parts[numbers[index]]
        offset = _from(part.corners[0], start)
        reach = -_dot(offset, part.normal) / _dot(direction, part.normal)
        if reach > 0:
            across = _dot(offset, part.across) + reach * _dot(direction, part.across)
            up = _dot(offset, part.up) + reach * _dot(direction, part.up)
            across, up = unskewed(across, up, part.skew[0], part.skew[1])
            if 0 <= across <= 1 and 0 <= up <= 1:
                return True
    return False


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "arcp"})
def cast(
    seen_c: NDArray[np.float32],
    optics: Optics,
    physics: Physics,
    parts: Any,
    visible: NDArray[np.int64],
    first_slots: NDArray[np.int64],
    sides: Floats,
    position: Floats,
    rotation: Floats,
    sun: Floats,
    hits: Hits,
) -> None:
    """`sides` has the inward normals of the pyramid from the camera to each visible part."""
    rays, spread, boxes = optics
    temperature_c, slots, edges_m, sums, extents_m, layers = hits
    angles_deg, emissivities, transmissions = physics[0], physics[1], physics[3]
    height, width = seen_c.shape
    # Each part in the camera's axes, where it is linear in a pixel's (x, y, 1): its normal, its
    # two measures, the mirrored sun and the pyramid's four sides.
    linear, at_camera = np.empty((len(visible), 8, 3)), np.empty((len(visible), 3))
    mirrored, mirrored_count = (
        np.empty((len(visible), len(parts)), np.int64),
        np.zeros_like(visible),
    )
    world, eye, mirrored_sides = np.empty((8, 3)), np.empty(3), np.empty((4, 3))
    for p in range(len(visible)):
        part = parts[visible[p]]
        offset, normal = _from(part.corners[0], position), part.normal
        at_camera[p, 0] = _dot(offset, normal)
        at_camera[p, 1], at_camera[p, 2] = _dot(offset, part.across), _dot(offset, part.up)
        for k in range(3):
            world[0, k], world[1, k], world[2, k] = -normal[k], part.across[k], part.up[k]
            world[3, k] = sun[k] - 2 * _dot(sun, normal) * normal[k]
            eye[k] = position[k] - 2 * at_camera[p, 0] * normal[k]
            for side in range(4):
                world[4 + side, k] = sides[p, side, k]
                turned = 2 * _dot(sides[p, side], normal) * normal[k]
                mirrored_sides[side, k] = sides[p, side, k] - turned
        for row in range(8):
            for k in range(3):
                linear[p, row, k] = _dot(world[row], rotation[:, k])
        if physics.mask_reflections:
            mirrored_count[p] = _may_mirror(parts, visible[p], eye, mirrored_sides, mirrored[p])

    near = np.empty(len(visible), np.int64)
    for block in range(boxes.shape[0] * boxes.shape[1]):
        block_row, block_column = divmod(block, boxes.shape[1])
        box, count = boxes[block_row, block_column], 0
        for p in range(len(visible)):
            inside = True
            for side in range(4, 8):
                a, b, c = linear[p, side, 0], linear[p, side, 1], linear[p, side, 2]
                inside &= max(a * box[0], a * box[2]) + max(b * box[1], b * box[3]) + c >= -1e-6
            if inside:
                near[count] = p
                count += 1
        if count == 0:
            continue
        top, left = block_row * BLOCK_PIXELS, block_column * BLOCK_PIXELS
        for v in range(np.uint64(top), np.uint64(min(top + BLOCK_PIXELS, height))):
            for u in range(np.uint64(left), np.uint64(min(left + BLOCK_PIXELS, width))):
                x, y = np.float64(rays[v, u, 0]), np.float64(rays[v, u, 1])
                p, depth, across, up, facing = -1, np.inf, 0.0, 0.0, 0.0
                for index in range(count):
                    q = np.uint64(near[index])
                    slope = linear[q, 0, 0] * x + linear[q, 0, 1] * y + linear[q, 0, 2]
                    z = at_camera[q, 0] / slope
                    s = linear[q, 1, 0] * x + linear[q, 1, 1] * y + linear[q, 1, 2]
                    t = linear[q, 2, 0] * x + linear[q, 2, 1] * y + linear[q, 2, 2]
                    skew = parts[visible[q]].skew
                    s, t = unskewed(
                        at_camera[q, 1] + z * s, at_camera[q, 2] + z * t, skew[0], skew[1]
                    )
                    if 0 < z < depth and 0 <= s < 1 and 0 < t <= 1:
                        p, depth, across, up, facing = near[index], z, s, t, slope
                if p < 0:
                    continue

                part = parts[visible[p]]
                row = min(int((1 - up) * part.rows), part.rows - 1)
                panel = row * part.columns + int(across * part.columns)
                slot = first_slots[p] + panel
                along_m, up_m = part.before_m + across * part.length_m, up * part.width_m
                right_m = part.after_m + (1 - across) * part.length_m
                edge_m = np.float32(min(along_m, right_m, up_m, part.width_m - up_m))
                slots[v, u], edges_m[v, u] = slot, edge_m
                length = np.sqrt(1 + x * x + y * y)
                distance_m, cosine = depth * length, facing / length

                reflects = False
                if mirrored_count[p] and cosine > 0:
                    ray = (
                        rotation[0, 0] * x + rotation[0, 1] * y + rotation[0, 2],
                        rotation[1, 0] * x + rotation[1, 1] * y + rotation[1, 2],
                        rotation[2, 0] * x + rotation[2, 1] * y + rotation[2, 2],
                    )
                    start = (
                        position[0] + depth * ray[0],
                        position[1] + depth * ray[1],
                        position[2] + depth * ray[2],
                    )
                    onward = (
                        ray[0] + 2 * facing * part.normal[0],
                        ray[1] + 2 * facing * part.normal[1],
                        ray[2] + 2 * facing * part.normal[2],
                    )
                    reflects = _meets(parts, mirrored[p], mirrored_count[p], start, onward)
                sunward = linear[p, 3, 0] * x + linear[p, 3, 1] * y + linear[p, 3, 2]
                glints = sunward > physics.glint_cosine * length
                place = np.sqrt(max(1 - cosine, 0.0)) * physics.angle_steps
                if len(layers):
                    layers[0, v, u], layers[1, v, u] = part.array, part.first_panel + panel
                    layers[2, v, u] = distance_m
                    layers[3, v, u] = np.degrees(np.arccos(min(cosine, 1.0)))
                    if cosine >= physics.least_cosine:
                        layers[4, v, u] = _look_up(emissivities, place)
                    layers[5, v, u] = 1 if reflects else 2 * glints
                if reflects or glints or cosine < physics.least_cosine:
                    continue

                emitted = _look_up(emissivities, place)
                passed = _look_up(transmissions, np.sqrt(distance_m) * physics.distance_steps)
                squared = (seen_c[v, u] + ZERO_C_K) ** 2
                stray = (1 - emitted) * passed * physics.sky_k4 + (1 - passed) * physics.air_k4
                own = np.float32((squared * squared - stray) / (emitted * passed))
                if not (0 < own < np.inf and passed > 0 and seen_c[v, u] > -ZERO_C_K):
                    continue
                temperature_c[v, u] = np.sqrt(np.sqrt(own)) - ZERO_C_K
                if edge_m >= physics.margin_m:
                    sums[slot, PIXELS] += 1
                    sums[slot, DISTANCE] += distance_m
                    sums[slot, ANGLE] += _look_up(angles_deg, place)
                    sums[slot, AREA] += spread[v, u] * depth * depth / facing
                    extents_m[p, 0] = min(extents_m[p, 0], along_m)
                    extents_m[p, 1] = min(extents_m[p, 1], up_m)
                    extents_m[p, 2] = max(extents_m[p, 2], along_m)
                    extents_m[p, 3] = max(extents_m[p, 3], up_m)
