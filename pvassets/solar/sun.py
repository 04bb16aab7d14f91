"""Where the sun is, by NREL's Solar Position Algorithm (Reda and Andreas, 2004)."""

import numpy as np
import pandas as pd

from pvassets.errors import SettingsError

_SOLAR_CONSTANT_W_M2 = 1367.0


def check_place(latitude: float, longitude: float) -> None:
    """Refuse a place that is not on Earth."""
    for name, value, limit in (("latitude", latitude, 90), ("longitude", longitude, 180)):
        if not abs(value) <= limit:
            raise SettingsError(
                f"{name} {value:g} is impossible. Give -{limit} to {limit} degrees."
            )


def sun_positions(
    times: pd.DatetimeIndex | pd.Series, latitude: float, longitude: float, altitude_m: float = 0.0
) -> pd.DataFrame:
    """The sun at each instant, in their order and numbered from 0.

    Columns: `azimuth_deg` (clockwise from true north), `elevation_deg` (apparent, with
    refraction), `declination_deg`, `equation_of_time_min`, `hour_angle_deg` (negative before
    noon) and `extra_w_m2` (normal irradiance above the atmosphere).
    """
    from pvlib import irradiance, solarposition

    check_place(latitude, longitude)
    instants = pd.DatetimeIndex(times)
    if instants.tz is None:
        raise SettingsError("The time names no zone. Add one, as in 2024-06-21T14:30+02:00.")
    instants = instants.tz_convert("UTC")
    spa = solarposition.get_solarposition(instants, latitude, longitude, altitude_m)
    equation_min = spa["equation_of_time"].to_numpy()
    utc_h = ((instants - instants.normalize()) / pd.Timedelta(hours=1)).to_numpy()
    phi, h, azimuth = np.radians(latitude), np.radians(spa["elevation"]), np.radians(spa["azimuth"])
    sin_declination = np.sin(phi) * np.sin(h) + np.cos(phi) * np.cos(h) * np.cos(azimuth)
    day = instants.day_of_year.to_numpy()
    return pd.DataFrame(
        {
            "azimuth_deg": spa["azimuth"].to_numpy(),
            "elevation_deg": spa["apparent_elevation"].to_numpy(),
            "declination_deg": np.degrees(np.arcsin(sin_declination.to_numpy())),
            "equation_of_time_min": equation_min,
            "hour_angle_deg": (15 * utc_h + longitude + equation_min / 4) % 360 - 180,
            "extra_w_m2": irradiance.get_extra_radiation(day, _SOLAR_CONSTANT_W_M2),
        }
    )


def sin_elevation(sun: pd.DataFrame, latitude: float, later_h: float = 0.0) -> np.ndarray:
    """Sine of the true elevation `later_h` after each of `sun_positions`, within the same day."""
    phi, declination = np.radians(latitude), np.radians(sun["declination_deg"].to_numpy())
    angle = np.radians(sun["hour_angle_deg"].to_numpy() + 15 * later_h)
    return np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(angle)
