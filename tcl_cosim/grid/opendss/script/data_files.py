"""Numbers and names that a script keeps in other files, written into its commands."""

import re
from collections.abc import Callable

import numpy as np

from ....errors import InputError
from ....series.step1_bytes import decode
from .tokens import Parameter, parameters

Read = Callable[[str], bytes]
_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}
_SAFE_CELL = re.compile(r"[\w.+\-#$%&]+")


def rows_of(content: bytes) -> list[list[str]]:
    rows = ([own.value for own in parameters(line)] for line in decode(content).split("\n"))
    return [row for row in rows if row]


def inlined(given: Parameter, read: Read) -> Parameter:
    """A value such as `(file=x.csv, col=2)` as the list itself. OpenDSS is left no file to open."""
    if "=" not in given.value:
        return given
    source, *options = parameters(given.value) or [Parameter("", "")]
    if source.name in _BINARY:
        content = read(source.value)
        size = np.dtype(_BINARY[source.name]).itemsize
        numbers = np.frombuffer(content, _BINARY[source.name], len(content) // size)
        return _listed(given.name, [repr(number) for number in numbers.tolist()])
    if source.name != "file":
        raise InputError(f"{given.name} has an = in its value. Check its brackets and quotes.")
    column = next((own.value for own in options if own.name.startswith("c")), "1")
    header = any(own.name[:1] == "h" and own.value[:1].lower() in "yt" for own in options)
    if not column.isdecimal() or not int(column):
        raise InputError(f"col={column:.20} is no column. Count them from 1.")
    return _column(given.name, rows_of(read(source.value))[header:], int(column) - 1)


def from_csv(kind: str, given: Parameter, read: Read) -> list[Parameter]:
    """The properties that a curve's or a shape's file stands for."""
    columns = {
        ("xycurve", "csvfile"): {"xarray": 0, "yarray": 1},
        ("loadshape", "csvfile"): {"mult": -1},
        ("loadshape", "pqcsvfile"): {"mult": -2, "qmult": -1},
    }.get((kind, given.name))
    if columns is None:
        raise InputError(f"{given.name} is not read here. Give the list as (file=...) instead.")
    rows = rows_of(read(given.value))
    lists = [_column(name, rows, column) for name, column in columns.items()]
    return [Parameter("npts", str(len(rows))), *lists]


def _column(name: str, rows: list[list[str]], column: int) -> Parameter:
    if any(not -len(row) <= column < len(row) for row in rows):
        raise InputError(f"the file for {name} has too few columns in some row. Fill it in.")
    return _listed(name, [row[column] for row in rows])


def _listed(name: str, cells: list[str]) -> Parameter:
    if odd := [row for row, cell in enumerate(cells, 1) if not _SAFE_CELL.fullmatch(cell)]:
        raise InputError(f"row {odd[0]} of the file for {name} is no number or name. Correct it.")
    return Parameter(name, " ".join(cells), "[")
