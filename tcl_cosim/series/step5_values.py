"""Reads a file into values and their times as written, before any study's clock is applied."""

import re
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ..arrays import Array
from ..errors import InputError, listing, located, suggest
from ..keys import fold, plain
from .keys import SeriesKeys
from .notation.numbers import decimal_mark, is_missing, is_number, parse_numbers
from .notation.units import SUN, Quantity, Unit
from .step2_cells import Sheet, read_sheets
from .step3_table import Table, find_table
from .step4_times import RowTimes, read_times
from .weather_formats import headerless_weather, recognise, with_global_irradiance


@dataclass(frozen=True)
class Record:
    """`values` is `(rows, columns)` in the quantity's own unit, with NaN where it is missing."""

    format: str
    table: Table
    timing: RowTimes
    columns: list[int]
    units: list[Unit]
    values: Array
    remarks: list[str]

    @property
    def names(self) -> list[str]:
        return [self.table.header[column] for column in self.columns]

    def explain_clash(self, first: int, second: int) -> str:
        """What sets two rows with the same time apart, and the key that picks one."""
        lines = f"lines {self.table.lines[first]} and {self.table.lines[second]}"
        rows = self.table.rows[first], self.table.rows[second]
        differing = [
            column
            for column, (a, b) in enumerate(zip(*rows, strict=False))
            if a != b and column not in self.columns + self.timing.columns
        ]
        labels = [column for column in differing if not is_number(rows[0][column])] or [
            column for column in differing if len(set(self.table.cells(column))) <= 20
        ]
        if not labels:
            return (
                f"{lines}. If the clocks went back then, set timezone under [time]. Otherwise "
                "remove one of them, or pick rows with where."
            )
        name, held = self.table.header[labels[0]], dict.fromkeys(self.table.cells(labels[0]))
        return (
            f"{lines}. The column '{name}' holds {listing(held, 30)}. Pick one, as in "
            f'where = {{ "{name}" = "{rows[0][labels[0]]}" }}.'
        )


def read_record(
    content: bytes, keys: SeriesKeys, quantity: Quantity, study_has_zone: bool, several: bool
) -> Record:
    """With `several`, all numeric columns are read unless `column` names one."""
    return read_values(*read_table(content, keys, study_has_zone), keys, quantity, several)


def read_table(
    content: bytes, keys: SeriesKeys, study_has_zone: bool
) -> tuple[str, Table, RowTimes]:
    """The format's name, the table, and its rows' times."""
    sheet = _pick_sheet(read_sheets(content), keys.sheet)
    if special := headerless_weather(sheet):
        name, table, timing = special
        if keys.where or keys.time_column:
            raise InputError(f"where and time_column do not apply to an {name} file. Remove them.")
    else:
        table = find_table(sheet).where(keys.where or {})
        name, timing = recognise(table, read_times(table, keys, study_has_zone))
    return name, table, replace(timing, ending=keys.stamps == "end") if keys.stamps else timing


def read_values(
    name: str, table: Table, timing: RowTimes, keys: SeriesKeys, quantity: Quantity, several: bool
) -> Record:
    if quantity is SUN and name == "NSRDB":
        table = with_global_irradiance(table, timing)
    columns = _value_columns(table, timing, keys, quantity, several)
    remarks: list[str] = []
    units = [_unit(table, column, keys, quantity, remarks) for column in columns]
    values = []
    for column, unit in zip(columns, units, strict=True):
        with located(f"column '{table.header[column]}'"):
            values.append(_values(table, column, keys, quantity, unit))
    return Record(name, table, timing, columns, units, np.column_stack(values), remarks)


def _pick_sheet(sheets: list[Sheet], wanted: str | None) -> Sheet:
    if wanted is not None:
        for sheet in sheets:
            if fold(sheet.name) == fold(wanted):
                return sheet
        raise InputError(
            f"there is no sheet '{wanted}'. {suggest(wanted, [s.name for s in sheets])}"
        )
    if not sheets:
        raise InputError("the workbook has no sheet of cells. Save the table in one.")
    tables = [sheet for sheet in sheets if _holds_table(sheet)] if len(sheets) > 1 else []
    if len(tables) > 1:
        raise InputError(
            f"several sheets hold tables: {listing(s.name for s in tables)}. Set sheet."
        )
    return (tables or sheets)[0]


def _holds_table(sheet: Sheet) -> bool:
    try:
        return bool(headerless_weather(sheet) or find_table(sheet))
    except InputError:
        return False


def _value_columns(
    table: Table, timing: RowTimes, keys: SeriesKeys, quantity: Quantity, several: bool
) -> list[int]:
    if keys.column is not None:
        return [table.find(keys.column, "column")]
    taken = timing.columns + [table.find(name, "where") for name in keys.where or {}]
    free = [column for column in range(len(table.header)) if column not in taken]
    numeric = [c for c in free if any(map(is_number, table.some(c))) and not _counts_rows(table, c)]
    if several and numeric:  # an empty column with a name is kept, to be complained of
        named = [c for c in free if table.header[c] != f"column {c + 1}"]
        return sorted(numeric + [c for c in named if all(map(is_missing, table.cells(c)))])
    decoys = table.matching(quantity.decoy)
    hinted = [c for c in table.named_for(quantity) if c in free]
    # An empty column with the right name must not hand its role to some other column.
    found = [c for c in hinted if c in numeric or not table.some(c)] or numeric
    if len(found) == 1 and found[0] not in decoys:
        return found
    if not found:
        raise InputError(f"no column holds numbers. The columns are: {listing(table.header, 30)}.")
    raise InputError(
        f"cannot tell which column has the {quantity.name}. Set column to one of: "
        f"{listing((f'{table.header[c]!r}' for c in found), 30)}."
    )


def _counts_rows(table: Table, column: int) -> bool:
    """Whether this is the unnamed row number that pandas and R write first."""
    unnamed = column == 0 and table.header[0] == "column 1"
    return unnamed and all(cell.isdigit() for cell in table.some(column))


def _unit(
    table: Table, column: int, keys: SeriesKeys, quantity: Quantity, remarks: list[str]
) -> Unit:
    header = table.header[column]
    stated = quantity.unit_in(header)
    labels = {cell for c in table.matching(r"^units?$") for cell in table.some(c)}
    if stated is None and len(labels) == 1:
        stated = quantity.unit_in(labels.pop())
    if keys.unit is None:
        energy = re.search(r"\b[mk]?wh\b", plain(header))
        if stated is None and energy and quantity.name != "price":
            raise InputError(
                f"'{header}' looks like energy, not a {quantity.name}. Convert it to mean power, "
                "or set unit if the header is wrong."
            )
        return stated or quantity.units[0]
    unit = quantity.unit_named(keys.unit)
    if stated not in (None, unit):
        remarks.append(f"'{header}' is read as {unit.name}, as unit says, against its header.")
    return unit


def _values(table: Table, column: int, keys: SeriesKeys, quantity: Quantity, unit: Unit) -> Array:
    cells = table.cells(column)
    if all(map(is_missing, cells)):
        raise InputError("it holds no values. Fill or remove it, or set column to another.")
    others = chain.from_iterable(table.rows[:500])
    mark = keys.decimal or decimal_mark(cells, others, table.delimiter)
    if unit.name == "percent":
        cells = [cell.removesuffix("%") if cell.endswith("%") else cell for cell in cells]
    written = parse_numbers(cells, table.lines, mark)
    written[np.isin(written, quantity.missing + unit.missing)] = np.nan
    values = unit.convert(written)
    if (wrong := quantity.implausible(values)).any():
        at = int(wrong.argmax())
        raise InputError(f"line {table.lines[at]}: {quantity.complaint(written[at], unit)}")
    return values
