"""Small systems and weathers for the tests of a site study."""

from functools import cache

import pandas as pd

from pvassets.project.systems import SystemSettings
from pvassets.project.weather import WeatherSettings
from pvassets.sites.system import make_system
from pvassets.solar.weather import load_sky

SHEET = {
    "name": "test",
    "isc_a": 13.9,
    "voc_v": 37.3,
    "imp_a": 13.1,
    "vmp_v": 31.3,
    "cells": 54,
    "isc_pct_per_k": 0.048,
    "voc_pct_per_k": -0.27,
}
WEATHER = WeatherSettings(stamps="end")


def settings(**keys):
    usual = {"name": "roof", "tilt_deg": 30, "azimuth_deg": 180, "module": SHEET, "count": 10}
    return SystemSettings.model_validate(usual | keys)


def system(**keys):
    return make_system(settings(**keys), WEATHER)


@cache
def clear_sky(latitude=40.0, longitude=0.0):
    return load_sky(None, site=(latitude, longitude))


def weather_table(first="2019-01-01", last="2020-01-01", place=(40.0, 0.0), step="h"):
    """Cloudless weather in UTC, stamped at the end of each step."""
    from pvlib.location import Location

    time = pd.date_range(first, last, freq=step, tz="UTC")
    middle = time[1:] - (time[1] - time[0]) / 2
    light = Location(*place).get_clearsky(middle, linke_turbidity=3).round(2)
    return light.set_axis(time[1:]).assign(temp_air=15.0, wind_speed=2.0)


def sky_of(table, folder, place=(40.0, 0.0)):
    table.to_csv(folder / "weather.csv")
    return load_sky(folder / "weather.csv", latitude=place[0], longitude=place[1], stamps="end")
