"""NREL's TMY3 files."""

from pathlib import Path

from pvassets.errors import InputError
from pvassets.formats.rows import Sheet
from pvassets.formats.table import find_table, header_key
from pvassets.formats.weather.series import (
    WeatherSeries,
    header_number,
    header_place,
    in_utc,
    make_series,
    quantities,
)

_COLUMNS: dict[str, list[str]] = {
    "date": [],
    "time": [],
    "ghi": [],
    "dni": [],
    "dhi": [],
    "temp_air": ["Dry-bulb"],
    "wind_speed": ["Wspd"],
}


def read_tmy3(path: Path, sheet: Sheet) -> WeatherSeries | None:
    """The file's series, or None if it is not a TMY3 file."""
    marks = ["datemmddyyyy", "timehhmm", "etrwm2"]
    if not any([header_key(c) for c in row.cells[:3]] == marks for row in sheet.rows[:5]):
        return None
    table = find_table(path, [sheet], _COLUMNS, ["date", "time", "ghi"])
    if not table.titles or len(table.titles[-1].cells) < 7:
        raise InputError(f"{path} lacks TMY3's first line, the station. Download the file again.")
    zone, latitude, longitude = table.titles[-1].cells[-4:-1]
    zone_h = header_number(path, "time zone", zone, 14)
    local = table.times("date", "UTC", clock="time", day_first=False).tz_localize(None)
    return make_series(
        path,
        "TMY3",
        in_utc(local, zone_h),
        quantities(table),
        sun_after_h=-0.5,
        place=header_place(path, latitude, longitude),
        utc_offset_h=zone_h,
    )
