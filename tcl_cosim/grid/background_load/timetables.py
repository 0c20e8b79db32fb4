"""When each row of a controller's data holds."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...common.clock import Clock, wall_to_utc
from ...errors import InputError, counted

_LEAST_EPOCH_S = 1e8  # 1973. Smaller labels number the rows


@dataclass(frozen=True)
class Timetable:
    """The data's row `rows[k]`, labelled `labels[k]`, holds from `times_s[k]` until the next."""

    rows: Array
    labels: pd.Index
    times_s: Array
    end_s: float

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
    index: pd.Index,
    clock: Clock,
    end_s: float,
    row_s: float | None = None,
    data_zone: tzinfo | None = None,
) -> Timetable:
    """It covers a study until `end_s`.

    Rows with no stamps last `row_s`, and stamps with no zone are in `data_zone`.
    """
    stamps = stamps_of(index)
    if stamps is None:
        return _numbered(index, clock, end_s, row_s)
    table = _stamped(index, _from_start(stamps, clock, data_zone, index.dtype.kind in "iuf"))
    if table.times_s[0] > 0 or table.end_s < end_s:
        last = f" to {clock.text(table.end_s)}" if np.isfinite(table.end_s) else ""
        raise InputError(
            f"its data runs from {clock.text(table.times_s[0])}{last}, and the study from "
            f"{clock.text(0)} to {clock.text(end_s)}. Change start and hours under [time], or "
            "give it data for that period."
        )
    return table


def _stamped(index: pd.Index, times_s: Array) -> Timetable:
    if index.has_duplicates:
        raise InputError(f"its data has two rows for {index[index.duplicated()][0]}. Drop one.")
    rows = np.argsort(times_s, kind="stable")[: max(np.isfinite(times_s).sum(), 1)]
    times_s = times_s[rows]
    last_s = np.median(np.diff(times_s)) if len(rows) > 1 else np.inf
    return Timetable(rows, index[rows], times_s, float(times_s[-1] + last_s))


def _from_start(
    stamps: pd.DatetimeIndex, clock: Clock, zone: tzinfo | None, from_numbers: bool
) -> Array:
    """JSON holds stamps as numbers: as UTC if they had a zone, and as written if they had none."""
    if clock.zone is None:
        if str(stamps.tz or zone) == "UTC":
            raise InputError(
                "its data's times are in UTC, and nothing gives the local time. Set timezone under "
                "[time] to the site's."
            )
        stamps = stamps.tz_localize(None)
    epoch_s = (stamps - pd.Timestamp(0, tz=stamps.tz and "UTC")).total_seconds().to_numpy()
    if stamps.tz or clock.zone is None:
        return epoch_s - clock.origin_s
    local_s = wall_to_utc(epoch_s, zone or clock.zone, np.ones(len(stamps), bool))
    if from_numbers and not zone and (local_s != epoch_s).any():
        raise InputError(
            f"its data starts at {stamps.min():%Y-%m-%d %H:%M}, and the file does not say in which "
            'zone. Set controller_timezone under [grid]: to "UTC" if the stamps had any zone when '
            f'the net was saved, or to "{clock.zone}" if they were local times with none. Or save '
            "them as text, with df.index.astype(str)."
        )
    return local_s - clock.origin_s


def _numbered(index: pd.Index, clock: Clock, end_s: float, row_s: float | None) -> Timetable:
    """Row 0, or else the first, starts the study."""
    numbers = pd.to_numeric(index.to_series(), errors="coerce").to_numpy(dtype=float)
    rows = np.argsort(numbers)
    if not len(rows) or np.isnan(numbers).any() or (np.diff(numbers[rows]) != 1).any():
        raise InputError(
            "its data's rows have no time stamps, and are not numbered one after another. Give "
            "the table a DatetimeIndex, or call reset_index."
        )
    if not row_s:
        raise InputError(
            f"its data has {counted(len(rows), 'row')} and no time stamps. Set "
            "controller_step_minutes under [grid] to how long a row lasts."
        )
    times_s = (numbers[rows] - (0 if 0 in numbers else numbers.min())) * row_s
    if (last_s := times_s[-1] + row_s) < end_s:
        raise InputError(
            f"it has no data from {clock.text(last_s)} on, with each row lasting {row_s / 60:g} "
            "min. Give it more rows, or check controller_step_minutes under [grid]."
        )
    return Timetable(rows, index[rows], times_s, last_s)
