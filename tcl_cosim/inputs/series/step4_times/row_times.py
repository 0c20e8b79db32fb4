"""When the rows of a table apply and how long each lasts, as the file itself says it."""

from dataclasses import dataclass, field, replace
from datetime import tzinfo

import numpy as np

from ....common.arrays import Array
from ....common.clock import DAY_S
from ....common.sun import Location
from ....errors import InputError
from ..notation.dates import day_number
from ..notation.numbers import decimal_mark, parse_numbers
from ..step3_table.table import Table


@dataclass(frozen=True)
class RowTimes:
    """The times of a table's rows. `wall_s` has each as written, in seconds from 1970.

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


def usual_step_s(times_s: Array) -> float:
    steps, counts = np.unique(np.diff(np.unique(times_s)), return_counts=True)
    if not len(steps):
        raise InputError("it holds only one time. Give more rows, or use value for a constant.")
    return float(steps[counts.argmax()])


def with_exclusive_ends(timing: RowTimes) -> RowTimes:
    """An interval from 00:00 to 00:59, or to 00:59:59, lasts an hour."""
    if timing.length_s is None:
        return timing
    length_s = timing.length_s
    short_s = np.where(length_s % 60 == 59, 1, np.where(length_s % 300 == 240, 60, 0))
    return replace(timing, length_s=length_s + short_s)


def as_change_points(timing: RowTimes) -> RowTimes:
    """Rows that are hours apart, and unevenly so, each hold until the next."""
    times_s, position = np.unique(timing.wall_s, return_inverse=True)
    if timing.length_s is not None or timing.typical or len(times_s) < 3 - timing.daily:
        return timing
    last_s = times_s[0] + DAY_S if timing.daily else (times_s[-1] // DAY_S + 1) * DAY_S
    spans_s = np.diff(times_s, append=last_s)
    evident_s = spans_s if timing.daily else spans_s[:-1]
    if np.median(evident_s) <= 3600 or (np.diff(evident_s) == 0).mean() > 0.5:
        return timing
    if timing.ending:
        spans_s = np.append(spans_s[-1] if timing.daily else times_s[0] % DAY_S, spans_s[:-1])
    return replace(
        timing, ending=bool(timing.ending), length_s=spans_s[position], change_points=True
    )


def metered_intervals_s(timing: RowTimes) -> Array:
    """The time over which each row's energy was counted.

    A meter may change its interval, so each row takes that of the last even run of stamps. A gap
    or a change of the clocks is no such run.
    """
    times_s, position = np.unique(timing.wall_s, return_inverse=True)
    usual_s, spans_s = usual_step_s(times_s), 60 * np.round(np.diff(times_s) / 60)
    intervals_s = np.full(len(times_s), usual_s)
    begins = np.flatnonzero(np.diff(spans_s, prepend=-1))
    runs = begins[(np.diff(begins, append=len(spans_s)) >= 4) & (spans_s[begins] > 0)]
    if len(runs):
        spanned = np.arange(len(times_s)) - bool(timing.ending)
        intervals_s = spans_s[runs[np.maximum(runs.searchsorted(spanned, "right") - 1, 0)]]
    intervals_s = intervals_s[position]
    if timing.length_s is None:
        return intervals_s
    clock_change = np.isin((timing.length_s - intervals_s) % DAY_S, (3600, DAY_S - 3600))
    return np.where(clock_change | (timing.length_s <= 0), intervals_s, timing.length_s)
