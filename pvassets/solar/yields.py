"""What a kilowatt of modules yields at any tilt and azimuth, before system losses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pvassets.schema import Column, Schema
from pvassets.solar.module import TYPICAL_MODULE, DiodeModule, efficiency_table
from pvassets.solar.muneer import Floats, plane_irradiance, sky_factor, sky_terms, unit_vector
from pvassets.solar.sky import Sky

ORIENTATIONS = Schema(
    (
        Column("tilt_deg", "float64", "Tilt from the horizontal"),
        Column("azimuth_deg", "float64", "Direction faced, clockwise from true north"),
        Column("irradiation_kwh_m2", "float64", "A year's light on the open plane"),
        Column("rack_kwh_kwp", "float64", "A year's yield on an open rack, before system losses"),
        Column("flush_kwh_kwp", "float64", "The same, flush on a roof, where cells run hotter"),
    )
)

_ANGULAR_LOSS = 0.16  # Martín and Ruiz's a_r for clean glass
_BLOCK = 60_000  # values at a time, so that the work stays in the processor's cache


class PlaneOutput(NamedTuple):
    """A plane's light, heat and power in each step."""

    irradiance_w_m2: Floats
    effective_w_m2: Floats
    """What reaches the cells, after reflection."""
    temp_cell_c: Floats
    power_w_kwp: Floats


def plane_output(
    sky: Sky,
    tilt_deg: ArrayLike,
    azimuth_deg: ArrayLike,
    *,
    flush: bool = False,
    model: str = "pvgis",
    albedo: float = 0.2,
    module: DiodeModule = TYPICAL_MODULE,
    temp_cell_c: ArrayLike | None = None,
) -> PlaneOutput:
    """The steps behind `yield_kwh_kwp`, for one plane or for an orientation a step.

    `temp_cell_c`, a value or one a step, replaces the modelled temperature wherever it is not NaN.
    """
    light = plane_irradiance(sky, tilt_deg, azimuth_deg, model=model, albedo=albedo)
    terms, normal = sky_terms(sky, model), unit_vector(tilt_deg, azimuth_deg)
    incidence = (terms.sun * normal).sum(axis=-1)
    direct = np.maximum((terms.direct * normal).sum(axis=-1), 0) * (incidence > 0)
    from_sky, from_ground = _diffuse_transmittance(np.asarray(tilt_deg, float))
    effective = (
        direct * _transmittance(incidence)
        + (light.beam + light.diffuse - direct) * from_sky
        + light.ground * from_ground
    )
    heat = sky["temp_air_c"] + light.total * _heating(sky, flush)
    if temp_cell_c is not None:
        given = np.asarray(temp_cell_c, float)
        heat = np.where(np.isnan(given), heat, given)
    power = 1000 * module.max_power_w(effective, heat) / module.max_power_w(1000, 25)
    return PlaneOutput(light.total, effective, heat, power)


def yield_kwh_kwp(
    sky: Sky,
    tilt_deg: ArrayLike,
    azimuth_deg: ArrayLike,
    *,
    flush: bool = False,
    model: str = "pvgis",
    albedo: float = 0.2,
    module: DiodeModule = TYPICAL_MODULE,
) -> Floats:
    """A mean year's DC energy of unshaded modules, in the shape of the orientations."""
    tilt, azimuth = np.broadcast_arrays(np.asarray(tilt_deg, float), azimuth_deg)
    sums = _yearly_sums(sky, tilt.ravel(), azimuth.ravel(), [flush], model, albedo, module)
    return sums[1].reshape(tilt.shape)[()]


def orientation_table(
    sky: Sky, *, model: str = "pvgis", albedo: float = 0.2, module: DiodeModule = TYPICAL_MODULE
) -> pd.DataFrame:
    """One row for every 5° of tilt and azimuth, sorted by tilt and then azimuth."""
    tilt, azimuth = (axis.ravel() for axis in np.mgrid[0:91:5, 0:360:5].astype(float))
    sums = _yearly_sums(sky, tilt, azimuth, [False, True], model, albedo, module)
    columns = dict(zip(ORIENTATIONS.names, (tilt, azimuth, *sums), strict=True))
    return ORIENTATIONS.table(pd.DataFrame(columns))


def _yearly_sums(
    sky: Sky,
    tilt: Floats,
    azimuth: Floats,
    mountings: Sequence[bool],
    model: str,
    albedo: float,
    module: DiodeModule,
) -> Floats:
    """Irradiation, then the yield of each mounting: `plane_output` summed, for many planes."""
    day = (sky["ghi_w_m2"] > 0) & (sky["weight_h"] > 0)

    def by_day(values: Floats) -> np.ndarray:
        return np.ascontiguousarray(values[day].T, dtype=np.float32)

    terms = sky_terms(sky, model)
    sun, direct = by_day(terms.sun), by_day(terms.direct)
    dhi, ghi = by_day(sky["dhi_w_m2"]), by_day(sky["ghi_w_m2"])
    background, n_sunlit = by_day(terms.background_w_m2), by_day(terms.n_sunlit)
    above_25, weight = by_day(sky["temp_air_c"] - 25), by_day(sky["weight_h"] / 1000)
    heatings = [by_day(_heating(sky, flush)) for flush in mountings]
    efficiency = efficiency_table(module).astype(np.float32)

    even = sky_factor(tilt, 0)
    by_plane = np.array(
        [
            *unit_vector(tilt, azimuth).T,
            even,
            sky_factor(tilt, 1) - even,
            sky_factor(tilt, terms.n_shade),
            albedo * (1 - even),
            *_diffuse_transmittance(tilt),
        ],
        dtype=np.float32,
    )[:, :, None]
    sums = np.zeros((1 + len(mountings), len(tilt)))
    size = max(_BLOCK // max(len(ghi), 1), 1)
    for start in range(0, len(tilt), size):
        block = slice(start, start + size)
        east, north, up, flat, per_n, shade, ground, from_sky, from_ground = by_plane[:, block]
        incidence = east * sun[0] + north * sun[1] + up * sun[2]
        lit = incidence > 0
        beam = np.maximum(east * direct[0] + north * direct[1] + up * direct[2], 0) * lit
        diffuse = np.where(lit, background * (flat + per_n * n_sunlit), dhi * shade)
        level = tilt[block] == 0
        diffuse[level] = ghi - beam[level]
        reflected = ground * ghi
        total = beam + diffuse + reflected
        effective = beam * _transmittance(incidence) + diffuse * from_sky + reflected * from_ground
        index = (effective + 0.5).astype(np.intp)
        c0, c1, c2 = (row.take(index, mode="clip") for row in efficiency)
        sums[0, block] = (total * weight).sum(axis=1)
        for row, heating in enumerate(heatings, 1):
            warmer = above_25 + total * heating
            power = effective * (c0 + warmer * (c1 + warmer * c2))
            sums[row, block] = (power * weight).sum(axis=1)
    return sums


def _transmittance(cos_incidence: np.ndarray) -> np.ndarray:
    """Martín and Ruiz's share that passes the glass. pvlib's takes angles, at thrice the cost."""
    passed = 1 - np.exp(np.maximum(cos_incidence, 0) / -_ANGULAR_LOSS)
    return passed / float(1 - np.exp(-1 / _ANGULAR_LOSS))


def _diffuse_transmittance(tilt_deg: Floats) -> tuple[Floats, Floats]:
    """The same share for light from the whole sky, and from the ground."""
    from pvlib.iam import martin_ruiz_diffuse

    shares = martin_ruiz_diffuse(tilt_deg, _ANGULAR_LOSS)
    sky, ground = shares.values() if isinstance(shares, dict) else shares
    return sky, ground


def _heating(sky: Sky, flush: bool) -> Floats:
    """Kelvin by which a W/m² warms the cells above the air, by Sandia's model."""
    from pvlib.temperature import TEMPERATURE_MODEL_PARAMETERS, sapm_cell

    mounting = "close_mount_glass_glass" if flush else "open_rack_glass_polymer"
    return sapm_cell(
        1.0, 0.0, sky["wind_speed_m_s"], **TEMPERATURE_MODEL_PARAMETERS["sapm"][mounting]
    )
