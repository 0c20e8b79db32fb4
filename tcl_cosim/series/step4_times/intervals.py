"""How long each row lasts."""

from dataclasses import replace

import numpy as np

from ...basics.arrays import Array
from ...errors import InputError
from ...timeline.clock import DAY_S
from .row_times import RowTimes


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
