"""Places a record's rows on a study's clock."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...common.clock import DAY_S, Clock, fixed_zone, offsets_h, parse_zone, wall_to_utc
from ...common.signals import Held
from ...errors import InputError
from .keys import SeriesKeys
from .notation.dates import day_number
from .step2_cells.sheet import MAX_ROWS
from .step4_times.row_times import RowTimes, usual_step_s
from .step5_values import Record

ANY_DAY = range(11_323, 11_324)  # for a record that need not meet a study: 1 January 2001


@dataclass(frozen=True)
class Aligned:
    """A record's `rows` in order of time, in seconds from the start of the run.

    Each covers `[start_s, end_s)`, and has a value in some column. `faults` has the times that
    cannot be trusted, with the cause.
    """

    start_s: Array
    end_s: Array
    rows: Array
    ending: bool
    zone: str
    faults: list[tuple[float, str]]

    def part(self, kept: Array | slice) -> "Aligned":
        return replace(
            self, start_s=self.start_s[kept], end_s=self.end_s[kept], rows=self.rows[kept]
        )

    def with_gaps(self, record: Record) -> tuple[Array, Array]:
        """The times and values of the one column as a held signal, with NaN where no row is."""
        times_s = np.append(-np.inf, np.column_stack([self.start_s, self.end_s]))
        values = np.column_stack([record.values[self.rows, 0], np.full(len(self.rows), np.nan)])
        return times_s, np.append(np.nan, values)

    def known_means(self, record: Record, start_s: float, step_s: float, count: int) -> Array:
        """The mean of the one column over each step, and NaN for a step that touches a gap."""
        return Held(*self.with_gaps(record)).sample(start_s, step_s, count)

    def span(self, clock: Clock) -> str:
        return f"{clock.text(self.start_s[0])} to {clock.text(self.end_s[-1])}"


def align(record: Record, keys: SeriesKeys, clock: Clock, days: range, points: bool) -> Aligned:
    """Put rows on the clock. A typical year or day is laid over `days`, counted from 1970.

    With `points`, each value is that of an instant and not of an interval.
    """
    timing, step_s = record.timing, usual_step_s(record.timing.wall_s)
    if timing.ending is None and not points:
        for written_s in (timing.wall_s, *timing.twins_s):
            _refuse_likely_ends(written_s, step_s)
    length_s = np.full(len(timing.wall_s), step_s)
    if timing.length_s is not None:  # a clock change distorts the length of the interval it ends
        length_s = np.where(timing.length_s > 0, timing.length_s, step_s)
    rows, wall_s = np.arange(len(length_s)), timing.wall_s - length_s * bool(timing.ending)
    if timing.typical:
        rows, wall_s = _over_years(wall_s, days)
    elif timing.daily:
        rows, wall_s = _over_days(wall_s, days)
    length_s = length_s[rows]

    zone, label = _zone(timing, keys, clock)
    start_s = wall_s if zone is None else _in_utc(wall_s, rows, timing, zone)
    if zone and timing.ending and np.isnan(start_s).any():
        # The interval that ends as the clocks go forward may be stamped by the new time.
        back_s = _in_utc(wall_s + length_s, rows, timing, zone) - length_s
        start_s = np.where(np.isnan(start_s) & ~np.isin(back_s, start_s), back_s, start_s)
    if zone and timing.daily:
        start_s = _first_shown(wall_s, zone)
        length_s = _first_shown(wall_s + length_s, zone) - start_s
    start_s = start_s - clock.origin_s

    known = (~np.isnan(record.values)).sum(axis=1)[rows] * (length_s > 0)
    faults = _unplaced(record, rows, wall_s, (known > 0) & np.isnan(start_s), clock, zone)
    if faults and not states_zone(timing, keys):
        raise InputError(faults[0][1])
    kept = np.flatnonzero((known > 0) & ~np.isnan(start_s))
    if not len(kept):
        raise InputError("every value is missing. Check column and where.")
    kept = kept[np.lexsort((-known[kept], start_s[kept]))]
    kept = kept[_sound_rows(record, rows[kept], start_s[kept], clock, faults)]
    start_s = start_s[kept]
    end_s = np.minimum(start_s + length_s[kept], np.append(start_s[1:], np.inf))
    return Aligned(start_s, end_s, rows[kept], bool(timing.ending), label, faults)


def _refuse_likely_ends(wall_s: Array, step_s: float) -> None:
    if step_s < DAY_S and wall_s.min() % DAY_S == step_s and wall_s.max() % DAY_S == 0:
        raise InputError(
            "its stamps begin one interval after midnight and finish at midnight, so they may "
            'mark the ends of intervals. Set stamps = "end" if they do, or stamps = "start".'
        )


def _over_years(wall_s: Array, needed: range) -> tuple[Array, Array]:
    """Lay a typical year over whole years by month and day. 28 February stands in for a 29th."""
    days, position = np.unique(wall_s // DAY_S, return_inverse=True)
    dates = [(date.month, date.day) for date in days.astype("datetime64[D]").tolist()]
    layouts = [dates]
    if (2, 29) not in dates:
        layouts.append([(2, 29) if date == (2, 28) else (0, 0) for date in dates])
    first, last = np.array([needed[0], needed[-1]], "datetime64[D]").tolist()
    rows, times = [], []
    for year in range(first.year, last.year + 1):
        for layout in layouts:
            moved = np.array([day_number(year, *date) for date in layout])[position]
            rows.append(np.flatnonzero(~np.isnan(moved)))
            times.append((moved * DAY_S + wall_s % DAY_S)[rows[-1]])
    return np.concatenate(rows), np.concatenate(times)


def _over_days(wall_s: Array, days: range) -> tuple[Array, Array]:
    """A row at 24:00 after one at 00:00 only closes the day."""
    rows = np.flatnonzero(wall_s < wall_s.min() + DAY_S)
    midnights_s = np.array(days[: MAX_ROWS // len(rows)]) * DAY_S
    return np.tile(rows, len(midnights_s)), np.add.outer(midnights_s, wall_s[rows]).ravel()


def written_zone(timing: RowTimes, keys: SeriesKeys) -> tzinfo | None:
    """The zone of stamps that have no offsets, if the series' key or the file gives it."""
    return parse_zone(keys.timezone) if keys.timezone else timing.zone


def states_zone(timing: RowTimes, keys: SeriesKeys) -> bool:
    return timing.offset_s is not None or written_zone(timing, keys) is not None


def in_utc(timing: RowTimes, keys: SeriesKeys) -> bool:
    """Whether its times are in UTC, which says nothing of the local time."""
    if timing.offset_s is not None and not keys.timezone:
        return not np.nan_to_num(timing.offset_s).any()
    zone = written_zone(timing, keys) or timing.usual_zone
    return str(zone).removeprefix("Etc/") in ("UTC", "GMT") and timing.location.standard_h != 0


def _zone(timing: RowTimes, keys: SeriesKeys, clock: Clock) -> tuple[tzinfo | None, str]:
    """The zone that the times are converted from, if they are, and how to describe it."""
    zone = written_zone(timing, keys)
    if clock.zone is None:
        return None, f"{zone}, as written" if zone else "as written"
    if timing.offset_s is not None:
        return zone or clock.zone, "the stamps' offsets"
    if zone:
        return zone, str(zone)
    if timing.standard_time:
        zone = fixed_zone(offsets_h(clock.zone, clock.year)[0])
        return zone, f"{zone}, assumed: the file says only that it keeps local standard time"
    _refuse_doubtful_zone(timing, clock)
    return clock.zone, f"{clock.zone}, assumed: the file states none"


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


def _first_shown(wall_s: Array, zone: tzinfo) -> Array:
    """When the clocks first show each time, or jump past it."""
    summer = np.ones(len(wall_s), dtype=bool)
    utc_s = wall_to_utc(wall_s, zone, summer)
    return np.where(np.isnan(utc_s), wall_to_utc((wall_s // 3600 + 1) * 3600, zone, summer), utc_s)


def _refuse_doubtful_zone(timing: RowTimes, clock: Clock) -> None:
    start, usual = clock.times(np.zeros(1))[0], timing.usual_zone
    if timing.zone_doubt:
        doubt = f"the lines above its table give the zone as {timing.zone_doubt}"
    elif usual and start.tz_convert(usual).utcoffset() != start.utcoffset():
        doubt = f"its publisher usually writes times in {usual}"
    else:
        return
    raise InputError(
        f"{doubt}, and the study is in {clock.zone}. Set the series' timezone to the one that its "
        "times are written in."
    )


def _unplaced(
    record: Record, rows: Array, wall_s: Array, skipped: Array, clock: Clock, zone: tzinfo | None
) -> list[tuple[float, str]]:
    """Values at times that the zone's clocks skip show that the file keeps another time."""
    faults = []
    for at in np.flatnonzero(skipped)[:100]:
        cause = (
            f"line {record.table.lines[rows[at]]} has a value at a time that the clocks of {zone} "
            "skip. If the file keeps standard time all year, set its timezone to a fixed offset "
            f'such as "UTC-05:00", and otherwise to "{zone}".'
        )
        faults.append((wall_s[at] - clock.wall_s(np.zeros(1))[0], cause))
    return faults


def _sound_rows(
    record: Record, rows: Array, start_s: Array, clock: Clock, faults: list[tuple[float, str]]
) -> Array:
    """Keep one of equal rows, and none where rows disagree or cannot be placed."""
    same_time = np.diff(start_s) == 0
    pairs = np.flatnonzero(same_time)
    differences = record.values[rows[pairs]] - record.values[rows[pairs + 1]]
    clashes = pairs[(np.abs(differences) > 0).any(axis=1)]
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
