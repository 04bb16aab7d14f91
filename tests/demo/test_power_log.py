from importlib.metadata import distribution

import numpy as np
import pandas as pd
import pytest

from pvassets.demo.power_log import COVERED, OUTAGE, write_power_log
from pvassets.solar.weather import load_sky

WEATHER = distribution("pvlib").locate_file("pvlib/data/723170TYA.CSV")
POWER_KWP = 12 * 0.275


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "power.csv"
    write_power_log(path, WEATHER)
    return path


def test_the_log_has_the_stamps_of_the_weather(path):
    log = pd.read_csv(path)
    assert list(log) == ["time", "pdc", "gpoa"]
    assert log["time"].iloc[0] == "1988-01-01 01:00:00-05:00"
    assert (pd.to_datetime(log["time"], utc=True) == load_sky(WEATHER).steps["time"]).all()


def test_the_log_is_that_of_a_small_system_in_north_carolina(path):
    log = pd.read_csv(path)
    assert np.isfinite(log[["pdc", "gpoa"]]).all(axis=None)
    assert log["pdc"].between(0, 1100 * POWER_KWP).all()
    # Level ground gets 1,566 kWh/m² in this file, and a tilt of 30° adds about a tenth.
    assert 1.05 < log["gpoa"].sum() / 1566e3 < 1.17
    assert 0.8 < log["pdc"].sum() / POWER_KWP / log["gpoa"].sum() < 0.92
    # Solar noon is at about 12:20, which the hour that ends at 13:00 holds.
    assert log.groupby(log["time"].str[11:13])["pdc"].sum().idxmax() == "13"


def test_only_the_planted_days_fall_short_of_their_light(path):
    log = pd.read_csv(path)
    days = log.groupby(log["time"].str[5:10])[["pdc", "gpoa"]].sum()
    ratio = days["pdc"] / POWER_KWP / days["gpoa"]
    assert list(ratio.index[ratio == 0]) == list(OUTAGE)
    assert set(ratio.index[ratio < 0.7]) == {*OUTAGE, *COVERED}


def test_the_log_is_the_same_each_time(path, tmp_path):
    write_power_log(tmp_path / "again.csv", WEATHER)
    assert (tmp_path / "again.csv").read_bytes() == path.read_bytes()
