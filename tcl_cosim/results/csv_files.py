"""CSV files in which users' text stays text, in a spreadsheet and when read back."""

import csv
import io
from collections.abc import Iterable
from datetime import tzinfo
from pathlib import Path

import pandas as pd

_RISKY = tuple("=+-@'\t\r\n")
_TEXT = {"policy", "ensemble", "name", "element", "violation", "metric", "cause", "world"}
_TEXT |= {"weather", "enrolment"}
_CODES = {"ansi_c84_1", "en_50160", "phase", "period"}
_TIMES = {"time", "first_time", "worst_time"}


def _guarded(value: object) -> object:
    """An apostrophe keeps a spreadsheet from reading text as a formula."""
    risky = isinstance(value, str) and (value.startswith(_RISKY) or value.lstrip()[:1] == "=")
    return f"'{value}" if risky else value


def append_csv(path: Path, table: pd.DataFrame) -> None:
    """Add rows to the file, which gets a header if it is new."""
    table, quoting = table.copy(), csv.QUOTE_MINIMAL
    for name, column in table.items():
        if name in _TIMES:
            table[name] = [time.isoformat() if pd.notna(time) else "" for time in column]
        elif not pd.api.types.is_numeric_dtype(column):
            table[name] = column.map(_guarded)
            # Python quotes a carriage return of its own accord only if the lines end in one.
            if any("\r" in str(value) for value in column.unique()):
                quoting = csv.QUOTE_NONNUMERIC
    layout = {"index": False, "lineterminator": "\n", "quoting": quoting}
    table.to_csv(path, mode="a", header=not path.exists(), **layout)


def parse_csv(content: bytes, zone: tzinfo | None, also_text: Iterable[str] = ()) -> pd.DataFrame:
    header = pd.read_csv(io.BytesIO(content), nrows=0).columns
    text = [name for name in header if name in {*_TEXT, *_CODES, *also_text}]
    table = pd.read_csv(
        io.BytesIO(content),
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
