"""Reads a table's header: its names, a row of units under them, and the names of times."""

import re

from ...basics.keys import plain
from ..notation.numbers import is_number
from .table import unnamed

TIME_WORDS = re.compile(r"time|date|datum|zeit|stamp|mtu|fecha|period|opr_dt|epoch|utc|^day$")
HOUR_WORDS = r"hour(?! ?flag)|^he$|^hh$|\bhr\b|stunde|^hora$|^heure$"
_PARTS = {
    "year": r"year|yr|yy(yy)?|jahr|ann[ée]e|año|anno|jaar",
    "month": r"month|mo|mon|mth|mm|monat|mois|mes|mese|maand",
    "day": r"day|dy|dd|day of month|tag|jour|d[ií]a|giorno|dag",
    "day of year": r"doy|day of year|julian day|jday",
    "hour": r"(hour|hr|hh|he)( ?(of day|end(ing)?|begin(ning)?|start(ing)?|utc|gmt|lst))?|stunde|"
    r"heure|hora|ora|uur|time",
    "minute": r"minute|min|mn|mi|mm",
}
_UNIT_CELL = re.compile(
    r"[\[(].*[\])]|[°º]? ?[cfk]|deg(rees?)?[ _]?[cfkt]?|celsius|fahrenheit|kelvin|.*/ ?[mk]wh|"
    r"[gmk]?(wh?|va|varh?|v|a|j)|[-–%$€£¢]|p\.?u\.?|eur|usd|percent|[hk]?pa|mb(ar)?|[ck]?m|mph|"
    r"[a-z]{1,3}/[a-z]{1,2}\^?[23²³]?|[ymdhs]{2,4}([-/.: ]+[ymdhs]{2,4})*|hr?|yr|mo|dy|mn|sec",
    re.I,
)
_NO_UNIT = ("", "-", "–", "[-]", "(-)")
_STATISTICS = {"avg", "smp", "tot", "min", "max", "std"}  # a data logger's third row


def calendar_columns(names: list[str]) -> dict[str, int]:
    """Which column has each part of the date, if the names make one. `MM` may be two of them."""
    found: dict[str, int] = {}
    for column, name in enumerate(names):
        bare = re.sub(r"^# ?| ?[\[(].*", "", plain(name))
        fits = (part for part in _PARTS if part not in found and re.fullmatch(_PARTS[part], bare))
        if part := next(fits, None):
            found[part] = column
    dated = {"month", "day"} <= set(found) or {"year", "day of year"} <= set(found)
    return found if dated and "hour" in found else {}


def read_header(above: list[list[str]], first_row: list[str], anchor: int) -> tuple[list[str], int]:
    """The columns' names, and how many of the rows `above` they take."""
    if not above or (len(above[-1]) == 1 and len(first_row) > 1):
        return [unnamed(column) for column in range(len(first_row))], 0
    third = len(above) > 2 and not above[-1][0] and set(map(plain, above[-1])) - {""} <= _STATISTICS
    *before, names = above[:-1] if third else above
    count = 1 + third
    if before and _are_units(names, before[-1], anchor):
        padded = zip(before[-1], names + [""] * len(before[-1]), strict=False)
        names = [a if b in _NO_UNIT else f"{a} ({b.strip('[]()')})" for a, b in padded]
        count += 1
    return [name or unnamed(column) for column, name in enumerate(names)], count


def _are_units(row: list[str], names: list[str], anchor: int) -> bool:
    units = [bool(_UNIT_CELL.fullmatch(cell)) for c, cell in enumerate(row) if cell and c != anchor]
    if len(names) < len(row):
        return False
    mostly = 2 * sum(units) >= len(units) and not any(map(is_number, names))
    return all(units) or (mostly and all(names[1:]) and not TIME_WORDS.search(plain(row[anchor])))
