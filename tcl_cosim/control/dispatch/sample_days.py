"""A few days of a long run, joined into a short one that responds to control much as it does."""

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Array
from ...common.clock import DAY_S
from ...common.signals import Signal
from ...fleet.devices.device import harshness
from ...fleet.ensembles.event_calendar import EventCalendar
from .controlled_fleets import ControlledFleets

_LEAST_DAYS = 14
_SAMPLED_DAYS, _SAMPLED_SHARE = 5, 1 / 20


@dataclass(frozen=True)
class _Spliced:
    """The `days` of a signal, counted from the start, one after another."""

    signal: Signal
    days: Array

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        times_s = start_s + step_s * np.arange(count)
        place = np.clip(times_s // DAY_S, 0, len(self.days) - 1).astype(int)
        pieces = zip(*np.unique(place, return_index=True, return_counts=True), strict=True)
        return np.concatenate(
            [
                self.signal.sample(times_s[first] + (self.days[k] - k) * DAY_S, step_s, size)
                for k, first, size in pieces
            ]
        )


def on_sample_days(fleets: ControlledFleets) -> ControlledFleets | None:
    """With no feeder, caps or targets. None if the run is short, or no sample can stand for it.

    The days are evenly spaced in the order of their harshness and their swing in price.
    """
    count, setups = int(fleets.steps * fleets.step_s // DAY_S), fleets.setups
    if count < _LEAST_DAYS or fleets.strategy.sees_feeder or not fleets.calendar.every_day:
        return None
    t_amb_c, price = (
        setups[0].expected(name).sample(0, 3600, 24 * count).reshape(count, 24)
        for name in ("weather", "price")
    )
    merits = np.array([harshness(setups[0].device, t_amb_c.mean(axis=1)), price.std(axis=1)])
    ranks = sum(np.sort(merit).searchsorted(merit) for merit in merits)
    size = max(_SAMPLED_DAYS, round(count * _SAMPLED_SHARE))
    days = np.sort(
        np.argsort(ranks, kind="stable")[((np.arange(size) + 0.5) * count // size).astype(int)]
    )
    setups = [
        replace(
            setup,
            signals={name: _Spliced(setup.expected(name), days) for name in setup.signals},
            forecast_series={},
            cap_mw=None,
            target_mw=None,
        )
        for setup in setups
    ]
    loading = fleets.calendar.loading
    calendar = EventCalendar(loading=_Spliced(loading, days) if loading else None)
    steps = round(size * DAY_S / fleets.step_s)
    return replace(fleets, setups=setups, steps=steps, limits=None, calendar=calendar)
