"""Reads an ensemble's `home_table`: a row for each home, with its bus and its own numbers."""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from ...common.arrays import Array
from ...common.keys import explain, fold
from ...errors import InputError, listing, located
from ..series.keys import SeriesKeys
from ..series.notation.numbers import decimal_mark, is_missing, marks_shown, parse_numbers
from ..series.step1_bytes import InputFiles
from ..series.step2_cells.reading import read_sheets
from ..series.step2_cells.sheet import Sheet
from .keys import ENSEMBLE_KEYS, EnsembleKeys

_BUS = "bus"
_NO_HOME = re.compile(r"#(?!\d)|(grand )?(total|sum|mean|average)s?:?$", re.I)  # by its first cell
_SCANNED_ROWS = 50
_NEAR = 0.8  # a header that is this like a key is taken for a slip, and not for a note


@dataclass(frozen=True)
class HomeTable:
    """A table of homes, each on one of the file's `lines`.

    Attributes:
        by_home: The columns that differ from home to home, with NaN in an empty cell.
        for_all: The keys that it gives the ensemble: size, buses, and each full column's mean.
        bus_of_unit: Points into those buses, if it has any.
    """

    lines: Array
    by_home: dict[str, Array]
    for_all: dict[str, Any]
    bus_of_unit: Array | None
    understood: dict[str, str]


def read_home_table(name: str, files: InputFiles, kind: type[EnsembleKeys]) -> HomeTable:
    """`kind` has the keys of the ensemble's device."""
    with located("home_table"):
        content = files.read(name)
    with located(f"home_table: {name}"):
        sheet, first = _find_header(read_sheets(content, SeriesKeys(file=name)))
        header = sheet.rows[first]
        keys = [_key_of(cell, kind) for cell in header]
        rows = sheet.rows.take(slice(first + 1, None))
        rows = rows.take(
            np.flatnonzero([row != header and not _NO_HOME.match(row[0]) for row in rows])
        )
        if not len(rows):
            raise InputError("it has no row under its header. Add one for each home.")
        if (wide := rows.widths > len(header)).any():
            raise InputError(
                f"line {rows.lines[wide.argmax()]} has more cells than the header. Name every "
                "column, and quote numbers that hold the delimiter."
            )
        if twice := [key for key in filter(None, keys) if keys.count(key) > 1]:
            raise InputError(f"it has two columns for {twice[0]}. Remove one.")
        cells = {key: rows.column(column) for column, key in enumerate(keys) if key}
        for_all: dict[str, Any] = {"units": len(rows)}
        bus_of_unit = None
        if _BUS in cells:
            bus_of_unit, for_all["buses"] = _buses(cells.pop(_BUS), rows.lines)
            for_all["counts"] = np.bincount(bus_of_unit).tolist()
        marks = set(marks_shown(cell for column in cells.values() for cell in column[:500]))
        by_home = {}
        for key, column in cells.items():
            with located(key):
                mark = decimal_mark(column, lambda: marks, sheet.delimiter)
                values = _checked(kind, key, parse_numbers(column, rows.lines, mark), rows.lines)
            if not np.isnan(values).any():
                for_all[key] = float(values.mean() if np.ptp(values) else values[0])
            if key in kind.by_home_keys and not np.isnan(values).all():
                by_home[key] = values
    unused = [cell for cell, key in zip(header, keys, strict=True) if cell and not key]
    understood = {
        "source": f"{name}: {len(rows):,} homes",
        "column": listing(filter(None, keys), 30),
    }
    understood |= {"not used": listing(unused)} if unused else {}
    return HomeTable(rows.lines, by_home, for_all, bus_of_unit, understood)


def _as_key(cell: str) -> str:
    """A header as a key is written: `Rated (kW)` is rated_kw, and `Setpoint °C` setpoint_c."""
    return "_".join(re.findall(r"[a-z0-9]+", fold(cell).replace("/", " per ").replace("²", "2")))


def _find_header(sheets: list[Sheet]) -> tuple[Sheet, int]:
    """Of the rows that name a bus or a key, the first that names most. Titles may come before."""
    found = []
    for sheet in sheets:
        head = sheet.rows.head(_SCANNED_ROWS)
        named = [sum(_as_key(c) in (_BUS, *ENSEMBLE_KEYS) for c in row) for row in head]
        found += [(sheet, int(np.argmax(named)))] if any(named) else []
    if len(found) > 1:
        raise InputError(
            f"the sheets {listing(s.name for s, _ in found)} all list homes. Keep one."
        )
    if not found:
        raise InputError("no row names its columns. Add one with bus, and keys such as rated_kw.")
    return found[0]


def _key_of(cell: str, kind: type[EnsembleKeys]) -> str | None:
    """The key that a column gives, or None for a note such as an address."""
    key = _as_key(cell)
    if key == _BUS or key in kind.by_home_keys:
        return key
    if key in (
        "name",
        "house",
        "model",
        "units",
        "device",
    ):  # other things in a utility's records
        return None
    if key in kind.model_fields:
        if (
            "float" not in str(kind.model_fields[key].annotation)
            or "list" in str(kind.model_fields[key].annotation)
            or key == "share"
        ):
            raise InputError(
                f"'{cell}' cannot be a column. Give {key} in the ensemble, and make an ensemble "
                "for each of its values."
            )
        return key
    if key in ENSEMBLE_KEYS:
        raise InputError(f"the column '{cell}' is a key of another device. Remove it.")
    begun = [known for known in kind.by_home_keys if key and known.rpartition("_")[0] == key]
    if (
        near := begun
        or get_close_matches(key, [_BUS, *kind.by_home_keys], 1, _NEAR)
        or [_BUS] * key.startswith("bus_")
    ):
        raise InputError(
            f"the column '{cell}' is no key. Name it {near[0]}, in that key's unit, or remove it."
        )
    return None


def _buses(cells: list[str], lines: Array) -> tuple[Array, list[int | str]]:
    """Each home's place among the buses, and those. A whole number is an index, as in `buses`."""
    if missing := [line for cell, line in zip(cells, lines, strict=True) if is_missing(cell)]:
        raise InputError(f"line {missing[0]} has no bus. Give one, or remove that row.")
    labels = [re.sub(r"^(\d+)[.,]0*$", r"\1", cell) for cell in cells]
    place, _ = pd.factorize(np.array([*map(fold, labels)], dtype=object))
    firsts = [labels[row] for row in np.unique(place, return_index=True)[1]]
    return place, [int(t) if re.fullmatch(r"0|[1-9][0-9]{0,17}", t) else str(t) for t in firsts]


def _checked(kind: type[EnsembleKeys], key: str, values: Array, lines: Array) -> Array:
    """Refuses a value outside the key's range, and differing ones of a key that all homes share."""
    if np.isnan(values).all():
        return values
    for row in (np.nanargmin(values), np.nanargmax(values)):
        try:
            kind.model_validate({"units": 1, key: values[row]})
        except ValidationError as error:
            if any(problem["loc"] for problem in error.errors()):
                reason = explain(kind, error)[0].partition(": ")[2]
                raise InputError(f"line {lines[row]}: it {reason}") from None
    if key not in kind.by_home_keys and (other := values != values[0]).any():
        raise InputError(
            f"an ensemble's homes share this key, but line {lines[other.argmax()]} differs from "
            "the first or is empty. Make an ensemble for each value. These can differ: "
            f"{listing(kind.by_home_keys, 30)}."
        )
    return values
