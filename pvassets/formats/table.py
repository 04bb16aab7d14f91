"""The one reader for tables that users write: CSV, TSV and xlsx."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvassets.errors import InputError
from pvassets.formats.numerals import Fault, parse_numbers
from pvassets.formats.rows import Row, Sheet, read_sheets
from pvassets.formats.stamps import parse_times

_HEADER_WITHIN_ROWS = 100
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_UNIT = re.compile(
    r"[(\[].*[)\]]|%|°[cf]?|deg(rees?| ?[cf])?|[cmk]?m2?|in|ft|kg|m/s|km/h|mph|knots"
    r"|[km]?(wp?|wh|j)(/c?m\^?2)?"
)
_TOTALS = {"total", "totals", "totale", "sum", "summe", "suma", "annual"}


@dataclass(frozen=True)
class Table:
    """The rows under a header. Columns go by our names, and rows by their index from 0."""

    path: Path
    rows: Sequence[Row]
    positions: Mapping[str, int]
    """Where each of our columns lies in a row."""
    headers: Mapping[str, str] = field(default_factory=dict)
    """Each column's header, as the user wrote it."""
    delimiter: str = ""
    titles: Sequence[Row] = ()
    """The rows above the header."""

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: object) -> bool:
        return name in self.positions

    def text(self, name: str) -> list[str]:
        """A column's cells, trimmed; all empty if the table lacks the column."""
        return [str(cell) for cell in self._cells(name)]

    def unit(self, name: str) -> str:
        """What the column's header has in brackets, or an empty string."""
        found = _BRACKETS.findall(self.headers.get(name, "").replace("（", "(").replace("）", ")"))
        return found[-1].strip() if found else ""

    def numbers(self, name: str) -> NDArray[np.float64]:
        """A column's values; NaN for an empty cell, and throughout if the table lacks it."""
        cells = self._cells(name)
        neighbours = (cell for row in self.rows for cell in row.cells)
        return parse_numbers(cells, neighbours, self.delimiter, self._fault(name, cells))

    def times(
        self,
        name: str,
        timezone: str | None,
        *,
        clock: str | None = None,
        day: dt.date | None = None,
        day_first: bool | None = None,
    ) -> pd.DatetimeIndex:
        """A column's instants, in UTC.

        `timezone` serves for stamps that name none, and `day` for times without a date.
        `clock` is the column with the time of day, where `name` holds only the date.
        """
        cells = self.text(name)
        if clock is not None:
            hours = [f"{t}:00" if len(t) < 3 and t.isdigit() else t for t in self.text(clock)]
            cells = [
                f"{date.removesuffix(' 00:00:00')} {time}".strip()
                for date, time in zip(cells, hours, strict=True)
            ]
        return parse_times(cells, timezone, self._fault(name, cells), day=day, day_first=day_first)

    def error(self, row: int, message: str) -> InputError:
        """An error about the row at this index, named by the number that the user sees."""
        return InputError(f"{self.path}, row {self.rows[row].number}: {message}")

    def _cells(self, name: str) -> list[str]:
        at = self.positions.get(name)
        return [r.cells[at] if at is not None and at < len(r.cells) else "" for r in self.rows]

    def _fault(self, name: str, cells: Sequence[str]) -> Fault:
        label = self.headers.get(name) or name
        return lambda row, why: self.error(row, f"{label} {cells[row][:60]!r} {why}.")


def read_table(path: Path, columns: Mapping[str, Sequence[str]], required: Sequence[str]) -> Table:
    """Read the table whose header has the `required` columns.

    `columns` maps each of our names to other spellings of its header, the preferred first. Case,
    spaces, punctuation, accents and units in brackets do not count; `""` stands for a first
    column with no header. Other columns, titles, empty rows, `#` comments and a last row of
    totals are passed over, and a row of units joins the header.
    """
    return find_table(path, read_sheets(path), columns, required)


def read_headerless(path: Path, names: Sequence[str]) -> Table:
    """Read a log whose columns are known by their order; rows without a digit are passed over."""
    for sheet in read_sheets(path):
        rows = [row for row in sheet.rows if re.search(r"\d", row.cells[0]) and not _comment(row)]
        if 2 * sum(len(row.cells) >= len(names) for row in rows) > len(rows):
            positions = {name: position for position, name in enumerate(names)}
            table = Table(path, rows, positions, delimiter=sheet.delimiter)
            refuse_overflow(table, len(names))
            return table
    raise InputError(f"{path} has no rows of {len(names)} values. Write {'; '.join(names)}.")


def find_table(
    path: Path,
    sheets: Iterable[Sheet],
    columns: Mapping[str, Sequence[str]],
    required: Sequence[str],
) -> Table:
    """As `read_table`, for rows that have been read already."""
    nearest: tuple[list[str], dict[str, list[int]]] | None = None
    for sheet in sheets:
        found = [_match(row.cells, columns) for row in sheet.rows[:_HEADER_WITHIN_ROWS]]
        if not found:
            continue
        at = max(range(len(found)), key=lambda i: (found[i].keys() >= {*required}, len(found[i])))
        if found[at] and found[at].keys() >= {*required}:
            return _table(path, sheet, at, found[at])
        if nearest is None or len(found[at]) > len(nearest[1]):
            nearest = sheet.rows[at].cells, found[at]
    if nearest is None:
        raise InputError(f"{path} is empty. It needs the columns {', '.join(required or columns)}.")
    missing = [name for name in required or columns if name not in nearest[1]]
    raise InputError(
        f"{path} has no column {', '.join(f'`{name}`' for name in missing)}; its header reads "
        f"{', '.join(nearest[0])[:120]!r}. Add or rename the column."
    )


@lru_cache(maxsize=4096)
def header_key(text: str) -> str:
    """A header reduced to what counts: its letters and digits, without case or accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text).casefold() if c.isalnum())


def _match(cells: list[str], columns: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """For each of our names, the cells that spell it best."""
    if not any(cell.strip("0123456789.,:/+- ") for cell in cells):
        return {}
    whole = [header_key(cell) for cell in cells]
    bare = [header_key(_BRACKETS.sub("", unicodedata.normalize("NFKC", cell))) for cell in cells]
    found: dict[str, list[int]] = {}
    # Brackets may hold meaning, as in G(h) and G(i), so they are dropped only as a second try.
    for keys, strip in ((whole, False), (bare, False), (whole, True)):
        for name, spellings in columns.items():
            taken = {position for positions in found.values() for position in positions}
            for spelling in () if name in found else (name, *spellings):
                key = header_key(_BRACKETS.sub("", spelling) if strip else spelling)
                hits = [i for i, k in enumerate(keys) if key and k == key and i not in taken]
                if hits:
                    found[name] = hits
                    break
    if found and whole[0] in ("", "unnamed0"):
        unnamed = [n for n, spellings in columns.items() if "" in spellings and n not in found]
        found.update({name: [0] for name in unnamed[:1]})
    return found


def _table(path: Path, sheet: Sheet, at: int, found: dict[str, list[int]]) -> Table:
    header = sheet.rows[at]
    for name, positions in found.items():
        if len(positions) > 1:
            raise InputError(
                f"{path}, row {header.number}: columns {positions[0] + 1} and {positions[1] + 1} "
                f"both stand for `{name}`. Remove or rename one."
            )
    rows = [r for r in sheet.rows[at + 1 :] if r.cells != header.cells and not _comment(r)]
    first = {name: positions[0] for name, positions in found.items()}
    headers = {name: header.cells[position] for name, position in first.items()}
    delimiter = sheet.delimiter
    if len(header.cells) == 1 and delimiter in (",", " "):
        # There is one column, so what looked like a delimiter belongs to the values.
        rows, delimiter = [Row(row.number, [delimiter.join(row.cells)]) for row in rows], ""
    if rows and _holds_units(rows[0]):
        units = dict(enumerate(cell.strip("()[]") for cell in rows.pop(0).cells))
        headers |= {n: f"{headers[n]} ({units[i]})" for n, i in first.items() if units.get(i)}
    if rows and header_key(next(filter(None, rows[-1].cells))) in _TOTALS:
        rows.pop()
    table = Table(path, rows, first, headers, delimiter, sheet.rows[:at])
    refuse_overflow(table, len(header.cells))
    return table


def _holds_units(row: Row) -> bool:
    cells = [unicodedata.normalize("NFKC", cell).lower() for cell in row.cells]
    units = [cell for cell in cells if _UNIT.fullmatch(cell) and not re.match(r".\d{1,3}\W", cell)]
    if set(cells) <= {"", "-"}:
        return True
    return bool(units) and not any(re.search(r"\d", cell) for cell in cells if cell not in units)


def _comment(row: Row) -> bool:
    # "#12" with values beside it is a name, and "#a04030" is a colour.
    first = row.cells[0]
    lone = len(row.cells) == 1 and not re.fullmatch(r"#\w{3,8}", first)
    return first.startswith("# ") or (lone and first.startswith("#"))


def refuse_overflow(table: Table, width: int) -> None:
    """A comma or a space that was meant as part of a value shifts every cell after it."""
    if table.delimiter not in (",", " "):
        return
    for index, row in enumerate(table.rows):
        if len(row.cells) > width and any(re.search(r"\d", cell) for cell in row.cells[1:]):
            cause = "a decimal comma" if table.delimiter == "," else "a space"
            raise table.error(
                index,
                f"has {len(row.cells)} values for {width} columns, perhaps from {cause} within a "
                "value. Put such values in quotes, or separate the columns with semicolons.",
            )
