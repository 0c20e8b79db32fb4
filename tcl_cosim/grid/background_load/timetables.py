"""When each row of a controller's data holds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...basics.arrays import Array
from ...errors import InputError
from ...timeline.clock import DAY_S, Clock, wall_to_utc

_LEAST_EPOCH_S = 1e8  # 1973. Smaller labels number the rows


@dataclass(frozen=True)
class Timetable:
    """The data's row `rows[k]`, labelled `labels[k]`, holds from `times_s[k]` until the next.

    `assumed` says what had to be assumed.
    """

    rows: Array
    labels: pd.Index
    times_s: Array
    end_s: float
    assumed: str = ""

    def at(self, times_s: Any) -> Any:
        """The first row and the last hold for ever."""
        return np.maximum(self.times_s.searchsorted(times_s, "right") - 1, 0)

    def label_at(self, time_s: float) -> Any:
        return self.labels[self.at(time_s)]


def stamps_of(index: pd.Index) -> pd.DatetimeIndex | None:
    """pandapower's JSON may hold time stamps as numbers or as text, and drops their zone."""
    if isinstance(index, pd.DatetimeIndex) or not len(index):
        return index if len(index) and not index.hasnans else None
    if index.dtype.kind in "iuf":
        units = {"ns": 1e9, "us": 1e6, "ms": 1e3, "s": 1}
        unit = next((u for u, per_s in units.items() if index.min() > _LEAST_EPOCH_S * per_s), None)
        return pd.to_datetime(index, unit=unit) if unit else None
    texts = index.astype(str)
    if not texts.str.match(r"\d{4}-\d\d-\d\d").all():
        return None
    zoned = texts.str.contains(r":\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)$").all()
    stamps = pd.to_datetime(texts, format="ISO8601", utc=bool(zoned), errors="coerce")
    return stamps if isinstance(stamps, pd.DatetimeIndex) and not stamps.hasnans else None


def from_first_stamp(index: pd.Index) -> Timetable | None:
    """For a run with no calendar. None if the rows have no stamps."""
    stamps = stamps_of(index)
    if stamps is None:
        return None
    return _stamped(index, (stamps - stamps.min()).total_seconds().to_numpy())


def timetable_of(
    index: pd.Index, clock: Clock, end_s: float, step_s: float, row_s: float | None
) -> Timetable:
    """It covers a study until `end_s`. Rows without stamps last `row_s`, or else a step."""
    stamps = stamps_of(index)
    if stamps is None:
        return _numbered(index, end_s, step_s, row_s)
    table = _stamped(index, *_from_start(stamps, clock))
    if table.times_s[0] > 0 or table.end_s < end_s:
        last = f" to {clock.text(table.end_s)}" if np.isfinite(table.end_s) else ""
        raise InputError(
            f"its data runs from {clock.text(table.times_s[0])}{last}, and the study from "
            f"{clock.text(0)} to {clock.text(end_s)}. Change start and hours under [time], or "
            "give it data for that period."
        )
    return table


def _stamped(index: pd.Index, times_s: Array, assumed: str = "") -> Timetable:
    if index.has_duplicates:
        raise InputError(f"its data has two rows for {index[index.duplicated()][0]}. Drop one.")
    rows = np.argsort(times_s, kind="stable")[: max(np.isfinite(times_s).sum(), 1)]
    times_s = times_s[rows]
    last_s = np.median(np.diff(times_s)) if len(rows) > 1 else np.inf
    return Timetable(rows, index[rows], times_s, float(times_s[-1] + last_s), assumed)


def _from_start(stamps: pd.DatetimeIndex, clock: Clock) -> tuple[Array, str]:
    def seconds(times: pd.DatetimeIndex) -> Array:
        return (times - pd.Timestamp(0, tz=times.tz and "UTC")).total_seconds().to_numpy()

    if clock.zone is None:
        if str(stamps.tz) == "UTC":
            raise InputError(
                "its data's times are in UTC, and nothing gives the local time. Set timezone under "
                "[time] to the site's."
            )
        return seconds(stamps.tz_localize(None)) - clock.origin_s, ""
    as_utc = seconds(stamps) - clock.origin_s
    if stamps.tz:
        return as_utc, ""
    local = wall_to_utc(seconds(stamps), clock.zone, np.ones(len(stamps), bool)) - clock.origin_s
    signs: list[Callable[[float], bool]] = [
        lambda first_s: first_s == 0,
        lambda first_s: clock.wall_s(np.array([first_s]))[0] % DAY_S == 0,
    ]
    utc_fits, local_fits = ([sign(np.nanmin(t)) for sign in signs] for t in (as_utc, local))
    if utc_fits > local_fits:
        return (
            as_utc,
            "have stamps with no zone. They start like local ones saved as UTC, and are read so",
        )
    return local, f"have stamps with no zone, which are read as the time in {clock.zone}"


def _numbered(index: pd.Index, end_s: float, step_s: float, row_s: float | None) -> Timetable:
    numbers = pd.to_numeric(index.to_series(), errors="coerce").to_numpy(dtype=float)
    rows, each_s = np.argsort(numbers), row_s or step_s
    if not len(rows) or np.isnan(numbers).any() or (np.diff(numbers[rows]) != 1).any():
        raise InputError(
            "its data's rows have no time stamps, and are not numbered one after another. Give "
            "the table a DatetimeIndex, or call reset_index."
        )
    first = 0 if 0 in numbers else numbers.min()
    times_s = (numbers[rows] - first) * each_s
    if (last_s := times_s[-1] + each_s) < end_s:
        raise InputError(
            f"it has no data for step {last_s // step_s:.0f}, with each row lasting "
            f"{each_s / 60:g} min. Give it more rows, or set controller_step_minutes under [grid]."
        )
    assumed = (
        f"have no time stamps, so row {first:.0f} starts the study and each lasts one step of "
        f"{step_s / 60:g} min. If that is wrong, set controller_step_minutes under [grid]"
    )
    return Timetable(rows, index[rows], times_s, last_s, "" if row_s else assumed)
