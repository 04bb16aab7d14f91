"""The slow, obvious way to a cell's year: a ray for every hour, and Muneer's own formulas."""

import numpy as np
from scipy.ndimage import map_coordinates


def highest_tangents(height, cell_m, row, col, z, azimuths_rad, range_m):
    """March each ray over the bilinear surface: in quarter cells, and beyond 20 m in whole ones."""
    distances = np.r_[np.arange(cell_m, 20, cell_m / 4), np.arange(20, range_m, cell_m)]
    rows = row - np.cos(azimuths_rad)[:, None] * distances / cell_m
    cols = col + np.sin(azimuths_rad)[:, None] * distances / cell_m
    ground = map_coordinates(height, [rows, cols], order=1, cval=np.nan)
    return np.fmax.reduce((ground - z) / distances, axis=1, initial=0.0)


def visible_sky(height, cell_m, row, col, z, normal, range_m):
    """The share of the plane's open sky that it still sees, by summing over small patches."""
    azimuth = np.radians(np.arange(1.0, 360, 2))
    elevation = np.radians(np.arange(0.25, 90, 0.5))[:, None]
    level = np.cos(elevation)
    facing = level * (np.sin(azimuth) * normal[0] + np.cos(azimuth) * normal[1])
    weight = np.maximum(facing + np.sin(elevation) * normal[2], 0) * level
    seen = np.tan(elevation) > highest_tangents(height, cell_m, row, col, z, azimuth, range_m)
    return (weight * seen).sum() / weight.sum()


def year_kwh_m2(sky, height, cell_m, row, col, gradient, z=None, grid_north_deg=0.0, range_m=200):
    """`row` and `col` count from the first cell's centre. PVGIS's coefficients, albedo 0.2."""
    z = height[row, col] + 0.02 if z is None else z
    normal = np.array([-gradient[0], -gradient[1], 1.0]) / np.hypot(np.hypot(*gradient), 1)
    tilt, facing = np.arccos(normal[2]), np.arctan2(normal[0], normal[1])
    h, azimuth = np.radians([sky["sun_elevation_deg"], sky["sun_azimuth_deg"] - grid_north_deg])
    cos_incidence = np.cos(h) * np.sin(tilt) * np.cos(azimuth - facing) + np.sin(h) * np.cos(tilt)
    lit = (h > 0) & (cos_incidence > 0)
    lit[lit] = np.tan(h[lit]) > highest_tangents(height, cell_m, row, col, z, azimuth[lit], range_m)

    def background(n):
        skew = np.sin(tilt) - tilt * np.cos(tilt) - np.pi * np.sin(tilt / 2) ** 2
        return (1 + np.cos(tilt)) / 2 + n * skew

    dni, dhi = sky["dni_w_m2"], sky["dhi_w_m2"]
    k = dni / sky["extra_w_m2"]
    low = np.sin(tilt) * np.cos(azimuth - facing) / (0.1 - 0.008 * h)
    circumsolar = k * np.where(h < 0.1, low, cos_incidence / np.sin(np.maximum(h, 0.1)))
    share = visible_sky(height, cell_m, row, col, z, normal, range_m)
    sunlit = share * background(0.00263 - 0.712 * k - 0.6883 * k**2) * (1 - k) + circumsolar
    shaded = share * background(2 * 5.73 / (np.pi * (3 + 2 * 5.73)))
    watts = np.where(lit, dni * cos_incidence + dhi * sunlit, dhi * shaded)
    watts += 0.2 * sky["ghi_w_m2"] * (1 - np.cos(tilt)) / 2
    return float(watts @ sky["weight_h"]) / 1000
