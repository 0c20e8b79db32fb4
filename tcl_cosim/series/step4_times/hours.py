"""Reads the time of day from columns of its own: clock times, or numbered hours."""

import re
from dataclasses import replace

import numpy as np

from ...basics.arrays import Array
from ...basics.keys import plain
from ...errors import InputError
from ...timeline.clock import DAY_S
from ..keys import SeriesKeys
from ..notation.dates import split_times, time_of_day
from ..step3_table.header import HOUR_WORDS
from ..step3_table.table import Table
from .row_times import RowTimes, integers, mostly, numbers
from .stamps import END

_HOUR_ENDING = END + r"|delivery ?hour|opr hr"
_QUARTER = r"^(delivery ?)?interval$"


def clock_columns(table: Table) -> list[int]:
    columns = range(len(table.header))
    return [c for c in columns if mostly([time_of_day(cell) is not None for cell in table.some(c)])]


def hour_columns(table: Table, taken: list[int], named: int | None) -> list[int]:
    """The columns that could give the time of day, the likeliest first."""
    clocks = sorted(clock_columns(table), key=lambda c: c in table.matching(END))
    numbered = [
        c
        for c in table.matching(HOUR_WORDS + r"|^time$") + ([] if named is None else [named])
        if all(re.fullmatch(r"\d{1,4}([.,]\d+)?", cell) for cell in table.some(c))
        and (
            not taken
            or all(re.fullmatch(r"\d\d?([.,]\d+)?|\d{1,2}[0-5][05]", x) for x in table.some(c))
        )
    ]
    return [column for column in clocks + numbered if column not in taken]


def add_time_of_day(
    table: Table, timing: RowTimes, column: int, keys: SeriesKeys, minute: int | None = None
) -> RowTimes:
    """`timing` has each row's day, and `column` its time."""
    name, clocks = plain(table.header[column]), clock_columns(table)
    if column in clocks:
        hours, on_clock = _clock_hours(table, table.cells(column)), True
    else:
        hours, on_clock = _numbered_hours(table, column)
    if on_clock and not re.search(_HOUR_ENDING, name):
        # Excel shows 24:00 as 0:00, still under the date of the day that it ends.
        wraps = (hours[1:] == 0) & (hours[:-1] >= 23) & (np.diff(timing.wall_s) == 0)
        hours[1:][wraps] = 24
        ending = True if hours.max() == 24 and hours.min() > 0 else None
    else:
        ending = _hours_are_ends(name, hours, keys)
        if ending and minute is None and not (np.diff(timing.wall_s)[hours[1:] == 0] > 0).any():
            hours[hours == 0] = 24

    columns, length_s = [*timing.columns, column], None
    if minute is not None and not on_clock:
        columns.append(minute)
        hours, ending = _add_minutes(hours, integers(table, minute), ending)
    elif quarters := table.matching(_QUARTER):
        columns += quarters
        quarter = integers(table, quarters[0])
        hours += (quarter - 1) / max(quarter.max(), 4) - bool(ending)
        ending = False
    elif column in clocks and (ends := _end_times(table, column, clocks)):
        ending, length_s = False, np.round(3600 * (_clock_hours(table, ends) - hours)) % DAY_S
    long_days = timing.wall_s[hours > 24]  # publishers differ on which hour is number 25
    return replace(
        timing,
        wall_s=timing.wall_s + np.round(hours * 3600),
        columns=columns,
        ending=ending,
        length_s=length_s,
        uncertain=np.isin(timing.wall_s, long_days),
    )


def _clock_hours(table: Table, cells: list[str]) -> Array:
    known = {cell: time_of_day(cell) for cell in set(cells)}
    hours = np.array([known[cell] for cell in cells], dtype=float) / 3600
    if np.isnan(hours).any():
        bad = int(np.isnan(hours).argmax())
        raise InputError(
            f"line {table.lines[bad]}: '{cells[bad]:.40}' is not a time such as 13:00."
        )
    return hours


def _numbered_hours(table: Table, column: int) -> tuple[Array, bool]:
    """The hours, and whether they are times on the clock rather than the hours' numbers."""
    values = numbers(table, column)
    if values.max() <= 1 and (values % 1).any():  # Excel's fractions of a day
        return np.round(values * 1440) / 60, False
    if (values % 0.25 == 0).all() and (values % 1).any():
        return values, True
    whole = integers(table, column)
    if whole.max() >= 100 and (whole % 100 < 60).all():  # 1330 for half past one
        return whole // 100 + whole % 100 / 60, True
    return whole.astype(float), False


def _add_minutes(hours: Array, minutes: Array, ending: bool | None) -> tuple[Array, bool | None]:
    """Hour 24 with minutes shows that the minutes lie within the hour that ends then."""
    if ((hours == 24) & (minutes > 0)).any():
        return hours - 1 + minutes / 60, bool(minutes.max() == 60)
    return hours + minutes / 60, ending


def _end_times(table: Table, column: int, clocks: list[int]) -> list[str] | None:
    """From a range such as 16:00-21:00, or from a second column."""
    ends = [split_times(cell)[1] for cell in table.cells(column)]
    others = [c for c in table.matching(END) if c in clocks]
    if len(others) == 1 and column not in others:
        ends = table.cells(others[0])
    return ends if all(time_of_day(end) is not None for end in set(ends)) else None


def _hours_are_ends(name: str, hours: Array, keys: SeriesKeys) -> bool:
    if keys.stamps is not None:
        return keys.stamps == "end"
    if re.search(_HOUR_ENDING, name) or (hours.max() >= 24 and hours.min() > 0):
        return True
    if hours.min() == 0 or re.search("begin|start", name):
        return False
    raise InputError(
        f"the hours in '{name}' could count from 0 or from 1. Set stamps = \"start\" if hour 1 "
        'begins at 01:00, or stamps = "end" if it ends then.'
    )
