"""Three north-south trackers, and a renderer that shares no code with the product.

Coordinates are metres east, north and up. A positive angle lowers the western edge.
"""

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

# True to scale at its origin, so that the map is the world.
SITE = CRS("+proj=tmerc +lat_0=37 +lon_0=-5 +k=1 +x_0=1000 +y_0=1000 +ellps=WGS84 +units=m")
AXES_X, AXIS_Z, COLUMNS = (-5.5, 0.0, 5.5), 1.6, 10
WIDTH, LENGTH = 1.942, COLUMNS * 1.006
GROUND_C, PANEL_C, HOT_C = 55.0, 35.0, 60.0
# The tracker, and metres east of its middle line and north of its middle.
FAULTS = ((0, -0.55, -2.4), (1, 0.6, 0.45), (2, -0.3, 2.6))


def axes(angle_deg):
    """Eastwards along the glass, and its normal."""
    s, c = np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))
    return np.array([c, 0, s]), np.array([-s, 0, c])


def outlines(angle_deg, offset_m=0.0, pieces=1):
    across, normal = axes(angle_deg)
    west, east = offset_m * normal[0] + np.array([-0.5, 0.5]) * WIDTH * across[0]
    ends = np.linspace(-LENGTH / 2, LENGTH / 2, pieces + 1) + 1000
    shapes = [
        shapely.box(1000 + x + west, ends[n], 1000 + x + east, ends[n + 1])
        for x in AXES_X
        for n in range(pieces)
    ]
    return gpd.GeoDataFrame({"mount": ["Tracker"] * len(shapes)}, geometry=shapes, crs=SITE)


def trace(origins, rays, angles_deg, offset_m=0.0):
    """The height and the temperature of what each ray meets."""
    nearest = -origins[..., 2] / rays[..., 2]
    seen_c = np.full(nearest.shape, GROUND_C)
    for tracker, (x, angle_deg) in enumerate(zip(AXES_X, angles_deg, strict=True)):
        across, normal = axes(angle_deg)
        middle = np.array([x, 0, AXIS_Z]) + offset_m * normal
        depth = ((middle - origins) @ normal) / (rays @ normal)
        at = origins + depth[..., None] * rays - middle
        u, v = at @ across, at[..., 1]
        met = (abs(u) < WIDTH / 2) & (abs(v) < LENGTH / 2) & (depth > 0) & (depth < nearest)
        _, east, north = FAULTS[tracker]
        hot = (abs(u - east) < 0.1) & (abs(v - north) < 0.1)
        nearest = np.where(met, depth, nearest)
        seen_c = np.where(met, np.where(hot, HOT_C, PANEL_C), seen_c)
    return origins[..., 2] + nearest * rays[..., 2], seen_c.astype(np.float32)


def heights(x, y, angle_deg, offset_m=0.0):
    origins = np.stack(np.broadcast_arrays(x - 1000, y[:, None] - 1000, 50.0), axis=-1)
    return trace(origins, np.array([0, 0, -1.0]), [angle_deg] * 3, offset_m)[0].astype(np.float32)


def photograph(position, width, height, f, angles_deg, offset_m=0.0):
    """Straight down, with north at the top."""
    u, v = np.meshgrid(np.arange(width) + 0.5 - width / 2, np.arange(height) + 0.5 - height / 2)
    rays = np.stack([u, -v, np.full(u.shape, -f)], axis=-1)
    return trace(np.array(position, float), rays, angles_deg, offset_m)[1]
