"""The slow, obvious way to a panel's year: from many points of it, a ray for every hour and for
every patch of the sky, against the relief's cells and every other panel."""

import numpy as np
import pvlib

from pvassets.solar.module import TYPICAL_MODULE
from pvassets.solar.muneer import sky_factor, sky_terms, unit_vector


def hits_panels(eye, rays, panels):
    hit = np.zeros(len(rays), bool)
    for first, second, _, last in panels - eye:
        across, up = second - first, last - first
        normal = np.cross(across, up)
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = first @ normal / (rays @ normal)
            u, v = ((distance * (rays @ e) - first @ e) / (e @ e) for e in (across, up))
        hit |= (distance > 1e-6) & (u >= 0) & (u <= 1) & (v >= 0) & (v <= 1)
    return hit


def hits_relief(eye, rays, relief, panel, flush, range_m):
    """Each ray steps 4 cm at first and 1 % of its way later, until it is above everything."""
    hit = np.zeros(len(rays), bool)
    if relief is None:
        return hit
    west, _, _, north = relief.grid.bounds
    cell_m, (rows, cols) = relief.grid.cell_m, relief.height.shape
    rays = rays / np.hypot(rays[:, :1], rays[:, 1:2])
    to_panel = np.linalg.inv((panel[[1, 3]] - panel[0])[:, :2])
    flying, distance = np.arange(len(rays)), 0.02
    while len(flying) and distance < range_m:
        at = eye + distance * rays[flying]
        col, row = (at[:, 0] - west) / cell_m, (north - at[:, 1]) / cell_m
        alive = (col >= 0) & (col < cols) & (row >= 0) & (row < rows) & (at[:, 2] < relief.summit_m)
        flying, at, col, row = flying[alive], at[alive], col[alive], row[alive]
        cell = row.astype(int), col.astype(int)
        tilt = relief.dz_dx[cell] * (col % 1 - 0.5) - relief.dz_dy[cell] * (row % 1 - 0.5)
        under = at[:, 2] < relief.height[cell] + tilt * cell_m
        # A surveyed cell holds its highest point: if that is below the panel, it casts no shade.
        under &= relief.height[cell] > panel[:, 2].min()
        if distance < 3:  # nothing stands where the panel lies
            under &= (np.abs((at[:, :2] - panel[0, :2]) @ to_panel - 0.5) > 0.5).any(axis=1)
        if flush and distance < 4:  # and a cell within 0.1 m of its plane is its own rough roof
            centres = np.column_stack(
                [west + (cell[1] + 0.5) * cell_m, north - (cell[0] + 0.5) * cell_m]
            )
            plane = (centres - panel[0, :2]) @ to_panel @ (panel[[1, 3], 2] - panel[0, 2])
            under &= relief.height[cell] > panel[0, 2] + plane + 0.1
        hit[flying[under]] = True
        flying, distance = flying[~under], distance + max(0.04, distance / 100)
    return hit


def dome(count):
    """Evenly spread directions above the horizon, on a golden spiral."""
    n = np.arange(count) + 0.5
    return unit_vector(np.degrees(np.arccos(n / count)), n * 137.50776405)


def traced_year(sky, relief, panel, others, flush, side=5, north_deg=0.0, range_m=200.0):
    """kWh/kWp by month, and the year's kWh/m², from `side`² points. Albedo 0.2."""
    terms, day = sky_terms(sky), sky["ghi_w_m2"] > 0
    sin, cos = np.sin(np.radians(north_deg)), np.cos(np.radians(north_deg))
    to_grid = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    sun, direct = terms.sun[day] @ to_grid, terms.direct[day] @ to_grid
    across, up = panel[1] - panel[0], panel[3] - panel[0]
    normal = np.cross(across, up) / np.linalg.norm(np.cross(across, up))
    tilt = np.degrees(np.arccos(normal[2]))

    def glass(rays):
        return pvlib.iam.martin_ruiz(np.degrees(np.arccos((rays @ normal).clip(-1, 1))), 0.16)

    patches = dome(1500)
    above, below = (rays[rays @ normal > 0] for rays in (patches, -patches))
    facing = sun @ normal > 0
    rays = np.vstack([sun[facing], above])
    sunlit, sky_seen, ground_seen = np.zeros(len(sun)), np.zeros(len(above)), np.zeros(len(below))
    for n in range(side**2):
        # A sheared lattice: every point has a height of its own.
        eye = panel[0] + (n % side + 0.5) / side * across + (n + 0.5) / side**2 * up
        free = ~hits_panels(eye, rays, others)
        free[free] = ~hits_relief(eye, rays[free], relief, panel, flush, range_m)
        sunlit[facing] += free[: facing.sum()] / side**2
        sky_seen += free[facing.sum() :] / side**2
        ground_seen += ~hits_panels(eye, below, others) / side**2

    def share(seen, rays, weight=1.0):
        weight = weight * (rays @ normal)
        return seen @ weight / weight.sum() if len(rays) else 1.0

    diffuse = sunlit * (terms.background_w_m2 * sky_factor(tilt, terms.n_sunlit))[day]
    diffuse += (1 - sunlit) * sky["dhi_w_m2"][day] * sky_factor(tilt, terms.n_shade)
    beam = sunlit * np.maximum(direct @ normal, 0)
    ground = 0.2 * sky["ghi_w_m2"][day] * (1 - normal[2]) / 2
    light = beam + diffuse * share(sky_seen, above) + ground * share(ground_seen, below)
    effective = beam * glass(sun)
    for watts, seen, rays in ((diffuse, sky_seen, above), (ground, ground_seen, below)):
        effective += watts * share(seen * glass(rays), rays)
    mounting = "close_mount_glass_glass" if flush else "open_rack_glass_polymer"
    heat = pvlib.temperature.sapm_cell(
        light,
        sky["temp_air_c"][day],
        sky["wind_speed_m_s"][day],
        **pvlib.temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"][mounting],
    )
    power = TYPICAL_MODULE.max_power_w(effective, heat) / TYPICAL_MODULE.max_power_w(1000, 25)
    hours = sky["weight_h"][day]
    months = np.bincount(sky["month"][day].astype(int) - 1, power * hours, 12)
    return months, light @ hours / 1000
