import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvassets.geo.lens import Lens

BARREL = Lens(640, 512, 771.3, 6.8, -4.9, 0.9, -0.2, -0.31, 0.14, -0.02, 0.004, 0.0012, -0.0021)


def small(limit):
    return st.floats(-limit, limit)


lenses = st.builds(
    Lens,
    st.just(640),
    st.just(512),
    st.floats(600, 2000),
    *map(small, (20, 20, 5, 5, 0.25, 0.1, 0.02, 0.005, 0.003, 0.003)),
)


def by_the_manual(c, x, y):
    r2 = x * x + y * y
    d = 1 + c.k1 * r2 + c.k2 * r2**2 + c.k3 * r2**3 + c.k4 * r2**4
    xd = x * d + c.p1 * (r2 + 2 * x * x) + 2 * c.p2 * x * y
    yd = y * d + c.p2 * (r2 + 2 * y * y) + 2 * c.p1 * x * y
    return c.width / 2 + c.cx + xd * (c.f + c.b1) + yd * c.b2, c.height / 2 + c.cy + yd * c.f


@given(lenses, small(0.5), small(0.4), st.floats(0.1, 500))
def test_points_project_by_the_formula_and_come_back(lens, x, y, z):
    pixel = lens.project([x * z, y * z, z])
    assert pixel == pytest.approx(by_the_manual(lens, x, y), abs=1e-8)
    assert lens.unproject(pixel) == pytest.approx([x, y], abs=1e-8)


def test_nothing_is_seen_behind_the_camera_or_folded_back_into_the_frame():
    lens = Lens(640, 512, 770, k1=-0.3)
    assert lens.max_radius == pytest.approx((1 / 0.9) ** 0.5)
    assert 0 < by_the_manual(lens, 1.8, 0)[0] < 640
    assert np.isnan(lens.project([[1.8, 0, 1], [0, 0, -1], [1, 1, 0]])).all()
    assert np.isnan(lens.unproject([[2000, 256], [np.nan, 0]])).all()


def test_a_pixel_near_the_fold_gives_the_ray_on_this_side_of_it():
    lens = Lens(640, 512, 300, k1=0.5, k2=-0.4)
    x = 0.97 * lens.max_radius
    assert lens.unproject(lens.project([x, 0, 1])) == pytest.approx([x, 0], abs=1e-7)


def test_rays_go_through_the_pixels_centres_and_are_shared():
    rays = BARREL.rays()
    assert rays.shape == (512, 640, 2) and rays.dtype == np.float32
    for row, column in ((0, 0), (511, 639), (100, 600)):
        pixel = by_the_manual(BARREL, *rays[row, column].astype(float))
        assert pixel == pytest.approx((column + 0.5, row + 0.5), abs=1e-3)
    assert Lens(**vars(BARREL)).rays() is rays


def test_no_points_give_no_pixels():
    assert BARREL.unproject(BARREL.project(np.empty((0, 3)))).shape == (0, 2)
