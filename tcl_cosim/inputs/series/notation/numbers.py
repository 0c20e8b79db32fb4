"""Reads numbers as people write them, deciding the decimal mark from evidence."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np

from ....common.arrays import Array
from ....errors import InputError

_MISSING = {"", "-", "--", "---", "–", "—", ".", "?", "m", "na", "n/a", "n.a.", "n/e", "nan"}
_MISSING |= {"null", "none", "missing", "#n/a", "#nv"}
_DECORATION = re.compile(r"[\s'’$€£¥]")
_NOT_PLAIN = re.compile(r"[^0-9.-]")
_MINUS = str.maketrans("−–", "--")
_FORM = {
    ".": re.compile(r"[+-]?(\d+\.?\d*|\.\d+|[1-9]\d{0,2}(,\d{3})+(\.\d*)?)(e[+-]?\d+)?", re.I),
    ",": re.compile(r"[+-]?(\d+,?\d*|,\d+|[1-9]\d{0,2}(\.\d{3})+(,\d*)?)(e[+-]?\d+)?", re.I),
}


class TypedNumber(str):
    """A workbook's numeric cell, whose decimal mark is not in doubt."""


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def _bare(cell: str) -> str:
    text = _DECORATION.sub("", cell).translate(_MINUS)
    if text[:1] == "(" and text[-1:] == ")":
        return "-" + text[1:-1]
    return "-" + text[:-1] if text[-1:] == "-" else text


def _marks(cell: str) -> set[str]:
    """The decimal marks under which `cell` is a number."""
    text = _bare(cell).removesuffix("%")
    return {mark for mark, form in _FORM.items() if form.fullmatch(text)}


def is_number(cell: str) -> bool:
    return bool(_marks(cell))


def marks_shown(cells: Iterable[str]) -> dict[str, str]:
    """For each decimal mark, a cell that makes sense only with it."""
    found: dict[str, str] = {}
    for cell in dict.fromkeys(cell for cell in cells if type(cell) is not TypedNumber):
        if ("." in cell or "," in cell) and len(marks := _marks(cell)) == 1:
            found.setdefault(marks.pop(), cell)
    return found


def decimal_mark(cells: Sequence[str], elsewhere: Callable[[], set[str]], delimiter: str) -> str:
    """The mark that `cells` show, or else the one that the table shows `elsewhere`."""
    if "," not in "".join(cells) and list(marks_shown(cells[:50])) == ["."]:
        return "."
    shown = marks_shown(cells)
    if len(shown) == 2:
        raise InputError(
            f"'{shown['.']}' has a decimal point and '{shown[',']}' a decimal comma. Use one of "
            "them."
        )
    if shown:
        return next(iter(shown))
    texts = (cell for cell in cells if type(cell) is not TypedNumber)
    doubtful = next((cell for cell in texts if re.search(r"\d[.,]\d", cell)), None)
    if doubtful is None or not is_number(doubtful):
        return "."
    if len(rest := elsewhere()) == 1:
        return next(iter(rest))
    if "." in doubtful and delimiter != ";":
        return "."
    raise InputError(
        f"the mark in '{doubtful}' could be a decimal mark or a thousands separator. "
        'Set decimal = "." or decimal = ",".'
    )


def parse_numbers(cells: Sequence[str], lines: Array, mark: str, in_percent: bool = False) -> Array:
    """The numbers in `cells`, with NaN for those that say they are missing.

    60% is 60 in a column that is `in_percent`, and 0.6 in any other.
    """
    if mark == "." and not _NOT_PLAIN.search("".join(cells)):
        with suppress(ValueError):
            values = np.array([cell or "nan" for cell in cells], dtype=float)
            if not np.isinf(values).any():
                return values
    values = np.empty(len(cells))
    known: dict[tuple[str, str], float] = {}
    for index, cell in enumerate(cells):
        key = cell, "." if type(cell) is TypedNumber else mark
        if key not in known:
            scale = 100 if cell.endswith("%") and not in_percent else 1
            known[key] = _parse(*key, lines[index]) / scale
        values[index] = known[key]
    return values


def _parse(cell: str, mark: str, line: int) -> float:
    if is_missing(cell):
        return np.nan
    text = _bare(cell).removesuffix("%")
    if _FORM[mark].fullmatch(text):
        value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        if np.isfinite(value):
            return value
    raise InputError(
        f"line {line}: '{cell:.40}' is not a number with '{mark}' as its decimal mark. Correct it, "
        "or leave the cell empty if the value is missing."
    )
