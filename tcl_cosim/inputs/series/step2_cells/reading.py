"""Tells a file's kind from its first bytes, and reads its sheets.

Cells of xlsx, Parquet and JSON know whether they are numbers. `text.py` splits all other files.
"""

import datetime as dt
import io
import json
import re
import warnings
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain, repeat
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ....errors import InputError
from ..keys import SeriesKeys
from ..notation.numbers import TypedNumber
from ..step1_bytes import MAX_FILE_BYTES, decode, open_zip
from .sheet import MAX_CELLS, MAX_ROWS, PackedRows, Sheet, chosen_rows, left_out, pack, too_large
from .text import text_sheet

_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]]|\[\s*[-\d."][^\]\n]*,)')
_XML = re.compile(r"\s*<(\?xml|!doctype|!--|[^<>]+>[^<>]*(<[^<>]+>[^<>]*){0,20}</)", re.I)

_PERCENT_STYLE = re.compile(rb'%|numFmtId="(9|10)"')
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_BATCH_CELLS = 2**18


def read_sheets(content: bytes, keys: SeriesKeys) -> list[Sheet]:
    return [chosen_rows(sheet, keys) for sheet in _all_sheets(content, keys)]


def _all_sheets(content: bytes, keys: SeriesKeys) -> list[Sheet]:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or protected Excel file. Save it as xlsx or CSV.")
    if content.startswith(b"\x1f\x8b"):
        raise InputError("this is a gzip file. Unpack it first.")
    if content.startswith(b"PAR1") and b"\0" in content[:1000]:
        return [_parquet_sheet(content)]
    if content.startswith(b"PK\x03\x04"):
        archive = open_zip(content)
        if "xl/workbook.xml" in archive.namelist():
            return _workbook_sheets(content)
        members = archive.infolist()
        if len(members) != 1:
            raise InputError(
                "this archive does not hold just one table. Unpack it, or save as xlsx."
            )
        if members[0].file_size > MAX_FILE_BYTES:
            raise InputError(
                f"it unpacks to more than {MAX_FILE_BYTES // 2**20} MB. Cut it down to what the "
                "study needs."
            )
        try:
            content = archive.read(members[0])
        except Exception as error:  # each compression method has errors of its own
            raise InputError(
                f"this archive cannot be unpacked ({error}). Unpack it first."
            ) from None
    text = decode(content)
    if _XML.match(text[:10_000]):
        raise InputError(
            "this is XML or a web page, and neither is read. Download the table as CSV or xlsx, or "
            "read it with pandas and give that series in Python."
        )
    if _JSON.match(text[:10_000]):
        return _json_sheets(text)
    return [text_sheet(text, left_out=lambda line: left_out(line, keys))]


def _workbook_sheets(content: bytes) -> list[Sheet]:
    import openpyxl

    try:
        archive = open_zip(content)
        styles = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            percent = bool(_PERCENT_STYLE.search(styles))
            return [_worksheet(sheet, percent) for sheet in book.worksheets]
    except InputError:
        raise
    except Exception as error:  # openpyxl reports damage with many kinds of error
        raise InputError(f"this workbook cannot be read ({error}). Save it again.") from None


def _worksheet(sheet: Any, may_have_percent: bool) -> Sheet:
    sheet.reset_dimensions()  # some exporters state a wrong size
    rows = pack(enumerate(_worksheet_rows(sheet, may_have_percent), start=1), typed=True)
    if len(rows) and rows.widths.max() == 1:  # a CSV file opened with the wrong delimiter
        lines = dict(zip(rows.lines.tolist(), rows.column(0), strict=True))
        text = "\n".join(lines.get(line + 1, "") for line in range(max(lines)))
        return text_sheet(text, sheet.title)
    return Sheet(sheet.title, rows, "")


def _worksheet_rows(sheet: Any, may_have_percent: bool) -> Iterator[list[str]]:
    """openpyxl pads a row to its last styled cell, so only its plain values are quick to scan."""
    styled = sheet.iter_rows() if may_have_percent else repeat(None)
    for values, cells in zip(sheet.iter_rows(values_only=True), styled, strict=False):
        left, row = len(values) - values.count(None), list[str]()
        while left:
            value = values[len(row)]
            left -= value is not None
            text = _cell_text(value)
            if cells and type(text) is TypedNumber:
                text = _as_shown(text, cells[len(row)].number_format or "")
            row.append(text)
        yield row


def _as_shown(number: TypedNumber, number_format: str) -> TypedNumber:
    """A cell that shows 60% holds 0.6, unless the sign is only text in its format."""
    if "%" not in number_format:
        return number
    scaled = "%" in _LITERAL.sub("", number_format)
    return TypedNumber(f"{Decimal(number).scaleb(2 * scaled):f}%")


def _parquet_sheet(content: bytes) -> Sheet:
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        count, width = file.metadata.num_rows, len(file.schema_arrow)
        if count > MAX_ROWS or count * width > MAX_CELLS:
            raise too_large()
        return Sheet("", pack(enumerate(_parquet_rows(file), start=1), typed=True), "")
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError, LookupError) as error:
        raise InputError(
            f"this Parquet file cannot be read ({error!s:.200}). Save it again."
        ) from None


def _parquet_rows(file: pq.ParquetFile) -> Iterator[list[str]]:
    names = file.schema_arrow.names
    unnamed = [bool(re.fullmatch(r"__index_level_\d+__", name)) for name in names]
    order = sorted(range(len(names)), key=lambda column: not unnamed[column])  # as in a CSV file
    yield ["" if unnamed[column] else names[column] for column in order]
    for batch in file.iter_batches(max(_BATCH_CELLS // max(len(names), 1), 1)):
        columns = [map(_cell_text, _values(batch.column(column))) for column in order]
        yield from map(list, zip(*columns, strict=True))


def _values(column: pa.Array) -> list[Any]:
    if pa.types.is_floating(column.type):
        if column.type == pa.float32():  # or 0.1 comes out as 0.10000000149
            column = column.cast(pa.string()).cast(pa.float64())
        return column.to_numpy(zero_copy_only=False).tolist()
    return column.to_pylist()


def _json_sheets(text: str) -> list[Sheet]:
    """A sheet for each list of records, named by its keys. Other values are its titles."""
    try:
        try:
            found = _flattened({"": json.loads(text)})
        except json.JSONDecodeError as error:
            if not error.msg.startswith("Extra data"):
                raise
            found = {"": [json.loads(line) for line in text.split("\n") if line.strip()]}
        tables = {
            name: [_flattened(record) for record in value]
            for name, value in found.items()
            if isinstance(value, list) and value and all(isinstance(row, dict) for row in value)
        }
    except (ValueError, RecursionError) as error:
        raise InputError(f"this JSON cannot be read ({error!s:.200}). Download it again.") from None
    if not tables:
        raise InputError(
            'this is JSON, but holds no list of records such as [{"time": ..., "price": ...}]. '
            "Download the table as CSV, or read it with pandas and give that series in Python."
        )
    titles = [[key, str(value)] for key, value in found.items() if not isinstance(value, list)]
    return [Sheet(name, _packed_records(rows), "", titles) for name, rows in tables.items()]


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        inner = _flattened(value) if isinstance(value, dict) else {"": value}
        flat |= {f"{key} {name}".strip(): item for name, item in inner.items()}
    return flat


def _packed_records(records: list[dict[str, Any]]) -> PackedRows:
    """The names count as row 1."""
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(names) * len(records) > MAX_CELLS:
        raise too_large()
    rows = ([_cell_text(record.get(name)) for name in names] for record in records)
    return pack(enumerate(chain([names], rows), start=1), typed=True)


def _cell_text(value: Any) -> str:
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return TypedNumber(value) if value == value else ""
    if isinstance(value, dt.datetime):
        return f"{value + dt.timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}{value:%z}"
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if value is None else str(value)
