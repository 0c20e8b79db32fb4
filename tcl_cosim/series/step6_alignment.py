"""Places a record's rows on a study's clock."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from ..arrays import Array
from ..clock import DAY_S, Clock, parse_zone, wall_to_utc
from ..errors import InputError
from ..signals import Held
from .keys import SeriesKeys
from .notation.dates import day_number
from .step4_times import RowTimes
from .step5_values import Record


@dataclass(frozen=True)
class Aligned:
    """Values in order of time, in seconds from the start of the run, none missing.

    Each covers `[start_s, end_s)`. `faults` has the times that cannot be trusted, with the cause.
    """

    start_s: Array
    end_s: Array
    values: Array
    ending: bool
    zone: str
    faults: list[tuple[float, str]]
    remarks: list[str]

    def known_means(self, start_s: float, step_s: float, count: int) -> Array:
        """The mean of one column over each step, and NaN for a step that touches a gap."""
        times_s = np.append(-np.inf, np.column_stack([self.start_s, self.end_s]))
        values = np.column_stack([self.values, np.full_like(self.values, np.nan)])
        return Held(times_s, np.append(np.nan, values)).sample(start_s, step_s, count)


def usual_step_s(times_s: Array) -> float:
    steps, counts = np.unique(np.diff(np.unique(times_s)), return_counts=True)
    if not len(steps):
        raise InputError("it holds only one time. Give more rows, or use value for a constant.")
    return float(steps[counts.argmax()])


def align(record: Record, keys: SeriesKeys, clock: Clock, years: range, points: bool) -> Aligned:
    """`years` are those that a typical year is laid over. `points` are values at an instant."""
    timing, remarks = record.timing, []
    step_s = usual_step_s(timing.wall_s)
    if timing.ending is None and not points:
        _refuse_likely_ends(timing.wall_s, step_s)
    back_s = step_s if timing.ending else 0.0
    rows, wall_s = np.arange(len(timing.wall_s)), timing.wall_s - back_s
    if timing.typical:
        rows, wall_s = _over_years(wall_s, years)

    zone = parse_zone(keys.timezone) if keys.timezone else timing.zone
    if clock.zone is None:
        start_s, label = wall_s, "as written"
        remarks += _unused_zone(timing, zone, keys)
    else:
        start_s = _in_utc(wall_s, rows, timing, zone or clock.zone)
        label = "the stamps' offsets" if timing.offset_s is not None else str(zone or clock.zone)
        if zone is None and timing.offset_s is None:
            remarks += _doubtful_zone(timing, clock)
    start_s = start_s - clock.origin_s

    valued = ~np.isnan(record.values[rows]).any(axis=1)
    faults = _unplaced(record, rows, wall_s, valued & np.isnan(start_s), clock, label, remarks)
    kept = np.flatnonzero(valued & ~np.isnan(start_s))
    if not len(kept):
        raise InputError("every value is missing. Check column and where.")
    kept = kept[np.argsort(start_s[kept], kind="stable")]
    rows, start_s = rows[kept], start_s[kept]
    sound = _sound_rows(record, rows, start_s, clock, faults)
    rows, start_s = rows[sound], start_s[sound]

    length_s = np.full(len(rows), step_s)
    if timing.length_s is not None:  # a clock change distorts the length of the interval it ends
        length_s = np.where(timing.length_s[rows] > 0, timing.length_s[rows], step_s)
    end_s = np.minimum(start_s + length_s, np.append(start_s[1:], np.inf))
    values = record.values[rows]
    return Aligned(start_s, end_s, values, bool(timing.ending), label, faults, remarks)


def _refuse_likely_ends(wall_s: Array, step_s: float) -> None:
    if step_s < DAY_S and wall_s.min() % DAY_S == step_s and wall_s.max() % DAY_S == 0:
        raise InputError(
            "its stamps begin one interval after midnight and finish at midnight, so they may "
            'mark the ends of intervals. Set stamps = "end" if they do, or stamps = "start".'
        )


def _over_years(wall_s: Array, years: range) -> tuple[Array, Array]:
    """Lay a typical year over `years` by month and day. 28 February stands in for a missing 29."""
    days, position = np.unique(wall_s // DAY_S, return_inverse=True)
    dates = [(date.month, date.day) for date in days.astype("datetime64[D]").tolist()]
    layouts = [dates]
    if (2, 29) not in dates:
        layouts.append([(2, 29) if date == (2, 28) else (0, 0) for date in dates])
    rows, times = [], []
    for year in years:
        for layout in layouts:
            moved = np.array([day_number(year, *date) for date in layout])[position]
            rows.append(np.flatnonzero(~np.isnan(moved)))
            times.append((moved * DAY_S + wall_s % DAY_S)[rows[-1]])
    return np.concatenate(rows), np.concatenate(times)


def _in_utc(wall_s: Array, rows: Array, timing: RowTimes, zone: tzinfo) -> Array:
    """Where the clocks go back, a flag tells the two hours apart, or else the rows' order does."""
    steps = np.sign(np.diff(wall_s))
    backwards = steps.sum() < 0
    if timing.repeated is not None:
        summer = ~timing.repeated[rows]
    elif min((steps > 0).mean(), (steps < 0).mean()) < 0.1:
        summer = ~pd.Index(wall_s).duplicated("last" if backwards else "first")
    else:
        summer = np.ones(len(rows), dtype=bool)  # unsorted: the two then clash, and are reported
    local = wall_to_utc(wall_s, zone, summer)
    if timing.offset_s is None:
        return local
    return np.where(np.isnan(timing.offset_s[rows]), local, wall_s - timing.offset_s[rows])


def _unused_zone(timing: RowTimes, zone: tzinfo | None, keys: SeriesKeys) -> list[str]:
    in_utc = str(zone) == "UTC" or (timing.offset_s is not None and not timing.offset_s.any())
    if not (keys.timezone or in_utc):
        return []
    return [
        f"its times are in {zone or 'UTC'}, but are taken as written because the study has no "
        "zone. Set timezone under [time] to convert them."
    ]


def _doubtful_zone(timing: RowTimes, clock: Clock) -> list[str]:
    start = clock.times(np.zeros(1))[0]
    if (
        not timing.usual_zone
        or start.tz_convert(timing.usual_zone).utcoffset() == start.utcoffset()
    ):
        return []
    return [
        f"its publisher writes times in {timing.usual_zone}, but they are read as {clock.zone}. "
        "Set the series' timezone to say which is meant."
    ]


def _unplaced(
    record: Record,
    rows: Array,
    wall_s: Array,
    skipped: Array,
    clock: Clock,
    zone: str,
    remarks: list[str],
) -> list[tuple[float, str]]:
    """Values at times that the zone's clocks skip show that the file keeps another time."""
    faults = []
    for at in np.flatnonzero(skipped)[:100]:
        cause = (
            f"line {record.table.lines[rows[at]]} has a value at a time that the clocks of {zone} "
            "skip. If the file keeps standard time all year, set its timezone to a fixed offset "
            'such as "UTC-05:00".'
        )
        faults.append((wall_s[at] - clock.wall_s(np.zeros(1))[0], cause))
    remarks += [cause for _, cause in faults[:1]]
    return faults


def _sound_rows(
    record: Record, rows: Array, start_s: Array, clock: Clock, faults: list[tuple[float, str]]
) -> Array:
    """Keep one of equal rows, and none where rows disagree or cannot be placed."""
    same_time = np.diff(start_s) == 0
    clashes = np.flatnonzero(same_time & np.diff(record.values[rows], axis=0).any(axis=1))
    uncertain = record.timing.uncertain
    doubtful = np.zeros(len(rows), dtype=bool) if uncertain is None else uncertain[rows]
    if len(clashes):
        at = clashes[np.argmin(np.where(start_s[clashes] >= 0, start_s[clashes], np.inf))]
        cause = (
            f"there are several values for {clock.text(start_s[at])}, on "
            f"{record.explain_clash(rows[at], rows[at + 1])}"
        )
        if len(clashes) > len(rows) / 10:
            raise InputError(cause)
        faults += [(time_s, cause) for time_s in start_s[clashes]]
    cause = "a day has an hour 25, which publishers number differently. Give stamps with offsets."
    faults += [(time_s, cause) for time_s in start_s[doubtful]]
    return np.append(True, ~same_time) & ~np.isin(start_s, start_s[clashes]) & ~doubtful
