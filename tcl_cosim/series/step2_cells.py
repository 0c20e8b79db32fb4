"""Turns the bytes of a CSV, TSV or xlsx file into rows of text."""

import csv
import datetime as dt
import io
import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .notation.numbers import TypedNumber
from .step1_bytes import MAX_FILE_BYTES, decode, open_zip

_MAX_ROWS = 5_000_000


@dataclass(frozen=True)
class Sheet:
    """Rows that are not blank, each with its line number, and without trailing empty cells."""

    name: str
    lines: list[int]
    rows: list[list[str]]
    delimiter: str


def read_sheets(content: bytes) -> list[Sheet]:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or protected Excel file. Save it as xlsx or CSV.")
    if content.startswith(b"\x1f\x8b"):
        raise InputError("this is a gzip file. Unpack it first.")
    if not content.startswith(b"PK\x03\x04"):
        return [_text_sheet(decode(content))]
    archive = open_zip(content)
    if "xl/workbook.xml" in archive.namelist():
        return _workbook_sheets(content)
    members = archive.infolist()
    if len(members) != 1 or members[0].file_size > MAX_FILE_BYTES:
        raise InputError("this archive does not hold just one table. Unpack it, or save as xlsx.")
    try:
        unpacked = archive.read(members[0])
    except Exception as error:  # each compression method has errors of its own
        raise InputError(f"this archive cannot be unpacked ({error}). Unpack it first.") from None
    return [_text_sheet(decode(unpacked))]


def _text_sheet(text: str, name: str = "") -> Sheet:
    if text.count("\n") > _MAX_ROWS:
        raise InputError(f"it has more than {_MAX_ROWS:,} rows. Cut it down to the study's period.")
    delimiter = _delimiter(text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return _sheet(name, [(reader.line_num, row) for row in reader], delimiter)
    except csv.Error as error:
        raise InputError(
            f"line {reader.line_num} is not a table's row ({error}). Look for an unclosed quote."
        ) from None


def _delimiter(text: str) -> str:
    """Commas come last, since they also serve as decimal marks."""
    lines = [line for line in text[:200_000].split("\n")[:200] if line.strip()]
    for delimiter in "\t;|":
        counts = Counter(line.count(delimiter) > 0 for line in lines)
        if counts[True] >= max(counts[False], 1):
            return delimiter
    return ","


def _sheet(name: str, numbered: list[tuple[int, list[str]]], delimiter: str) -> Sheet:
    lines, rows = [], []
    for line, cells in numbered:
        row = [cell if type(cell) is TypedNumber else _trim(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        if row:
            lines.append(line)
            rows.append(row)
    return Sheet(name, lines, rows, delimiter)


def _trim(cell: str) -> str:
    """A cell without spaces, nor the marks that make a spreadsheet keep it as text."""
    cell = cell.strip().strip("\u200b")
    if cell[:2] == '="' and cell[-1] == '"':
        return cell[2:-1]
    return cell.strip("'")


def _workbook_sheets(content: bytes) -> list[Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = [_worksheet(sheet) for sheet in book.worksheets]
    except Exception as error:  # openpyxl reports damage with many kinds of error
        raise InputError(f"this workbook cannot be read ({error}). Save it again.") from None
    return sheets


def _worksheet(sheet: Any) -> Sheet:
    sheet.reset_dimensions()  # some exporters state a wrong size
    rows = [[_cell_text(value) for value in row] for row in sheet.iter_rows(values_only=True)]
    if all(not any(row[1:]) for row in rows):  # a CSV file opened with the wrong delimiter
        return _text_sheet("\n".join(row[0] if row else "" for row in rows), sheet.title)
    return _sheet(sheet.title, list(enumerate(rows, start=1)), "")


def _cell_text(value: Any) -> str:
    if isinstance(value, dt.datetime):
        return f"{value + dt.timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return TypedNumber(value)
    return "" if value is None else str(value)
