"""`tcl_cosim.fit`: from the records of a house to its file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from ..basics.keys import checked
from ..errors import InputError, listing, located
from ..fitting.house_fit import HouseFit, fit_house
from ..fitting.house_text import MARK, house_text
from ..fitting.keys import FitKeys
from ..fitting.trace import read_trace
from ..report.fit_page import fit_page
from ..report.rendering import render
from ..results.folder import write_atomically
from ..series.step1_bytes import read_file
from ..study.observer import Observer

File = str | PathLike[str]


@dataclass(frozen=True)
class FittedHouse:
    """`keys` are an ensemble's, and `errors` are those on days left out."""

    keys: dict[str, Any]
    errors: dict[str, float]
    warnings: list[str]


def fit(trace: File | Sequence[File], out: File | None = None, **keys: Any) -> FittedHouse:
    """Fit a house to one or more records of it. docs/houses.md lists the `keys`.

    With `out`, it writes the house's file there, and a page of plots beside it.
    """
    traces = list(trace) if isinstance(trace, Sequence) and not isinstance(trace, str) else [trace]
    found = fit_observed(traces, out, keys, Observer())
    values = {name: value for name, (value, _) in found.entries.items()}
    return FittedHouse(values, found.validation.errors, found.remarks)


def fit_observed(
    files: Sequence[File], out: File | None, given: Mapping[str, Any], observer: Observer
) -> HouseFit:
    keys, traces = checked(FitKeys, given, "fit"), []
    if not files or not all(isinstance(file, str | PathLike) for file in files):
        raise InputError("fit: give the path of a record, or a list of them.")
    house = None if out is None else _free(Path(out).expanduser())
    for file in files:
        content = read_file(Path(file).expanduser())
        with located(str(file)):
            traces.append(read_trace(Path(file).name, content, keys))
    with located(listing(files)):
        found = fit_house(traces, keys)
    if house:
        try:
            house.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(page_beside(house), render(fit_page(found, house.name)))
            write_atomically(house, house_text(found))
        except OSError as error:
            raise InputError(f"cannot write {house}: {error.strerror}. Give another.") from None
    observer.remark(*found.remarks)
    return found


def page_beside(house: Path) -> Path:
    return house.with_suffix(".html")


def _free(house: Path) -> Path:
    """Only an earlier fit's files may be replaced."""
    if house.suffix.casefold() != ".toml":
        raise InputError(f"{house} must end in .toml. Give a name such as house.toml.")
    for path in (house, page_beside(house)):
        if path.exists() and MARK.encode() not in read_file(path):
            raise InputError(f"{path} exists, and no fit wrote it. Give another name.")
    return house
