import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvassets.errors import SettingsError
from pvassets.formats.angles import parse_angle


@pytest.mark.parametrize(
    "text",
    [
        "-0.34", "−0,34", " -.34° ", "0.34W", "W 0.34", "0,34 west", "-0.34 W", "0d20m24sW",
        "-0 20 24", "0°20'24\"W", "0º 20′ 24″ w", "0°20’24’’W", "-0:20:24", "0°20.4'W", "-0d20m24s",
        "０.３４W", "-3.4e-1", "0 deg 20' 24.00\" W",
    ],
)  # fmt: skip
def test_one_longitude_in_many_hands(text):
    assert parse_angle(text, "longitude") == pytest.approx(-0.34)


@pytest.mark.parametrize(
    ("text", "sign"),
    [("33d52m12s", 1), ("33d52m12sS", -1), ("33d52m12S", -1), ("33°52'12s", -1), ("33.87s", -1)],
)
def test_seconds_are_told_from_south(text, sign):
    assert parse_angle(text, "latitude") == pytest.approx(sign * 33.87)


@given(st.integers(0, 89), st.integers(0, 59), st.integers(0, 599), st.booleans(), st.data())
def test_degrees_minutes_and_seconds_add_up(degrees, minutes, tenths, south, data):
    form = data.draw(st.sampled_from(["{sign}{} {} {}", "{}°{}′{}″{side}", "{side} {}d{}m{}s"]))
    text = form.format(degrees, minutes, tenths / 10, sign="+-"[south], side="NS"[south])
    expected = (degrees + minutes / 60 + tenths / 36000) * (-1 if south else 1)
    assert parse_angle(text, "latitude") == pytest.approx(expected)


@pytest.mark.parametrize(
    "text", ["95", "90 0 1", "", "nan", "39E", "-39N", "N39S", "39 60", "39.5 30", "39.4, -0.3"]
)
def test_what_is_no_latitude_is_refused(text):
    with pytest.raises(SettingsError, match="latitude"):
        parse_angle(text, "latitude")


@given(st.text("0123456789 .,-°'\"dmsNSEe:", max_size=12))
def test_any_text_is_a_latitude_or_refused(text):
    with contextlib.suppress(SettingsError):
        assert abs(parse_angle(text, "latitude")) <= 90
