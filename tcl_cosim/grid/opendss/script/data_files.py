"""Numbers and names that a script keeps in other files, written into its commands."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ....errors import InputError
from .lines import Parameter, parameters, text_of

Read = Callable[[str], bytes]
Rows = list[list[str]]
_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}
_SAFE_CELL = re.compile(r"[\w.+\-#$%&]+")
_PLAIN_ROW = re.compile(r"[\w.+\-]+(?:,[\w.+\-]+)*")
_CURVES = {"loadshape": ("mult", "pmult"), "tshape": ("temp",), "xycurve": ()}
"""The classes that read files, and their lists that shorten `npts` when a file runs out."""


def rows_of(content: bytes) -> Rows:
    """The cells of each line of a data file. A blank line gives an empty row."""
    return [
        line.split(",") if _PLAIN_ROW.fullmatch(line) else [cell.value for cell in parameters(line)]
        for line in text_of(content).rstrip().split("\n")
    ]


def inlined(parameter: Parameter, read: Read, most: int | None = None) -> Parameter:
    """A value such as `(file=x.csv, col=2)` as the list itself. OpenDSS is left no file to open.

    A curve gives `most`, its number of points. Its rows go by their position, so none may be blank.
    """
    if "=" not in parameter.value:
        return parameter
    source, *options = parameters(parameter.value) or [Parameter("", "")]
    if source.name in _BINARY:
        return _column(parameter.name, _binary_rows(source, read, 1)[:most], 0)
    if source.name != "file":
        raise InputError(f"{parameter.name} has an = in its value. Check its brackets and quotes.")
    column = next((option.value for option in options if option.name.startswith("c")), "1")
    header = any(option.name[:1] == "h" and option.value[:1].lower() in "yt" for option in options)
    if not column.isdecimal() or not int(column):
        raise InputError(f"col={column:.20} is no column. Count them from 1.")
    rows = rows_of(read(source.value))[header:]
    return _column(
        parameter.name, rows[:most] if most else list(filter(None, rows)), int(column) - 1
    )


@dataclass(frozen=True)
class _Layout:
    """A curve's `npts`, and whether its file has the hour before each value."""

    points: int | None = None
    timed: bool = False


class DataFiles:
    """Reads a property's file as OpenDSS would, which depends on the properties before it."""

    def __init__(self) -> None:
        self._layouts: dict[tuple[str, str], _Layout] = {}

    def expanded(
        self, target: tuple[str, str], parameter: Parameter, names_file: bool, read: Read
    ) -> list[Parameter]:
        """The properties that `parameter` stands for. `names_file` if its value is a path."""
        kind, name = key = target[0], target[1].lower()
        if kind not in _CURVES:
            if names_file:
                raise InputError(f"{parameter.name} is not read here. Give the list as (file=...).")
            return [inlined(parameter, read)]
        layout = self._layouts[key] = self._after(kind, name, parameter)
        if names_file:
            lists = _lists_in_file(kind, parameter, layout, read)
        else:
            lists = [inlined(parameter, read, layout.points)]
            if lists[0] is parameter or parameter.name not in _CURVES[kind] or not layout.points:
                return lists
        # A list that is written out would be padded with zeros, but a short file ends the curve.
        points = len(lists[0].value.split())
        self._layouts[key] = replace(layout, points=points)
        return [Parameter("npts", str(points)), *lists]

    def _after(self, kind: str, name: str, parameter: Parameter) -> _Layout:
        layout = self._layouts.get((kind, name), _Layout())
        if parameter.name == "like":
            return self._layouts.get((kind, parameter.value.lower()), layout)
        if parameter.name == "npts":
            return replace(layout, points=round(number_in(parameter.value) or 0) or None)
        if parameter.name == "hour" or parameter.name.endswith("interval"):
            return replace(
                layout, timed=parameter.name == "hour" or number_in(parameter.value) == 0
            )
        return layout


def number_in(text: str) -> float | None:
    """A plain number, or None for an expression and for what OpenDSS will refuse."""
    try:
        return number if 0 <= (number := float(text)) < 1e9 else None
    except ValueError:
        return None


def _lists_in_file(kind: str, parameter: Parameter, layout: _Layout, read: Read) -> list[Parameter]:
    names = ["xarray", "yarray"]
    if kind != "xycurve":
        names = ["hour"] * layout.timed + [_CURVES[kind][0]]
        names += ["qmult"] * (parameter.name == "pqcsvfile")
    binary = parameter.name in _BINARY
    rows = _binary_rows(parameter, read, len(names)) if binary else rows_of(read(parameter.value))
    return [_column(name, rows[: layout.points], k) for k, name in enumerate(names)]


def _binary_rows(source: Parameter, read: Read, width: int) -> Rows:
    content, kind = read(source.value), np.dtype(_BINARY[source.name])
    numbers = np.frombuffer(content, kind, len(content) // (width * kind.itemsize) * width)
    return [list(map(repr, row)) for row in numbers.reshape(-1, width).tolist()]


def _column(name: str, rows: Rows, column: int) -> Parameter:
    for number, row in enumerate(rows, 1):
        if column >= len(row):
            raise InputError(
                f"row {number} of the file for {name} has no column {column + 1}. Fill it in."
            )
        if not _SAFE_CELL.fullmatch(row[column]):
            raise InputError(
                f"row {number} of the file for {name} is no number or name. Correct it."
            )
    return Parameter(name, " ".join(row[column] for row in rows), "[")
