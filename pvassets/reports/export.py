"""Tables as files for GIS programs and spreadsheets."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from pvassets.errors import ProductError, SettingsError

_SHEET_ROWS = 1_048_576
_SHEET_NAME = 31
_CELL_CHARACTERS = 32_767
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
# To Excel the _x0100_ of "tile_x0100_y0200" is one letter, unless it spans two runs of text.
_EXCEL_ESCAPE = re.compile("(?<=_)(?=x[0-9A-Fa-f]{4}_)")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")

Tables = Mapping[str, pd.DataFrame]


def export_tables(tables: Tables, folder: Path, name: str, formats: Sequence[str]) -> list[Path]:
    """Write `name`.gpkg (a layer a table), `name`.xlsx (a sheet a table), `name`-<table>.csv.

    Only the GeoPackage holds shapes. No file takes its place before all are written. In CSV, text
    that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    writers = {"gpkg": _write_gpkg, "xlsx": _write_xlsx, "csv": _write_csv}
    formats = list(dict.fromkeys(kind.lower() for kind in formats))
    if unknown := [kind for kind in formats if kind not in writers]:
        raise SettingsError(f"There is no format '{unknown[0]}'. Use {', '.join(writers)}.")
    if not tables:
        return []
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
            files = [
                path for kind in formats for path in writers[kind](tables, Path(scratch), name)
            ]
            return [path.replace(folder / path.name) for path in files]
    except OSError as error:
        raise ProductError(
            f"Cannot write the export in {folder} ({error.strerror or error}). Close any program "
            "that has its files open, or choose another folder."
        ) from None


def _without_shapes(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(table.loc[:, [str(kind) != "geometry" for kind in table.dtypes]])


def _write_gpkg(tables: Tables, folder: Path, name: str) -> list[Path]:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    path = folder / f"{name}.gpkg"
    for layer, table in tables.items():
        try:
            # Version 1.2 opens without a warning in the long-term releases of QGIS.
            pyogrio.write_dataframe(table, path, layer, "GPKG", dataset_options={"VERSION": "1.2"})
        except (DataLayerError, DataSourceError) as error:
            raise OSError(str(error)) from error
    return [path]


def inert(value: Any) -> Any:
    runs = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if runs else value


def inert_table(table: pd.DataFrame) -> pd.DataFrame:
    """For CSV: with an apostrophe before each text or header that a spreadsheet would run."""
    table = table.rename(columns=inert)
    for n, kind in enumerate(table.dtypes):
        if kind.kind == "O":
            table.isetitem(n, table.iloc[:, n].astype(object).map(inert).array)
    return table


def csv_text(table: pd.DataFrame, **options: Any) -> str:
    """As CSV that holds no formula, for standard output."""
    table = inert_table(table)
    text = str(table.to_csv(index=False, lineterminator="\n", **options))
    # A carriage return in a name is quoted only where lines end with one.
    return table.to_csv(index=False, lineterminator="\r\n", **options) if "\r" in text else text


def _write_csv(tables: Tables, folder: Path, name: str) -> list[Path]:
    paths = [folder / f"{name}-{title}.csv" for title in tables]
    for path, table in zip(paths, map(_without_shapes, tables.values()), strict=True):
        texts = table.select_dtypes(["object", "string", "category"])
        # Excel takes UTF-8 for what it is only after a mark, which some scripts trip over.
        plain = all(str(text).isascii() for text in {*texts.to_numpy().ravel(), *table.columns})
        inert_table(table).to_csv(
            path, index=False, encoding="utf-8" if plain else "utf-8-sig", lineterminator="\r\n"
        )
    return paths


def _write_xlsx(tables: Tables, folder: Path, name: str) -> list[Path]:
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    for title, table in tables.items():
        table = _without_shapes(table)
        for start in range(0, max(len(table), 1), _SHEET_ROWS - 1):
            sheet = book.create_sheet(_sheet_name(title, book.sheetnames))
            sheet.freeze_panes = "A2"
            for n, column in enumerate(table.columns, 1):
                sheet.column_dimensions[get_column_letter(n)].width = max(len(str(column)) + 3, 12)
            sheet.append([_cell(sheet, column) for column in table.columns])
            for row in table.iloc[start : start + _SHEET_ROWS - 1].itertuples(False, None):
                sheet.append([_cell(sheet, value) for value in row])
    book.save(path := folder / f"{name}.xlsx")
    return [path]


def _sheet_name(title: str, taken: list[str]) -> str:
    title = re.sub(r"[\[\]:*?/\\']", "_", title)
    name, count = title[:_SHEET_NAME], 1
    while name.casefold() in map(str.casefold, taken):
        count += 1
        name = f"{title[: _SHEET_NAME - 3 - len(str(count))]} ({count})"
    return name


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, pd.Timestamp) and value.tzinfo:
        # Excel's times have no zone.
        return value.isoformat()
    if not isinstance(value, str):
        return value
    text = _NOT_IN_XML.sub("\ufffd", value)[:_CELL_CHARACTERS]
    if len(runs := _EXCEL_ESCAPE.split(text)) > 1:
        from openpyxl.cell.rich_text import CellRichText

        return CellRichText(runs)
    if not text.startswith(("=", "#")):
        return text
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, text)
    cell.data_type, cell.quotePrefix = "s", True
    return cell
