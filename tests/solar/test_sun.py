import pandas as pd
import pytest

from pvassets.errors import SettingsError
from pvassets.solar.sun import sun_positions


def test_positions_agree_with_an_independent_program():
    times = pd.to_datetime(["2019-05-15 11:42:29Z", "2019-05-15 11:42:46Z"])
    sun = sun_positions(times, 38.829891, -1.746940, 808)
    assert sun["azimuth_deg"].tolist() == pytest.approx([165.745, 165.931], abs=0.02)
    assert sun["elevation_deg"].tolist() == pytest.approx([69.529, 69.543], abs=0.02)


def test_at_noon_of_the_june_solstice_a_southern_sun_stands_north():
    sun = sun_positions(pd.to_datetime(["2020-06-21 12:02Z"]), -34, 0).iloc[0]
    assert sun["declination_deg"] == pytest.approx(23.44, abs=0.02)
    assert sun["hour_angle_deg"] == pytest.approx(0, abs=0.1)
    assert sun["elevation_deg"] == pytest.approx(90 - 34 - 23.44, abs=0.05)
    assert abs(sun["azimuth_deg"] - 180) > 179.8


def test_an_impossible_place_or_a_time_without_zone_is_refused():
    with pytest.raises(SettingsError, match="latitude 95"):
        sun_positions(pd.to_datetime(["2020-06-21 12:00Z"]), 95, 0)
    with pytest.raises(SettingsError, match="zone"):
        sun_positions(pd.to_datetime(["2020-06-21 12:00"]), 40, 0)
