import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS

from pvassets.geo.crs import from_lon_lat, grid_north_deg, metric_crs
from pvassets.geo.grid import Grid, Raster
from pvassets.geo.tiles import tile_bounds, tile_key, tiles_over

millimetres = st.integers(-(10**10), 10**10).map(lambda n: n / 1000)


@given(x=millimetres, y=millimetres, cell_m=st.sampled_from([0.25, 0.5, 1.0]))
def test_a_point_falls_in_the_cell_around_it(x, y, cell_m):
    grid = Grid.covering((x - 3.3, y - 2.1, x + 1.7, y + 4.9), cell_m)
    (row,), (col,) = grid.index(np.array([x]), np.array([y]))
    xs, ys = grid.centres()
    assert max(abs(xs[col] - x), abs(ys[row] - y)) <= cell_m / 2
    assert all(edge % cell_m == 0 for edge in grid.bounds)


@given(x=millimetres, y=millimetres, size_m=st.integers(20, 2000))
def test_a_point_belongs_to_one_tile_and_to_a_cell_of_it(x, y, size_m):
    key = tile_key(x, y, size_m)
    west, south, east, north = tile_bounds(key)
    assert west <= x < east and south <= y < north
    assert tiles_over((west, south, east, north), size_m) == [key]
    tile = Raster(np.ones((size_m, size_m), bool), Grid.covering(tile_bounds(key), 1.0))
    assert tile.sample(np.array([x]), np.array([y])) == 1


def test_a_window_keeps_each_value_in_its_place():
    raster = Raster(np.arange(6.0).reshape(2, 3), Grid(1.0, 10, 20, 2, 3))
    moved = raster.window(Grid(1.0, 11, 21, 2, 3)).values
    assert np.array_equal(moved, [[4, 5, np.nan], [np.nan] * 3], equal_nan=True)


@pytest.mark.parametrize(
    ("epsg", "lon", "lat"), [(32632, 12, 60), (32632, 6, 45), (32734, 24, -30)]
)
def test_convergence_is_the_longitude_from_the_meridian_times_the_sine_of_latitude(epsg, lon, lat):
    crs, meridian = CRS(epsg), epsg % 100 * 6 - 183
    expected = (lon - meridian) * np.sin(np.radians(lat))
    assert grid_north_deg(crs, *from_lon_lat(crs, lon, lat)) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("given_epsg", "lon", "lat", "product_epsg"),
    [
        (28992, 4.36, 52.0, 28992),
        (3042, -6.0, 37.4, 3042),
        (4326, 18.4, -33.9, 32734),
        (3857, 4.36, 52.0, 32631),
        (2263, -74.0, 40.7, 32618),
        (2048, 18.4, -33.9, 32734),
    ],
    ids=["national", "northing-first", "degrees", "web-mercator", "feet", "west-south"],
)
def test_products_are_in_true_metres(given_epsg, lon, lat, product_epsg):
    assert metric_crs(CRS(given_epsg), lon, lat).to_epsg() == product_epsg
