"""Picks the sheet and the columns that hold a quantity."""

from ..basics.keys import fold
from ..errors import InputError, listing, suggest
from .keys import SeriesKeys
from .notation.numbers import is_missing, is_number
from .notation.units import PRICE, SUN, TEMPERATURE, Quantity
from .step2_cells.sheet import Sheet
from .step3_table.finding import find_table
from .step3_table.hours_across import hours_across
from .step3_table.table import LAYOUT_KEYS, Table
from .step4_times.row_times import RowTimes
from .weather_formats import headerless_weather


def pick_sheet(sheets: list[Sheet], keys: SeriesKeys) -> Sheet:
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


def value_columns(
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
    """For a table's only column of numbers, if it is named for something else."""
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
