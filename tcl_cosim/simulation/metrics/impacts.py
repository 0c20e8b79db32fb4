"""Load impacts as utilities report them: kW for each enrolled home, hour by hour."""

from statistics import multimode
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...common.clock import DAY_S
from ...common.signals import averaging, edges
from ..study import Study

_HOUR_S = 3600
_HOURS_AROUND = 12  # on each side of an event


def kw_per_home(cut_mw: Any, homes: int) -> Any:
    return 1000 * cut_mw / (homes or np.nan)


def hourly_impacts(study: Study, cut_mw: Array, events_s: Array) -> pd.DataFrame:
    """A row for each hour of the clock. `cut_mw` goes by step, and `events_s` is `(events, 2)`."""
    end_s, past_s = study.steps * study.step_s, study.clock.wall_s(np.zeros(1))[0] % _HOUR_S
    hours_s = edges(-past_s, _HOUR_S, int(np.ceil((end_s + past_s) / _HOUR_S)))
    hourly_mw = averaging(hours_s, edges(0, study.step_s, study.steps)) @ cut_mw
    event, event_hour, period = _places(hours_s[:-1], events_s)
    return pd.DataFrame(
        {
            "time": study.clock.times(hours_s[:-1]),
            "kw_per_home": kw_per_home(hourly_mw, study.homes_enrolled),
            "event": event,
            "event_hour": event_hour,
            "period": period,
        }
    )


def _places(hours_s: Array, events_s: Array) -> tuple[Array, Array, Array]:
    """For each hour: the number of the nearest event, the hours since its first, and the period.

    An hour is in an event if its middle is. An event shorter than that has the hour it starts in.
    """
    hour = np.arange(len(hours_s))
    if not len(events_s):
        return np.nan * hour, np.nan * hour, np.full(len(hour), "")
    first, stop = np.ceil((events_s.T - hours_s[0]) / _HOUR_S - 0.5 - 1e-9)
    first = np.where(stop > first, first, (events_s[:, 0] - hours_s[0]) // _HOUR_S)
    stop = np.maximum(stop, first + 1)
    begun = np.maximum(first.searchsorted(hour, "right") - 1, 0)
    coming = np.minimum(begun + 1, len(first) - 1)
    nearest = np.where(first[coming] - hour < hour + 1 - stop[begun], coming, begun)
    since, after = hour - first[nearest], hour - stop[nearest]
    near = (since >= -_HOURS_AROUND) & (after < _HOURS_AROUND)
    period = np.select([~near, since < 0, after < 0], ["", "before", "during"], "after")
    return np.where(near, nearest + 1, np.nan), np.where(near, since, np.nan), period


def mean_event(impacts: pd.DataFrame) -> pd.DataFrame:
    """The mean over the events of one policy's `impacts`, with their beginnings lined up."""
    hours = impacts.dropna(subset="event")
    wall = hours.time.dt.tz_localize(None)
    starts = (wall - wall.dt.normalize()).dt.total_seconds() - _HOUR_S * hours.event_hour
    starts_h = (starts % DAY_S // _HOUR_S).groupby(hours.event).median()
    table = hours.groupby("event_hour").agg(
        period=("period", lambda periods: min(multimode(periods.tolist()))),
        events=("event", "nunique"),
        kw_per_home=("kw_per_home", "mean"),
    )
    table = table.reset_index().astype({"event_hour": int})
    usual_h = starts_h.quantile(0.5, interpolation="lower") if len(hours) else 0
    table.insert(1, "hour", table.event_hour + int(usual_h))
    return table
