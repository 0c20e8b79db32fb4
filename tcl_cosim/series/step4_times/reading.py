"""A row's day comes from a stamp, from columns of its parts, or is every day. Its time follows."""

from dataclasses import replace

import numpy as np

from ...basics.keys import fold
from ...errors import InputError
from ...timeline.clock import DAY_S
from ..keys import SeriesKeys
from ..notation.dates import ANY_YEAR, day_number, full_year
from ..step3_table.header import calendar_columns
from ..step3_table.table import Table
from .hours import add_time_of_day, clock_columns, hour_columns
from .intervals import with_exclusive_ends
from .row_times import RowTimes, dates_s, integers, numbers
from .stamps import add_end_column, dated_columns, from_stamps, stamp_column, with_twins
from .zones import location_of, with_zone

_REPEATED = r"dst ?flag|repeated"
_HOURS_A_YEAR = {8760: ANY_YEAR + 1, 8784: ANY_YEAR}


def read_times(table: Table, keys: SeriesKeys, study_has_zone: bool) -> RowTimes:
    dated, parts = dated_columns(table), calendar_columns(table.header)
    named = None if keys.time_column is None else table.find(keys.time_column, "time_column")
    spelled_out = all(table.matching(f"^{name}$") for name in ("year", "month", "day", "hour"))
    if parts and (not dated or spelled_out) and named in (None, *parts.values()):
        timing = _from_parts(table, parts, keys)
    elif not dated and (found := [c for c in hour_columns(table, [], named) if named in (None, c)]):
        timing = _without_dates(table, found[0], keys)
    else:
        timing = from_stamps(table, stamp_column(table, dated, named, study_has_zone), keys)
        if timing.length_s is None and not (timing.wall_s % DAY_S).any():
            for column in hour_columns(table, timing.columns, named)[:1]:
                timing = add_time_of_day(table, timing, column, keys)
        elif timing.length_s is None:
            timing = with_twins(table, timing, dated, keys)
            timing = timing if timing.ending else add_end_column(table, timing, dated, keys)
    timing = with_zone(table, with_exclusive_ends(timing))
    for column in table.matching(_REPEATED)[:1]:  # ERCOT's mark on the second of two hours
        flags = np.array([fold(cell) in ("y", "yes", "true", "1") for cell in table.cells(column)])
        timing = replace(timing, repeated=flags, columns=[*timing.columns, column])
    columns = timing.columns + dated + clock_columns(table)
    return replace(timing, columns=columns, location=location_of(table))


def _from_parts(table: Table, parts: dict[str, int], keys: SeriesKeys) -> RowTimes:
    ones = np.ones(len(table.rows), dtype=int)
    years = ANY_YEAR * ones
    if "year" in parts:
        years = np.array([full_year(year) for year in integers(table, parts["year"]).tolist()])
    if "month" in parts and "day" in parts:
        month, day = integers(table, parts["month"]), integers(table, parts["day"])
        days_s = dates_s(years, month, day, table.lines)
    else:
        days_s = dates_s(years, ones, ones, table.lines)
        days_s += (integers(table, parts["day of year"]) - 1) * DAY_S
    timing = RowTimes(days_s, list(parts.values()), typical="year" not in parts)
    return add_time_of_day(table, timing, parts["hour"], keys, parts.get("minute"))


def _without_dates(table: Table, column: int, keys: SeriesKeys) -> RowTimes:
    """The times of one day, or the numbered hours of a year."""
    count = len(table.rows)
    if column not in clock_columns(table) and (hours := numbers(table, column)).max() > 24:
        if count not in _HOURS_A_YEAR or hours[0] > 1 or (np.diff(hours) != 1).any():
            raise InputError(
                f"'{table.header[column]}' counts neither the hours of a day nor those of a year, "
                "and there is no column of dates. Add one."
            )
        start_s = day_number(_HOURS_A_YEAR[count], 1, 1) * DAY_S
        return RowTimes(start_s + 3600 * hours, [column], bool(hours[0]), typical=True)
    minute = next(iter(table.matching(r"^min(ute)?$")), None)
    return add_time_of_day(table, RowTimes(np.zeros(count), daily=True), column, keys, minute)
