import json
import subprocess
import sys

import pandas as pd
import pytest

from tests.running import pvassets


def sun(latitude, longitude, time, *options):
    _, out, err = pvassets("sun", "--lat", latitude, "--lon", longitude, "--time", time, *options)
    assert not err
    return json.loads(out) if "--json" in options else out


@pytest.mark.parametrize(
    ("time", "azimuth", "elevation"),
    [("2019-05-15T11:42:29Z", 165.745, 69.529), ("2019-05-15 13:42:46+02:00", 165.931, 69.543)],
)
def test_known_positions(time, azimuth, elevation):
    found = sun("38°49'47.6\"N", "-1.746940", time, "--altitude", 808, "--json")
    angles = [found[key] for key in ("azimuth_deg", "elevation_deg", "panel_tilt_deg")]
    assert angles == pytest.approx([azimuth, elevation, 90 - elevation], abs=0.02)


def test_the_worked_example_of_the_solar_position_algorithm():
    found = sun(39.742476, -105.1786, "2003-10-17T12:30:30", "--tz", "-07:00", "--json")
    keys = "azimuth_deg", "declination_deg", "hour_angle_deg", "equation_of_time_min"
    assert [found[key] for key in keys] == pytest.approx([194.340, -9.314, 11.106, 14.64], abs=0.01)
    assert found["sunrise"].startswith("2003-10-17T06:12")
    assert found["solar_noon"].startswith("2003-10-17T11:46")


@pytest.mark.parametrize(("month", "northward"), [("06", True), ("12", False)])
def test_between_the_tropics_the_panel_turns_with_the_season(month, northward):
    found = sun(5, 0, f"2024-{month}-21T12:00Z", "--json")
    assert (abs(found["panel_azimuth_deg"] - 180) > 170) == northward


@pytest.mark.parametrize(("time", "day"), [("2024-06-20T23:30", 20), ("2024-06-21T00:30", 21)])
def test_at_night_there_is_a_next_sunrise_and_no_pointing(time, day):
    arguments = 39.47, -0.34, time, "--timezone", "Europe/Madrid"
    text, found = sun(*arguments), sun(*arguments, "--json")
    assert "It is night" in text
    assert "next sunrise is 2024-06-21 06:3" in text
    assert found["panel_tilt_deg"] is None
    assert found["sunset"].startswith(f"2024-06-{day}T21:3")


@pytest.mark.parametrize(
    ("latitude", "month", "status", "key", "next_month"),
    [
        (78.2, "12", "polar night", "next_sunrise", "2025-02"),
        (78.2, "06", "polar day", "next_sunset", "2024-08"),
        (90, "12", "polar night", "next_sunrise", "2025-03"),
        (-90, "06", "polar night", "next_sunrise", "2024-09"),
    ],
)
def test_polar_days_and_nights_end(latitude, month, status, key, next_month):
    arguments = latitude, 15.6, f"2024-{month}-21T00:00Z"
    found = sun(*arguments, "--json")
    assert (found["status"], found["sunrise"], found[key][:7]) == (status, None, next_month)
    assert found["daylight_h"] == (24 if status == "polar day" else 0)
    assert f"It is {status}" in sun(*arguments)


def test_the_date_line_is_one_place():
    east, west = (sun(-17, side, "2024-03-01T00:00Z", "--json") for side in (180, -180))
    assert east | {"longitude_deg": 0} == west | {"longitude_deg": 0}


def test_a_day_keeps_its_date_where_the_clock_is_a_day_ahead_of_the_sun():
    found = sun(1.87, -157.4, "2024-03-01", "--tz", "Pacific/Kiritimati", "--day", "--json")
    assert found["sunrise"].startswith("2024-03-01T06")
    assert [row["panel_tilt_deg"] is not None for row in found["day"]].count(True) == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--lat 95", "latitude 95 is impossible"),
        ("--lon 39N", "longitude 39N cannot be N"),
        ("--time 2024-06-21T14:30", "names no time zone"),
        ("--time 2024-06-21", "no time of day"),
        ("--time tomorrow", "is not a date and time"),
        ("--time 0001-01-01T00:00+02:00", "Give a year"),
        ("--time 9999-12-31T23:00 --tz America/Lima", "Give a year"),
        ("--time 2024-03-31T02:30 --tz Europe/Madrid", "does not exist"),
        ("--tz Mars", "is unknown"),
        ("--altitude nan", "--altitude"),
    ],
)
def test_bad_input_gets_one_line(options, message):
    status, out, err = pvassets("sun", "--lat", 39, "--lon", 0, *options.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_the_sun_now_needs_no_project_and_no_dagster(tmp_path):
    command = "-X importtime -m pvassets sun --lat -33.9 --lon -70.6 --json"
    ran = subprocess.run(
        [sys.executable, *command.split()], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "pvlib" in ran.stderr
    assert "dagster" not in ran.stderr
    assert abs(pd.Timestamp(json.loads(ran.stdout)["time"]) - pd.Timestamp.now("UTC")).seconds < 600
