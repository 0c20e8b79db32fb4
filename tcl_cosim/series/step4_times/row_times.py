"""When the rows of a table apply, as the file itself says it."""

from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np

from ...basics.arrays import Array
from ...errors import InputError
from ...timeline.clock import DAY_S
from ...timeline.location import Location
from ..notation.dates import day_number
from ..notation.numbers import decimal_mark, parse_numbers
from ..step3_table.table import Table


@dataclass(frozen=True)
class RowTimes:
    """`wall_s` is each row's time as written, in seconds from 1970.

    It marks the interval's end if `ending`; None means the file does not say. Rows with
    `uncertain` set cannot be placed. The rows are those of every year if `typical`, and of every
    day if `daily`. `stands_in` has the times that would make an actual year a typical one.
    `twins_s` has the same instants as other columns write them. `usual_zone` is the publisher's.
    `location` is the site's, as far as the file gives it.
    """

    wall_s: Array
    columns: list[int] = field(default_factory=list)
    ending: bool | None = None
    length_s: Array | None = None
    offset_s: Array | None = None
    repeated: Array | None = None
    uncertain: Array | None = None
    typical: bool = False
    daily: bool = False
    change_points: bool = False
    centred: bool = False
    stands_in: "RowTimes | None" = None
    zone: tzinfo | None = None
    standard_time: bool = False
    twins_s: tuple[Array, ...] = ()
    usual_zone: tzinfo | None = None
    zone_doubt: str = ""
    location: Location = field(default_factory=Location)


def numbers(table: Table, column: int) -> Array:
    cells = table.cells(column)
    return parse_numbers(cells, table.lines, decimal_mark(cells, set, ","))


def integers(table: Table, column: int) -> Array:
    values = numbers(table, column)
    if (wrong := ~(values == np.round(values))).any():
        raise InputError(
            f"line {table.lines[wrong.argmax()]}: '{table.header[column]}' must be a whole number."
        )
    return values.astype(int)


def dates_s(year: Array, month: Array, day: Array, lines: Array) -> Array:
    dates = zip(year.tolist(), month.tolist(), day.tolist(), strict=True)
    days = np.array([day_number(*date) for date in dates])
    if np.isnan(days).any():
        raise InputError(f"line {lines[np.isnan(days).argmax()]}: there is no such date. Mend it.")
    return days * DAY_S


def mostly(flags: list[bool]) -> bool:
    return sum(flags) > len(flags) / 2
