from math import cos, pi, radians, sin
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvassets.project.weather import WeatherSettings
from pvassets.solar.muneer import SKY_MODELS, Condition, plane_irradiance, sky_terms
from pvassets.solar.sky import Sky
from pvassets.solar.weather import load_sky

PUBLISHED = {
    "pvgis": (5.73, None, lambda k: 0.00263 - 0.712 * k - 0.6883 * k * k),
    "northern_europe": (5.73, 1.68, lambda k: 0.00333 - 0.415 * k - 0.6987 * k * k),
    "southern_europe": (5.73, 1.68, lambda k: 0.00263 - 0.712 * k - 0.6883 * k * k),
    "japan": (2.5, 2.5, lambda k: 0.08 - 1.05 * k - 2.84 * k * k),
    "world": (2.5, 2.5, lambda k: 0.04 - 0.82 * k - 2.026 * k * k),
}


def one_step(elevation, dni):
    step = {"sun_elevation_deg": elevation, "sun_azimuth_deg": 140.0, "extra_w_m2": 1367.0}
    step |= {"dni_w_m2": dni, "dhi_w_m2": 100.0, "ghi_w_m2": 100 + dni * sin(radians(elevation))}
    return Sky(pd.DataFrame([step]), 40, 0, "test")


@pytest.mark.parametrize("model", PUBLISHED)
@pytest.mark.parametrize(("elevation", "dni"), [(40, 800), (40, 0), (3, 200)])
@given(tilt=st.floats(0.1, 90), azimuth=st.floats(0, 360), shaded=st.booleans())
def test_every_branch_follows_the_published_formula(model, elevation, dni, tilt, azimuth, shaded):
    b_shade, b_overcast, n_sun = PUBLISHED[model]
    beta, h, turn, k = radians(tilt), radians(elevation), radians(140 - azimuth), dni / 1367
    incidence = sin(h) * cos(beta) + cos(h) * sin(beta) * cos(turn)

    def f(n):
        return (1 + cos(beta)) / 2 + n * (sin(beta) - beta * cos(beta) - pi * sin(beta / 2) ** 2)

    hidden = shaded or incidence <= 0
    if hidden or (dni == 0 and b_overcast):
        b = b_shade if hidden else b_overcast
        share = f(2 * b / (pi * (3 + 2 * b)))
    elif h >= 0.1:
        share = f(n_sun(k)) * (1 - k) + k * incidence / sin(h)
    else:
        share = f(n_sun(k)) * (1 - k) + k * sin(beta) * cos(turn) / (0.1 - 0.008 * h)
    light = plane_irradiance(one_step(elevation, dni), tilt, azimuth, model=model, shaded=shaded)
    assert light.diffuse[0] == pytest.approx(100 * share)
    assert light.beam[0] == pytest.approx(0 if hidden else dni * incidence)
    assert light.ground[0] == pytest.approx(0.2 * (100 + dni * sin(h)) * (1 - cos(beta)) / 2)
    lit = Condition.SUNLIT if dni else Condition.OVERCAST
    assert light.condition[0] == (Condition.SHADED if hidden else lit)


@pytest.mark.parametrize(("elevation", "dni"), [(40, 800), (3, 200), (-2, 0)])
def test_level_ground_gets_the_global(elevation, dni):
    sky = one_step(elevation, dni)
    assert plane_irradiance(sky, 0, 77).total == pytest.approx(sky["ghi_w_m2"])


def test_twilight_is_all_background():
    terms = sky_terms(one_step(-2, 0))
    assert not terms.direct.any()
    assert (terms.background_w_m2[0], terms.n_sunlit[0]) == (100, terms.n_shade)


def test_the_settings_offer_every_model():
    assert set(get_args(WeatherSettings.model_fields["sky_model"].annotation)) == set(SKY_MODELS)


def test_diffuse_light_agrees_with_pvgis(real_data):
    folder = real_data / "solar" / "pennsylvania"
    sky = load_sky(folder / "pvgis_nittany_data.csv")
    pvgis = pd.read_csv(folder / "pvgis_2015_components.csv", skiprows=8, nrows=8760)
    shared = (sky.steps["time"].dt.year == 2015) & (sky["ghi_w_m2"] > 0)
    error = (plane_irradiance(sky, 45, 180).diffuse - pvgis["Gd(i)"])[shared]
    assert len(error) > 600
    assert np.sqrt((error**2).mean()) < 1

    recovered = load_sky(folder / "pvgis_2015_components.csv")
    for column in ("ghi_w_m2", "dhi_w_m2"):
        assert np.sqrt(((recovered[column] - sky[column])[shared] ** 2).mean()) < 1
