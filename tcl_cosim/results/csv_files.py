"""CSV files in which users' text stays text, in a spreadsheet and when read back."""

import csv
from collections.abc import Iterable
from datetime import tzinfo
from itertools import chain
from pathlib import Path
from typing import IO, Any, TextIO

import numpy as np
import pandas as pd

_RISKY = tuple("=+-@'\t\r\n")
_TEXT = {"policy", "ensemble", "name", "element", "violation", "metric", "cause", "world"}
_TEXT |= {"weather", "enrolment"}
_CODES = {"ansi_c84_1", "en_50160", "phase", "period"}
_TIMES = {"time", "first_time", "worst_time"}
_ROWS_AT_ONCE = 5000  # as Python's objects, they take several times their memory


def _guarded(value: object) -> object:
    """An apostrophe keeps a spreadsheet from reading text as a formula."""
    risky = isinstance(value, str) and (value.startswith(_RISKY) or value.lstrip()[:1] == "=")
    return f"'{value}" if risky else value


def append_csv(path: Path, table: pd.DataFrame) -> None:
    """Add rows to the file, which gets a header if it is new. pandas takes three times as long."""
    new = not path.exists()
    with path.open("a", encoding="utf-8", newline="") as file:
        for first in range(0, len(table) or 1, _ROWS_AT_ONCE):
            _write_rows(file, table.iloc[first : first + _ROWS_AT_ONCE], new and not first)


def _write_rows(file: TextIO, table: pd.DataFrame, with_header: bool) -> None:
    columns, returns = [], False
    for name, column in table.items():
        if name in _TIMES:
            times = pd.DatetimeIndex(column).to_pydatetime()
            cells = np.array([time.isoformat() for time in times], dtype=object)
        else:
            shown = column.astype(str) if column.dtype.kind in "mM" else column
            cells = shown.to_numpy(dtype=object, copy=True)
        if column.dtype.kind == "O":
            texts = [value for value in column.unique() if isinstance(value, str)]
            returns |= any("\r" in text for text in texts)
            if any(_guarded(text) != text for text in texts):
                cells[:] = [*map(_guarded, cells)]
        cells[pd.isna(column.array)] = ""
        columns.append(cells.tolist())
    # Python quotes a carriage return of its own accord only if the lines end in one.
    quoting: Any = csv.QUOTE_NONNUMERIC if returns else csv.QUOTE_MINIMAL
    writer = csv.writer(file, lineterminator="\n", quoting=quoting)
    writer.writerows(chain([table.columns] * with_header, zip(*columns, strict=True)))


def parse_csv(file: IO[bytes], zone: tzinfo | None, also_text: Iterable[str] = ()) -> pd.DataFrame:
    header = pd.read_csv(file, nrows=0).columns
    file.seek(0)
    text = [name for name in header if name in {*_TEXT, *_CODES, *also_text}]
    table = pd.read_csv(
        file,
        dtype=dict.fromkeys(text, str),
        keep_default_na=False,
        na_values={name: [""] for name in header if name not in text},
        float_precision="round_trip",
    )
    for name in text:
        table[name] = table[name].str.removeprefix("'")
    for name in _TIMES.intersection(header):
        times = pd.to_datetime(table[name], format="ISO8601", utc=zone is not None)
        table[name] = (times.dt.tz_convert(zone) if zone else times).dt.as_unit("ns")
    return table
