"""A district whose figures can be worked out by hand."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pvassets.geo.grid import Grid, Raster
from pvassets.reports.district import District

CRS = "EPSG:25830"
WEST, SOUTH = 500_000.0, 4_370_000.0
AREAS = {"footprint_m2": 200, "roof_m2": 200, "mask_m2": 180, "patches_m2": 160}
AREAS |= {"oriented_m2": 120, "usable_m2": 100, "rectangles_m2": 70, "panel_m2": 50}


def sunlight(bounds, cell_m=0.5):
    grid = Grid.covering(bounds, cell_m)
    return Raster(np.tile(np.linspace(800, 1600, grid.width), (grid.height, 1)), grid)


def district(count=4, spacing_m=40.0, **changes):
    """Buildings of 10 kWp and 15 MWh, but every fourth is too small for any panel."""
    n = np.arange(count)
    row, column = np.divmod(n, int(np.ceil(np.sqrt(count))) or 1)
    x, y, fitted = WEST + spacing_m * column, SOUTH + spacing_m * row, n % 4 < 3
    buildings = gpd.GeoDataFrame(
        {
            "building_id": pd.array([f"b{k}" for k in n], "str"),
            "status": np.where(fitted, "ok", "too_small"),
            "reason": np.where(fitted, "", "No module fits."),
            **{name: area * (fitted | (name == "footprint_m2")) for name, area in AREAS.items()},
            "rectangles": 1 * fitted,
            "panels": 20 * fitted,
            "power_kwp": 10.0 * fitted,
            "energy_kwh": 15_000.0 * fitted,
            "yield_kwh_kwp": np.where(fitted, 1500, np.nan),
        },
        geometry=shapely.box(x, y, x + 20, y + 10),
        crs=CRS,
    )
    ids = buildings["building_id"][fitted]
    winner = {"building_id": ids, "rectangle_id": ids, "family": "rack_edge_short", "chosen": True}
    winner |= {"module": "mono-500", "mounting": "rack", "side": "short", "alignment": "edge"}
    winner |= {"tilt_deg": 35.0, "azimuth_deg": 180.0}
    winner |= {"panels": 20, "power_kwp": 10.0, "energy_kwh": 15_000.0}
    loser = winner | {"family": "rack_equator_long", "chosen": False, "tilt_deg": 25.0}
    loser |= {"panels": 16, "power_kwp": 8.0, "energy_kwh": 12_000.0}
    panels = [
        (f"b{k}", shapely.box(x[k] + 2 + i, y[k] + j, x[k] + 3 + i, y[k] + j + 2))
        for k in n[fitted][:50]
        for i in range(10)
        for j in (1, 6)
    ]
    fields = {
        "name": "Testville",
        "buildings": buildings,
        "layouts": pd.concat([pd.DataFrame(winner), pd.DataFrame(loser)]),
        "panels": gpd.GeoDataFrame(panels, columns=["building_id", "geometry"], crs=CRS),
        "weather_source": "valencia.epw",
        "horizontal_kwh_m2": 1600.0,
        "irradiation_at": sunlight,
    }
    return District(**fields | changes)
