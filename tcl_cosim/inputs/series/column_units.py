"""Finds a column's unit, and never passes over one that it does not know."""

import re

from ...common.keys import plain
from ...errors import InputError, listing
from .notation.numbers import is_number
from .notation.units import CURRENCY, PRICE, UNIT_COLUMN, Quantity, Unit, words
from .step3_table.table import UNIT_CELL, Table
from .step4_times.publishers import publisher_of

_BRACKETS = re.compile(r"[\[(（]([^\[\]()（）]+)[\])）]")
# Units that nothing here is converted from. After a number, as in "Bus 20 kV", one is only a name.
_OTHER_UNIT = re.compile(
    r"(?<!\d)(?<!\d )\b([gmk]va(rh?|h)?|[gmk]j|kv|amps|amperes?|volts|(mm)?btu|therms?|[cm]cf)"
    r"([\])]|$)|[\[(](k?a|va|varh?|v|j|hp|m[3³])[\])]|/ ?(kw|wh|gwh)\b"
)
# In brackets, these say nothing of the unit: a dash, a count, a sensor's height, a currency alone.
_NO_UNIT = re.compile(rf"[-–]|\d+( ?m)?|{CURRENCY}")
_BEFORE_ENERGY = re.compile(r"([^\s\d()\[\]/,:]+)\.? ?(?:/|\bper\b) ?[mk]wh")
_MULTIPLE = re.compile(rf"\b(k|m|1000|thousand) ?{CURRENCY} ?/|/ ?\d+ ?[mk]wh")
_IN_A_TITLE = re.compile(
    r"(?i)[\[(]([^\[\]()\d]{1,16}\d?)[\])]|(?:\bin|\bunits? ?[:=]?) ([^\s\d,;]+\d?)"
)


def stated_unit(table: Table, column: int, quantity: Quantity) -> Unit | None:
    """The unit by the header, a column of units, the lines above, or the publisher's habit."""
    header = table.header[column]
    text = header
    if _unit_in(header, quantity) is None and (label := _label(table, column, quantity)):
        text = f"{header} ({label})"
    unit, how = _unit_in(text, quantity), f"{quantity.naming} {quantity.choices}"
    if unit is None and _OTHER_UNIT.search(words(text)):
        raise InputError(
            f"'{text}' is not in a unit of {quantity.name}. Convert it, or to read it as it is, "
            f"{how}."
        )
    if unit and quantity is PRICE and (strange := _strange_money(text, unit)):
        raise InputError(
            f"'{strange}' in '{text}' is not a known currency, and may be a part or a multiple of "
            f"one. To say what the prices are in, {how}."
        )
    unit = unit or _above(table, column, quantity) or _in_titles(table, header, quantity)
    unit = unit or quantity.unit_in(publisher_of(table).unit_of(header))
    unknown = [aside for aside in _BRACKETS.findall(text) if not _NO_UNIT.fullmatch(words(aside))]
    unknown = [aside for aside in unknown if not re.search(quantity.hint, plain(aside))]
    if unit is None and unknown:
        raise InputError(
            f"'{unknown[-1]}' in '{header}' is not understood as a unit of {quantity.name}. To say "
            f"what its values are in, {how}."
        )
    return unit


def _unit_in(text: str, quantity: Quantity) -> Unit | None:
    return next(filter(None, map(quantity.unit_in, [text, *_BRACKETS.findall(text)])), None)


def _label(table: Table, column: int, quantity: Quantity) -> str:
    """What a column of units says: this column's own, such as 'Price unit', or the table's."""
    found = [c for c in table.matching(UNIT_COLUMN) if not all(map(is_number, table.some(c)))]
    subjects = {c: re.sub(UNIT_COLUMN, "", plain(table.header[c])).strip() for c in found}
    specific = [c for c in found if subjects[c] and subjects[c] in plain(table.header[column])]
    general = [
        c for c in found if not subjects[c] or not table.matching(f"^{re.escape(subjects[c])}$")
    ]
    for source in (specific or general)[:1]:
        labels = sorted(set(table.cells(source)) - {""})
        if len({quantity.unit_in(label) for label in labels}) > 1:
            name = table.header[source]
            raise InputError(
                f"its rows are in several units: {listing(labels)}. Pick one, as in "
                f'where = {{ "{name}" = "{labels[0]}" }}.'
            )
        return labels[0]
    return ""


def _strange_money(text: str, unit: Unit) -> str | None:
    if multiple := _MULTIPLE.search(words(text)):
        return multiple[0].strip("/ ")
    match = _BEFORE_ENERGY.search(words(text))
    known = rf"{CURRENCY}|{PRICE.hint}|^(cost|rate|value|spot|energy)$"
    if match is None or unit.name.startswith("cents") or re.search(known, match[1]):
        return None
    place_name = f"{match[1].capitalize()} per " in text and not _BRACKETS.search(text)
    return None if place_name else match[1]


def _above(table: Table, column: int, quantity: Quantity) -> Unit | None:
    """A unit with a cell to itself above the names: over this column, or on a short line."""
    cells = [row[-1] if len(row) <= 2 else "".join(row[column : column + 1]) for row in table.above]
    over = [row[column] for row in table.above[-2:] if column < len(row)]
    for candidates in (over, cells):
        units = {quantity.unit_in(cell) for cell in candidates if UNIT_CELL.fullmatch(cell)} - {
            None
        }
        if len(units) > 1:
            names = listing(sorted(unit.name for unit in units if unit))
            raise InputError(
                f"the lines above its table give several units: {names}. "
                f"To say which is meant, {quantity.naming} it."
            )
        if units:
            return units.pop()
    return None


def _in_titles(table: Table, header: str, quantity: Quantity) -> Unit | None:
    """The one unit that lines above give in brackets or after 'in'.

    Lines that name the column come first. One with a number in a cell describes that number.
    """
    lines = [" ".join(row) for row in table.above if not any(map(is_number, row[1:]))]
    naming = [line for line in lines if plain(line).lstrip("# ").startswith(f"{plain(header)} ")]
    units = {
        quantity.unit_in(bracketed or following)
        for line in naming or lines
        for bracketed, following in _IN_A_TITLE.findall(line)
        if len((bracketed or following).split()) <= 3
    } - {None}
    return units.pop() if len(units) == 1 else None
