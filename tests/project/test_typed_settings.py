import random
from contextlib import suppress

import pytest

from pvassets.errors import PvassetsError
from pvassets.project.inspection.settings import InspectionSettings, flight_settings
from pvassets.project.loading import load_settings
from pvassets.project.settings import Settings
from tests.formats.saved_forms import mutated

PROJECT = """name = "València = 0,5 [TRUE]"  # It's “ours”
generated = true
[weather]
albedo = 0.25
sky_model = "southern_europe"
[rooftop]
lidar = "Año 1/A.laz"
layout = "free"
module_sides = ["long"]
[blocks]
osm = "a.osm"
scenes = "b"
construction_by_use = { health = 0.25, sport = 0.25 }
[[systems]]
name = "Tejado"
tilt_deg = 22.5
azimuth_deg = 180
module = "Some module"
count = 12
measured = "log.csv"
temp_cell_c = -22.5
[systems.losses]
soiling_pct = 0.25
"""
FLIGHT = """[inspection]
air_temperature_c = 22.5
emissivity = 0.25
keep_strays = true
log_wind_unit = "m/s"
align_poses = "all"
"""
KEYS = ("name =", "measured", "temp_cell_c", "tilt_deg", "emissivity", "keep_strays", "losses")
CHOICES = ('"free"', '"long"', '"m/s"', '"all"', "health")
SPELLINGS = {
    "keys": {key: key.upper() for key in KEYS},
    "headings": {name: name.title() for name in ("[[systems]]", "[weather]", "[inspection]")},
    "choices": {c: c.title() for c in CHOICES} | {"southern_europe": " Southern Europe"},
    "booleans": {"true": "True"},
    "quoted numbers": {"0.25": '"0.25"', "= 12": '= " 12 "', "true": '"Yes"'},
    "quoted decimal commas": {"0.25": '"0,25"', "= 22.5": '= "22,5"', "-22.5": '"−22,5"'},
    "decimal commas": {"0.25": "0,25", "22.5": "22,5"},
    "three decimals": {"0.25": "0.250", "22.5": "22.500"},
    "word processor": {
        '"Tejado"': "“Tejado”",
        '"all"': "‘all’",
        "_c = ": "_c\xa0=\xa0",
        "-2": "−2",
    },
    "empty rows": {"\n": "\r\n\r\n"},
}


@pytest.fixture
def read(tmp_path):
    (folder := tmp_path / "Mis años").mkdir()

    def read(text, encoding="utf-8"):
        data = text.encode(encoding) if isinstance(text, str) else text
        (folder / "Flight.toml").write_bytes(data)
        if isinstance(text, str) and text.lower().startswith("[inspection]"):
            return flight_settings(InspectionSettings(), folder, tmp_path)
        return load_settings(folder / "Flight.toml", Settings)

    return read


def test_text_is_left_as_it_was_written(read):
    settings = read(PROJECT)
    assert (settings.name, settings.rooftop.lidar) == ("València = 0,5 [TRUE]", ("Año 1/A.laz",))
    assert (settings.weather.albedo, read(FLIGHT).emissivity) == (0.25, (0.25,))
    assert read('name = """a\n[B]\nNAME = 0,5\n"""').name == "a\n[B]\nNAME = 0,5\n"


@pytest.mark.parametrize("text", [PROJECT, FLIGHT], ids=["project", "flight"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_settings_read_the_same_however_they_were_typed(read, text, spelling):
    typed = text
    for old, new in SPELLINGS[spelling].items():
        typed = typed.replace(old, new)
    for encoding in ("utf-8-sig", "utf-16", "utf-16-be", *["cp1252"] * ("−" not in typed)):
        assert read(typed, encoding) == read(text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "= 22.5",
            '= "1,234"',
            "`tilt_deg`.*decimal mark or a thousands mark. Write 1.234 or 1234",
        ),
        ("= 12", "= 1.000", "`count`.*Write 1 or 1000"),
        ("= 12", "= 1,200", "`count`.*Write 1.2 or 1200"),
        ('layout = "free"', "building_classes = 6,0", "`building_classes`"),
        ('layout = "free"', "rack_tilts_deg = 10,20", "should be a list"),
        ("count", "Count = 3\ncount", "line 20.*each key and section once"),
        ("12", "[" * 5000, "too deeply"),
        ("count", "a." * 5000 + "a", "too deeply"),
        ("12", "9" * 5000, "not valid TOML"),
        ("12", "12" + " " * 5 * 2**20, "limit is 4 MB"),
    ],
    ids=range(10),
)
def test_what_is_ambiguous_or_absurd_is_refused_with_its_cause(read, old, new, message):
    with pytest.raises(PvassetsError, match=rf"Flight\.toml.*{message}"):
        read(PROJECT.replace(old, new))


def test_an_unnamed_code_page_is_noted(read, caplog):
    read('name = "Łódź"', "cp1250")
    assert "not UTF-8" in caplog.text
    assert "£ódŸ" in caplog.text


def test_damaged_settings_are_read_or_refused(read):
    dice = random.Random(1)
    for _ in range(60):
        with suppress(PvassetsError):
            read(mutated(PROJECT.encode(), dice))
