"""The ways in which people and spreadsheets save one and the same table."""

import csv
import datetime as dt
import io
import re
from contextlib import suppress

import openpyxl

_DECIMAL = re.compile(r"(?<=\d)\.(?=\d+$)")
_STAMP = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d")


def rows_of(sample):
    return list(csv.reader(io.StringIO(sample.text)))


def text(rows, delimiter=",", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, **options).writerows(rows)
    return out.getvalue()


def each(rows, change):
    return [[change(cell) for cell in row] for row in rows]


def commas(rows):
    return each(rows, lambda cell: _DECIMAL.sub(",", cell))


def padded(rows):
    width = max(map(len, rows))
    return [row + [""] * (width - len(row)) for row in rows]


def headers(sample, change):
    rows = rows_of(sample)
    return each(rows[: sample.heading], change) + rows[sample.heading :]


def titled(rows):
    return [["Informe del año"], ["Exported by", "José"], [], *rows]


def spaced(rows):
    return [[], *(line for row in rows for line in (row, [""] * len(row))), []]


def dated(rows, form):
    def spelt(cell):
        return dt.datetime.fromisoformat(cell).strftime(form) if _STAMP.fullmatch(cell) else cell

    return each(rows, spelt)


def workbook(rows, typed=True):
    """As a spreadsheet stores what it opened: numbers, dates and times each as such."""

    def stored(cell):
        for read in (
            float,
            lambda cell: dt.datetime.strptime(cell, "%Y-%m-%d %H:%M:%S"),
            lambda cell: dt.datetime.strptime(cell, "%m/%d/%Y"),
            lambda cell: dt.datetime.strptime(cell, "%H:%M").time(),
        ):
            with suppress(ValueError):
                return read(cell) if typed else cell
        return cell

    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in each(rows, stored):
        book.active.append(row)
    book.save(out)
    return out.getvalue()


def _encoded(encoding):
    return lambda sample: text(rows_of(sample)).encode(encoding)


def _dated(form):
    return lambda sample: text(dated(rows_of(sample), form)).encode()


def _all_at_once(sample):
    rows = dated(commas(headers(sample, str.upper)), "%d.%m.%Y %H:%M")
    return text(padded(titled(spaced(rows))), ";").encode("cp1252")


FORMS = {
    **{
        name: _encoded(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "semicolons": lambda s: text(rows_of(s), ";").encode(),
    "decimal commas": lambda s: text(padded(commas(rows_of(s))), ";").encode(),
    "quoted decimal commas": lambda s: text(commas(rows_of(s)), quoting=csv.QUOTE_ALL).encode(),
    "tabs": lambda s: text(rows_of(s), "\t").encode(),
    "unicode text": lambda s: text(padded(commas(rows_of(s))), "\t").encode("utf-16"),
    "sep line": lambda s: ("sep=;\r\n" + text(commas(rows_of(s)), ";")).encode(),
    "padded": lambda s: text(padded(rows_of(s))).encode(),
    "old mac": lambda s: text(rows_of(s), lineterminator="\r").encode(),
    "upper case": lambda s: text(headers(s, str.upper)).encode(),
    "lower case": lambda s: text(headers(s, str.lower)).encode(),
    "titles": lambda s: text(titled(rows_of(s))).encode(),
    "empty rows": lambda s: text(spaced(rows_of(s))).encode(),
    "day first": _dated("%d/%m/%Y %H:%M"),
    "month first": _dated("%m/%d/%y %I:%M %p"),
    "dots": _dated("%d.%m.%Y %H:%M:%S"),
    "month's name": _dated("%d-%b-%Y %H:%M"),
    "offset": _dated("%Y-%m-%dT%H:%M:%S+01:00"),
    "xlsx": lambda s: workbook(rows_of(s)),
    "xlsx of text": lambda s: workbook(titled(commas(rows_of(s))), typed=False),
    "xlsx in one column": lambda s: workbook([[x] for x in s.text.splitlines()], typed=False),
    "all at once": _all_at_once,
}
"""Each gives a sample's bytes."""

_SPLINTERS = (
    *(bytes([mark]) for mark in b'\n,;\t "#-.:/0\0\xff'),
    *(b"1e308", b"-1e999", b"nan", b"0000", b"9999", b"24:00", b"PM", b"Z", b"+14:00", b"UTC+99"),
    *(figure.encode() for figure in "²٣①"),
    b"9" * 30,
)


def mutated(data, dice):
    """The bytes after a few cuts, repeats, flips and insertions."""
    data = bytearray(data)
    for _ in range(dice.randint(1, 4)):
        at, length = dice.randrange(len(data) + 1), dice.choice((0, 1, 1, 2, 4, 12, 60))
        start = dice.randrange(len(data) + 1)
        data[at : at + length] = dice.choice(
            (b"", dice.randbytes(1), data[start : start + 30], *dice.sample(_SPLINTERS, 3))
        )
    return bytes(data[: dice.randrange(len(data) + 1)] if dice.random() < 0.1 else data)
