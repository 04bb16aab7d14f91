"""Every panel's year, under its own horizon and the shade of the other panels."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvassets.solar.irradiation import Daylight
from pvassets.solar.relief import Relief
from pvassets.solar.yields import PlaneSums, plane_output

Floats = NDArray[np.float64]


class PanelYears(NamedTuple):
    months_kwh_kwp: Floats
    irradiation_kwh_m2: Floats
    solar_access: Floats


def _facing(corners):
    n = np.cross(corners[:, 1] - corners[:, 0], corners[:, 3] - corners[:, 0])
    tilt = np.degrees(np.arctan2(np.hypot(n[:, 0], n[:, 1]), n[:, 2]))
    return tilt.round(1), np.degrees(np.arctan2(n[:, 0], n[:, 1])).round(1) % 360


class PanelSimulator:
    def __init__(self, daylight: Daylight, relief: Relief | None):
        self._daylight, self._relief = daylight, relief
        self._sums = {flush: PlaneSums(daylight.sky, flush=flush) for flush in (False, True)}

    def years(self, corners, flush, others=None) -> PanelYears:
        tilt, azimuth = _facing(corners)
        months, light, access = np.zeros((len(tilt), 12)), np.zeros(len(tilt)), np.ones(len(tilt))
        for t, a, f in set(zip(tilt, azimuth, flush, strict=True)):
            these, t, a = (tilt == t) & (azimuth == a) & (flush == f), np.array([t]), np.array([a])
            lit, energy = self._sums[bool(f)].by_month(t, a)
            light[these] = self._daylight.on_spots(self._relief, corners[these].mean(1), t, a)[:, 0]
            access[these] = np.minimum(light[these] / lit.sum(), 1)
            months[these] = energy * access[these, None]
        return PanelYears(months, light, access)

    def hours(self, corners, flush, power_w) -> pd.DataFrame:
        tilt, azimuth = _facing(corners)
        out = plane_output(self._daylight.sky, tilt[0], azimuth[0], flush=bool(flush[0]))
        kwp = np.broadcast_to(power_w, len(tilt)).sum() / 1000
        return pd.DataFrame({"poa_w_m2": out.irradiance_w_m2, "dc_w": out.power_w_kwp * kwp})

    def open_yields(self, tilt_deg, azimuth_deg, flush: bool) -> Floats:
        return self._sums[bool(flush)].total(np.asarray(tilt_deg), np.asarray(azimuth_deg))[1]

    def spot_yields(self, xyz, tilt_deg, azimuth_deg, flush: bool) -> Floats:
        light, energy = self._sums[bool(flush)].total(np.asarray(tilt_deg), np.asarray(azimuth_deg))
        return self._daylight.on_spots(self._relief, xyz, tilt_deg, azimuth_deg) * energy / light

    def row_share(self, tilt_deg, azimuth_deg, pitch_per_slant, paired=False, rise=0.0) -> float:
        tilt = np.radians(tilt_deg)
        if paired:
            return 0.99
        gap = max(pitch_per_slant - np.cos(tilt), 0.01)
        return float(1 - 0.25 * np.arctan2(max(np.sin(tilt) - rise * pitch_per_slant, 0), gap) ** 2)
