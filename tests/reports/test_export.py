import csv

import geopandas as gpd
import openpyxl
import pandas as pd
import pytest
from shapely import MultiPolygon, box

from pvassets.errors import ProductError, SettingsError
from pvassets.reports import export
from pvassets.reports.export import export_tables

IDS = ["007", "=1+1", "@SUM(A1)", "#N/A", "-12", 'Peñón, "B"\nrear']
SHAPES = [box(0, 0, 1, 1)] * 5 + [MultiPolygon([box(0, 0, 1, 1), box(2, 2, 3, 3)])]
ROOFS = gpd.GeoDataFrame({"id": IDS, "kwp": [-1.5, None, 2, 3, 4, 5]}, geometry=SHAPES, crs=25830)
TABLES = {"roofs": ROOFS, "none": ROOFS[:0], "totals": pd.DataFrame({"clear_sky": [True]})}


def test_a_geopackage_has_a_layer_for_each_table_and_none_from_before(tmp_path):
    export_tables({"old": ROOFS}, tmp_path, "city", ["gpkg"])
    (path,) = export_tables(TABLES, tmp_path, "city", ["gpkg"])
    assert list(tmp_path.iterdir()) == [path]
    assert set(gpd.list_layers(path)["name"]) == set(TABLES)
    found = gpd.read_file(path, layer="roofs")
    assert (list(found["id"]), found.crs.to_epsg(), found.area.sum()) == (IDS, 25830, 7)


def test_a_workbook_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    odd = pd.DataFrame({"time": pd.to_datetime(["2024-06-01T12:00Z"]), "text": ["bell\a"]})
    (path,) = export_tables(TABLES | {"a/b" * 20: odd}, tmp_path, "city", ["xlsx"])
    book = openpyxl.load_workbook(path)
    assert [(cell.value, cell.data_type) for cell in book["roofs"]["A"][1:]] == [
        (i, "s") for i in IDS
    ]
    assert [cell.value for cell in book["roofs"]["B"][:3]] == ["kwp", -1.5, None]
    assert list(book["none"].values) == [("id", "kwp")]
    assert list(book.worksheets[3].values)[1] == ("2024-06-01T12:00:00+00:00", "bell\ufffd")


def test_a_table_too_long_for_a_sheet_goes_on_in_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_SHEET_ROWS", 4)
    (path,) = export_tables({"roofs": ROOFS}, tmp_path, "city", ["xlsx"])
    found = {sheet.title: [cell.value for cell in sheet["A"]] for sheet in openpyxl.open(path)}
    assert found == {"roofs": ["id", *IDS[:3]], "roofs (2)": ["id", *IDS[3:]]}


def test_csv_holds_no_formula(tmp_path):
    roofs, none, _ = export_tables(TABLES, tmp_path, "city", ["csv"])
    with roofs.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["id"] for row in rows] == ["007", "'=1+1", "'@SUM(A1)", *IDS[3:]]
    assert rows[0]["kwp"] == "-1.5"
    assert none.read_bytes() == b"id,kwp\r\n"
    assert list(ROOFS["id"]) == IDS


def test_a_failed_export_leaves_the_earlier_one_whole(tmp_path, monkeypatch):
    (path,) = export_tables({"roofs": ROOFS}, tmp_path, "city", ["csv"])
    before = path.read_bytes()

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(export, "_write_xlsx", full_disk)
    with pytest.raises(ProductError, match="No space left"):
        export_tables({"roofs": ROOFS[:1]}, tmp_path, "city", ["csv", "xlsx"])
    with pytest.raises(SettingsError, match="no format 'xls'"):
        export_tables({"roofs": ROOFS[:1]}, tmp_path, "city", ["csv", "xls"])
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before
