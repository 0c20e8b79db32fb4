"""Makes a record's rows cover a study: short gaps are filled, and the ends' days repeated."""

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Array
from ...common.clock import DAY_S, Clock
from ...errors import InputError, counted, listing
from .notation.units import Quantity
from .step4_times.row_times import RowTimes
from .step5_values import Record
from .step6_alignment import Aligned

MAX_GAP_S = 3 * 3600
DAYS_BEFORE, DAYS_AFTER = 8, 16  # beyond the longest warm-up, and the longest plan
_MOST_WARNINGS = 3


@dataclass(frozen=True)
class Covering:
    """Values with no gaps, as `(times, columns)`. The times that are `used` lie in the study."""

    times_s: Array
    values: Array
    used: slice
    resolution_s: float
    until_s: float
    warnings: list[str]


def cover(
    record: Record, line: Aligned, quantity: Quantity, clock: Clock, end_s: float | None
) -> Covering:
    """Fill short gaps and extend the ends. Columns with the same gaps are handled together."""
    line, warnings = _from_the_start(line, record.timing, quantity)
    groups: dict[bytes, list[int]] = {}
    for column, values in enumerate(record.values.T):
        groups.setdefault(np.packbits(np.isnan(values)).tobytes(), []).append(column)
    parts, filled, until_s, lengths_s = [], [], np.inf, []
    for columns in groups.values():
        names = (f"'{record.table.header[record.columns[c]]}'" for c in columns)
        place = f"column {listing(names, 5)}: " if len(groups) > 1 else ""
        known = line.part(~np.isnan(record.values[line.rows, columns[0]]))
        run = _covering_run(known, record.timing, clock, end_s or 1.0, place)
        filled += [place + warning for warning in _filled_gaps(run, clock, end_s, quantity)]
        near = run.part(
            (run.end_s > -(DAYS_BEFORE + 1) * DAY_S)
            & (run.start_s < (end_s or np.inf) + DAYS_AFTER * DAY_S)
        )
        parts.append((columns, *_repeat_days(near)))
        until_s = min(until_s, run.end_s[-1])
        lengths_s.append(np.median(near.end_s - near.start_s))
    times_s = np.unique(np.concatenate([column_s for _, column_s, _ in parts]))
    values = np.empty((len(times_s), len(record.columns)))
    for columns, column_s, rows in parts:
        held = rows[np.maximum(column_s.searchsorted(times_s, "right") - 1, 0)]
        for column in columns:
            values[:, column] = record.values[held, column]
    used = slice(
        max(times_s.searchsorted(0, "right") - 1, 0), times_s.searchsorted(end_s or np.inf)
    )
    warnings += filled[:_MOST_WARNINGS]
    if len(filled) > _MOST_WARNINGS:
        warnings.append(
            f"{len(filled) - _MOST_WARNINGS} more columns, at least, have short gaps too."
        )
    return Covering(times_s, values, used, float(min(lengths_s)), float(until_s), warnings)


def describe_span(line: Aligned, timing: RowTimes, clock: Clock) -> str:
    if timing.daily:
        return "the same every day"
    if timing.typical:
        first, last = clock.text(line.start_s[0]), clock.text(line.end_s[-1])
        return f"a typical year from {first[5:]} to {last[5:]}, matched on month and day"
    return line.span(clock)


def _from_the_start(
    line: Aligned, timing: RowTimes, quantity: Quantity
) -> tuple[Aligned, list[str]]:
    """A study that starts with a file stamped at half past takes its first value early."""
    first = line.start_s.searchsorted(0, "right")
    if first == len(line.start_s) or (first and line.end_s[first - 1] > -MAX_GAP_S):
        return line, []
    if not 2 * line.start_s[first] <= min(line.end_s[first] - line.start_s[first], 3600):
        return line, []
    late = f"its first stamp comes {line.start_s[first] / 60:g} minutes into the study"
    if timing.ending is None and not quantity.interpolated:
        raise InputError(
            f'{late}, so its stamps may mark the middles of intervals. Set stamps = "middle" if '
            'they do, or stamps = "start".'
        )
    line = replace(
        line,
        start_s=np.insert(line.start_s, first, 0),
        end_s=np.insert(line.end_s, first, line.start_s[first]),
        rows=np.insert(line.rows, first, line.rows[first]),
    )
    return line, [] if quantity.interpolated else [f"{late}, and its value is used until then."]


def _covering_run(
    line: Aligned, timing: RowTimes, clock: Clock, end_s: float, place: str
) -> Aligned:
    """The stretch with only short gaps that holds the whole study."""
    for time_s, cause in line.faults:
        if 0 <= time_s < end_s:
            raise InputError(cause)
    if not len(line.start_s):
        raise InputError(line.faults[0][1] if line.faults else f"{place}it holds no values.")
    breaks = np.flatnonzero(line.start_s[1:] - line.end_s[:-1] > MAX_GAP_S) + 1
    firsts, lasts = np.append(0, breaks), np.append(breaks, len(line.start_s))
    covers = (line.start_s[firsts] <= 0) & (line.end_s[lasts - 1] >= end_s)
    if covers.any():
        return line.part(slice(firsts[covers][0], lasts[covers][0]))
    study = f"The study needs {clock.text(0)} to {clock.text(end_s)}"
    held = f"It has values for {describe_span(line, timing, clock)}"
    gaps = breaks[(line.start_s[breaks] > 0) & (line.end_s[breaks - 1] < end_s)]
    if len(gaps):
        gap = f"{clock.text(line.end_s[gaps[0] - 1])} to {clock.text(line.start_s[gaps[0]])}"
        raise InputError(
            f"{place}there is a gap from {gap}, and only gaps of up to {MAX_GAP_S // 3600} hours "
            f"are filled. {held}. {study}. Fill the gap, or change start and hours under [time]."
        )
    raise InputError(
        f"{place}it does not cover the study. {held} (zone: {line.zone}). {study}. Change start "
        "and hours under [time], check timezone, or give a file for that period."
    )


def _filled_gaps(run: Aligned, clock: Clock, end_s: float | None, quantity: Quantity) -> list[str]:
    start_s, stop_s = run.start_s, run.end_s
    missing_s = start_s[1:] - stop_s[:-1]
    reach_s = (stop_s - start_s)[:-1] if quantity.interpolated else 0 * missing_s
    gaps = (missing_s > (stop_s - start_s)[:-1] / 2) & (start_s[1:] + reach_s > 0)
    gaps &= stop_s[:-1] - reach_s < (end_s or np.inf)
    if not gaps.any():
        return []
    how = "by interpolation" if quantity.interpolated else "with the value before"
    return [
        f"{counted(gaps.sum(), 'short gap')}, {missing_s[gaps].sum() / 3600:g} h in all, filled "
        f"{how}. The first is near {clock.text(stop_s[:-1][gaps][0])}."
    ]


def _repeat_days(run: Aligned) -> tuple[Array, Array]:
    """Times and rows, with the first day repeated backwards and the last day forwards.

    Less than a day holds its ends.
    """
    times_s, end_s = run.start_s, run.end_s[-1]
    if end_s - times_s[0] < DAY_S - 3600:  # the day the clocks go forward counts as a whole one
        return times_s, run.rows
    day_s = min(DAY_S, end_s - times_s[0])
    head = np.flatnonzero(times_s < times_s[0] + day_s)
    tail = np.arange(times_s.searchsorted(end_s - day_s, "right") - 1, len(times_s))
    last_day_s = np.maximum(times_s[tail], end_s - day_s)
    before = [times_s[head] - day * day_s for day in range(DAYS_BEFORE, 0, -1)]
    after = [last_day_s + day * day_s for day in range(1, DAYS_AFTER + 1)]
    order = np.concatenate([*[head] * DAYS_BEFORE, np.arange(len(times_s)), *[tail] * DAYS_AFTER])
    return np.concatenate([*before, times_s, *after]), run.rows[order]
