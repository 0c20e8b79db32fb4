"""Picks a file's sheet and columns, and reads their values with their times as written."""

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Array
from ...common.keys import fold
from ...errors import InputError, listing, located, suggest
from .column_units import stated_unit
from .keys import SeriesKeys
from .notation.numbers import decimal_mark, is_missing, is_number, parse_numbers
from .notation.units import PRICE, SUN, TEMPERATURE, Quantity, Unit
from .step2_cells.reading import read_sheets
from .step2_cells.sheet import Sheet
from .step3_table.finding import find_table
from .step3_table.hours_across import hours_across
from .step3_table.table import LAYOUT_KEYS, Table
from .step4_times.publishers import publisher_of
from .step4_times.reading import read_times
from .step4_times.row_times import RowTimes, as_change_points, metered_intervals_s, usual_step_s
from .weather_formats import headerless_weather, recognise, with_global_irradiance

_MOST_WARNINGS = 5


@dataclass(frozen=True)
class Record:
    """A file's values and their times as written, before any study's clock is applied.

    `values` is `(rows, columns)` in the quantity's first unit, with NaN where it is missing.
    `assumed` marks the columns whose unit nothing states.
    """

    format: str
    table: Table
    timing: RowTimes
    columns: list[int]
    units: list[Unit]
    assumed: Array
    values: Array
    warnings: list[str]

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
        if not labels and self.timing.daily:
            return f"{lines}. Add a column of dates, or keep one day."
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
    """Read a file. With `several`, all numeric columns are read unless `column` names one."""
    return read_values(*read_table(content, keys, study_has_zone), keys, quantity, several)


def read_table(
    content: bytes, keys: SeriesKeys, study_has_zone: bool
) -> tuple[str, Table, RowTimes]:
    """The format's name, the table, and its rows' times."""
    sheet = _pick_sheet(read_sheets(content, keys), keys)
    if special := headerless_weather(sheet):
        name, table, timing = special
        if keys.where or keys.time_column:
            raise InputError(f"where and time_column do not apply to an {name} file. Remove them.")
    elif turned := hours_across(sheet, keys):
        name, table = "hours across the columns", turned
        timing = read_times(table, keys.model_copy(update={"time_column": None}), study_has_zone)
    else:
        table = find_table(sheet, keys).where(keys.where or {})
        name, timing = recognise(table, read_times(table, keys, study_has_zone))
    return name, table, replace(timing, ending=keys.stamps == "end") if keys.stamps else timing


def read_values(
    name: str, table: Table, timing: RowTimes, keys: SeriesKeys, quantity: Quantity, several: bool
) -> Record:
    if quantity is SUN:
        table = with_global_irradiance(table, timing)
    columns = _value_columns(table, timing, keys, quantity, several)
    warnings: list[str] = []
    stated = [_unit(table, column, keys, quantity, warnings) for column in columns]
    units = [unit or quantity.units[0] for unit in stated]
    if not keys.stamps and {*columns} <= {*table.matching(publisher_of(table).past)}:
        timing = replace(timing, ending=True)
    timing = _with_intervals(timing, keys, quantity, units)
    values = np.empty((len(table.rows), len(columns)), order="F")
    for index, (column, unit) in enumerate(zip(columns, units, strict=True)):
        with located(f"column '{table.header[column]}'"):
            values[:, index] = _values(table, column, timing, keys, quantity, unit)
    warnings = warnings[:_MOST_WARNINGS]
    if timing.change_points and not timing.daily:
        warnings.append(
            "its rows are unevenly spaced, so they are read as a tariff's change points, each of "
            "which holds until the next. If rows are missing instead, add them."
        )
    assumed = np.array([unit is None for unit in stated])
    return Record(name, table, timing, columns, units, assumed, values, warnings)


def _unit(
    table: Table, column: int, keys: SeriesKeys, quantity: Quantity, warnings: list[str]
) -> Unit | None:
    if keys.unit is None:
        return stated_unit(table, column, quantity)
    unit, header = quantity.unit_named(keys.unit), table.header[column]
    try:
        stated = stated_unit(table, column, quantity)
    except InputError:  # the key is the remedy
        return unit
    if stated not in (None, unit):
        warnings.append(f"'{header}' is read as {unit.name}, as unit says, against its header.")
    return unit


def _with_intervals(
    timing: RowTimes, keys: SeriesKeys, quantity: Quantity, units: list[Unit]
) -> RowTimes:
    if any(unit.energy for unit in units):
        timing = replace(timing, length_s=metered_intervals_s(timing))
    elif timing.daily or quantity is PRICE:
        timing = as_change_points(timing)
    # Weather services stamp an hour's irradiance at half past.
    half_past = quantity is SUN and not timing.ending and (timing.wall_s % 3600 == 1800).all()
    if (keys.stamps == "middle" or (half_past and not keys.stamps)) and not quantity.interpolated:
        wall_s = timing.wall_s - usual_step_s(timing.wall_s) / 2
        timing = replace(timing, wall_s=wall_s, ending=False, centred=True)
    return timing


def _values(
    table: Table, column: int, timing: RowTimes, keys: SeriesKeys, quantity: Quantity, unit: Unit
) -> Array:
    cells = table.cells(column)
    if all(map(is_missing, cells)):
        raise InputError("it holds no values. Fill or remove it, or set column to another.")
    mark = keys.decimal or decimal_mark(cells, lambda: table.decimal_marks, table.delimiter)
    written = parse_numbers(cells, table.lines, mark, in_percent=unit.name == "percent")
    written[np.isin(written, quantity.missing + unit.missing)] = np.nan
    if unit.energy and _is_running_total(written[np.argsort(timing.wall_s)]):
        raise InputError(
            "it keeps rising, as a meter's running total does. Give the energy of each interval, "
            "which is the rise from one reading to the next."
        )
    values = unit.convert(written, 3600.0 if timing.length_s is None else timing.length_s)
    if (wrong := quantity.implausible(values)).any():
        at = int(wrong.argmax())
        raise InputError(f"line {table.lines[at]}: {quantity.complaint(written[at], unit)}")
    return values


def _is_running_total(readings: Array) -> bool:
    """Whether they often rise, and never fall but to start again from 0, at most once in 20."""
    readings = readings[~np.isnan(readings)]
    if len(rises := np.diff(readings)) < 12 or (rises > 0).mean() < 0.25:
        return False
    after_falls = readings[1:][rises < 0]
    restarts = (after_falls <= rises.max()) & (-rises[rises < 0] > 3 * rises.max())
    return bool(restarts.all() and len(after_falls) <= len(rises) / 20)


def _pick_sheet(sheets: list[Sheet], keys: SeriesKeys) -> Sheet:
    if keys.sheet is not None:
        for sheet in sheets:
            if fold(sheet.name) == fold(keys.sheet):
                return sheet
        raise InputError(
            f"there is no sheet '{keys.sheet}'. {suggest(keys.sheet, [s.name for s in sheets])}"
        )
    if not sheets:
        raise InputError("the workbook has no sheet of cells. Save the table in one.")
    tables = [sheet for sheet in sheets if _holds_table(sheet, keys)] if len(sheets) > 1 else []
    if len(tables) > 1:
        raise InputError(
            f"several sheets hold tables: {listing(s.name for s in tables)}. Set sheet."
        )
    return (tables or sheets)[0]


def _holds_table(sheet: Sheet, keys: SeriesKeys) -> bool:
    try:
        return bool(
            headerless_weather(sheet) or hours_across(sheet, keys) or find_table(sheet, keys)
        )
    except InputError:
        return False


def _value_columns(
    table: Table, timing: RowTimes, keys: SeriesKeys, quantity: Quantity, several: bool
) -> list[int]:
    if keys.column is not None:
        return [table.find(keys.column, "column")]
    taken = {*timing.columns, *table.picked_by}
    free = [column for column in range(len(table.header)) if column not in taken]
    numeric = [c for c in free if any(map(is_number, table.some(c))) and not _counts_rows(table, c)]
    if any(map(table.is_named, numeric)):  # columns past the last name are notes
        last = max(filter(table.is_named, free))
        numeric = [c for c in numeric if c <= last]
    if several and len(numeric) == 1:
        _refuse_other_quantity(table, numeric[0], quantity)
    if several and numeric:
        return numeric
    decoys = table.matching(quantity.decoy)
    hinted = [c for c in table.named_for(quantity) if c in free]
    # An empty column with the right name must not hand its role to some other column.
    found = [c for c in hinted if c in numeric or not table.some(c)] or numeric
    if len(found) == 1 and found[0] not in decoys:
        _refuse_other_quantity(table, found[0], quantity)
        return found
    if not found:
        raise InputError(
            f"no column holds numbers. The columns are: {listing(table.header, 30)}. {LAYOUT_KEYS}"
        )
    raise InputError(
        f"cannot tell which column has the {quantity.name}. Set column to one of: "
        f"{listing((f'{table.header[c]!r}' for c in found), 30)}. {LAYOUT_KEYS}"
    )


def _refuse_other_quantity(table: Table, column: int, quantity: Quantity) -> None:
    """Refuse a table's only column of numbers if it is named for another quantity."""
    for other in (PRICE, SUN, TEMPERATURE):
        if column in table.named_for(other) and column not in table.named_for(quantity):
            raise InputError(
                f"the name of '{table.header[column]}' suggests the {other.name}, and not the "
                f"{quantity.name}. Give another file, or set column to confirm it."
            )


def empty_columns(table: Table) -> list[str]:
    named = filter(table.is_named, range(len(table.header)))
    unseen = (column for column in named if not table.some(column))
    return [table.header[c] for c in unseen if all(map(is_missing, table.cells(c)))]


def _counts_rows(table: Table, column: int) -> bool:
    """Whether this is the unnamed row number that pandas and R write first."""
    return column == 0 and not table.is_named(0) and all(map(str.isdigit, table.some(column)))
