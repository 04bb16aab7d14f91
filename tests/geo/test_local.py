import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS

from pvassets.geo.local import LocalFrame

FRAME = LocalFrame(CRS(32734), (500_000.0, 6_660_000.0, 0.0))


@given(offset=st.tuples(*[st.floats(-3000, 3000)] * 3))
def test_a_point_comes_back_to_its_place_on_the_map(offset):
    point = np.add(FRAME.origin, offset)
    assert FRAME.to_map(FRAME.from_map(point)) == pytest.approx(point, abs=1e-3)


def test_a_kilometre_of_map_is_longer_on_the_ground_and_curves_away():
    point = np.add(FRAME.origin, (0, 1000, 0))
    assert FRAME.from_map(point) == pytest.approx(
        [0, 1000 / 0.9996, -(1000**2) / 12.7e6], abs=0.002
    )
    assert FRAME.turn_from(point) @ [0, 0, 1] == pytest.approx([0, 1000 / 6.35e6, 1], abs=1e-6)
