"""The `aggregate` model, the paper's: a Markov chain fitted to the ensemble's total power."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...common.arrays import Array
from ...common.randomness import Streams, vary
from ...common.result_cache import ResultCache
from ...common.signals import Constant, edges
from ...errors import InputError
from ..devices.conditions import Conditions, Surroundings
from ..devices.device import Device, full_power
from ..devices.fleet import Fleet
from ..devices.meters import METERED
from .commands import NO_COMMAND, FullCommand
from .homes import Decision, FleetOptions, Homes
from .needs import EVERY_UNIT, Cuts
from .simulated_homes import SimulatedHomes, uncontrolled_homes

_CUTS = 200  # equal ones, from the power down to the lowest level
_FIT_INTERVALS = 2000
_MOST_FITTED_UNITS = 2000
_RECORDS = ResultCache[Array](16)  # every policy, and every try for a target, fits to the same

Scale = Callable[[float, Conditions], Array]
"""The factor on the power levels for the intervals from a start time, given their conditions."""


@dataclass(frozen=True)
class Chain:
    """A Markov chain over levels of power.

    `levels[s]` is state s's mean power, and `counts[day, from, to]` counts the transitions.
    """

    levels: Array
    counts: Array

    @property
    def matrix(self) -> Array:
        pooled = self.counts.sum(axis=0)
        return pooled / pooled.sum(axis=1, keepdims=True)

    @property
    def occupancy(self) -> Array:
        return self.counts.sum(axis=(0, 2)) / self.counts.sum()

    def daily_observations(self) -> Array:
        """Each day's matrix, with one extra visit to every state that follows the pooled matrix.

        A state that a day never visited takes the pooled row, and a transition seen on any day
        keeps a small probability on all of them. One that was never seen stays impossible.
        """
        return (self.counts + self.matrix) / (self.counts.sum(axis=2, keepdims=True) + 1)


def fit_chain(days: Array, states: int) -> Chain:
    """Cut `days` `(days, steps)` into even bins and count transitions, skipping NaN.

    Only the most visited set of states that all lead to each other is kept. That drops empty bins,
    and states that the record never enters or never leaves, whose rows would be traps.
    """
    power = days.ravel()
    known = ~np.isnan(power)
    low, high = power[known].min(), power[known].max()
    state = np.digitize(power, np.linspace(low, high, states + 1)[1:-1])
    if high - low <= 1e-9 * abs(high):
        state[:] = 0
    at = np.flatnonzero(known[:-1] & known[1:])
    counts = np.zeros((len(days), states, states))
    np.add.at(counts, (at // days.shape[1], state[at], state[at + 1]), 1)

    pooled = counts.sum(axis=0)
    _, component = connected_components(pooled, connection="strong")
    inside = (pooled * (component[:, None] == component)).sum(axis=1)
    if not inside.any():
        raise InputError("the record of power never returns to a level. Give a longer one.")
    kept = np.flatnonzero(component == np.bincount(component, inside).argmax())
    levels = np.array([power[known & (state == s)].mean() for s in kept])
    return Chain(levels, counts[:, kept[:, None], kept])


@dataclass(frozen=True)
class History:
    """Metered total power `(days, intervals)`, NaN where it is missing.

    `hour` has each value's hour of the day, and `hour_at` gives the same for times of the run.
    """

    p_mw: Array
    hour: Array
    interval_s: float
    hour_at: Callable[[Array], Array]


class AggregateHomes(Homes):
    """An ensemble as one Markov chain. Of a command it takes only the odds, a target and a cap.

    `distribution` `(delays, states)` is that of the units that get the signal, and `offline`
    `(states,)` that of the others. Each sums to 1.
    """

    shared = (*Homes.shared, "chain", "observations")

    def __init__(
        self, fleet: Fleet, options: FleetOptions, around: Surroundings, history: History | None
    ) -> None:
        super().__init__(fleet, options, history.interval_s if history else fleet.device.decision_s)
        self.metered, self._unread = history is not None, list[list[float]]()
        if history is None:
            self.chain, self._scale = _fit_to_fleet(fleet, around)
        else:
            self.chain, self._scale = fit_to_history(history, self.device.states)
        self.distribution = np.outer(self.delay_share, self.chain.occupancy)
        self.offline = self.chain.occupancy
        self.observations = self.observed(self.device.observation_count, "observed")
        # Of metered homes nothing truer is known than their observations.
        self.default_table = self.observations.mean(axis=0) if history else self.chain.matrix

    def observed(self, count: int, purpose: str) -> Array:
        """`(count, states, states)`: varied copies of the fitted matrix, or each metered day's."""
        if self.metered:
            return self.chain.daily_observations()
        return vary(self.chain.matrix, self.device.spread, count, self.streams.generator(purpose))

    def levels_mw(self, start_s: float, conditions: Conditions) -> Array:
        """`(intervals, states)`: the whole ensemble's power in each state."""
        levels = self._scale(start_s, conditions)[:, None] * self.chain.levels
        ceiling_mw = self.rated_mw * full_power(self.device, conditions.t_amb_c)[:, None]
        return levels if self.metered else np.minimum(levels, ceiling_mw)

    def decide(self, command: FullCommand, start_s: float, now: Conditions) -> Decision:
        self.sent.appendleft(command)
        (levels,) = self.levels_mw(start_s, now.each(np.atleast_1d))
        self.distribution = np.einsum(
            "ds,dsa->da", self.distribution, self.tables(self.default_table)
        )
        self.offline, share = self.offline @ self.default_table, self.obedience.offline_share
        least_mw, most_mw = self._reach_mw(levels)
        online_mw = self.distribution.sum(axis=0) @ ((1 - share) * levels)
        p_mw = share * self.offline @ levels + online_mw
        if command.track_mw >= 0:
            p_mw = np.clip(command.track_mw, least_mw, most_mw)
        p_mw = min(p_mw, max(command.cap_mw, least_mw))
        bus_p_mw, cut_mw = p_mw * self.bus_share, (p_mw - least_mw) / _CUTS

        def make(chosen: Array) -> None:
            bus_p_mw[:] -= len(chosen) * cut_mw * self.bus_share

        def cuts() -> Cuts:
            need_c = np.linspace(-1, 1, _CUTS) * self.device.comfort_c
            unit, each_mw, overdue = (np.full(_CUTS, same) for same in (EVERY_UNIT, cut_mw, False))
            return Cuts(unit, each_mw, need_c, overdue, make)

        def run() -> None:
            self._unread.append([command.track_mw, 0, 0, *[np.nan] * len(METERED), *bus_p_mw])

        return Decision(bus_p_mw.copy, cuts, run)

    def read(self) -> Array:
        unread, self._unread = self._unread, []
        return np.array(unread)

    def reach_mw(self, start_s: float, now: Conditions) -> tuple[float, float]:
        return self._reach_mw(self.levels_mw(start_s, now.each(np.atleast_1d))[0])

    def _reach_mw(self, levels_mw: Array) -> tuple[float, float]:
        share = self.obedience.offline_share
        reach_mw = share * self.offline @ levels_mw + (1 - share) * levels_mw
        return reach_mw.min(), reach_mw.max()


def steady_homes(device: Device, units: int, streams: Streams, now: Conditions) -> SimulatedHomes:
    """Uncontrolled homes that have warmed up in conditions that do not change."""
    around = Surroundings(Constant(now.t_amb_c), Constant(now.sun_w_m2), now.setpoint_c)
    return uncontrolled_homes(device.fleet(units, streams), around)


def _fit_to_fleet(fleet: Fleet, surroundings: Surroundings) -> tuple[Chain, Scale]:
    """Fit at one temperature, and scale by steady-state demand: the chain has no thermal memory."""
    device, streams, units = fleet.device, fleet.streams, len(fleet.stage)
    count = min(units, _MOST_FITTED_UNITS)
    steady = device.cycling_conditions(surroundings.sample(0, 3600, 24).each(np.mean))
    sample = steady_homes(device, count, streams, steady)
    advance = partial(sample.advance, NO_COMMAND, 0, steady)

    def recorded() -> Array:
        return np.array([advance()["bus_p_mw"][0] for _ in range(_FIT_INTERVALS)])

    record = _RECORDS.get(recorded, device, count, streams, *map(float, steady))
    record = record / (sample.fleet.steady_kw(steady).sum() / 1000 or 1.0)
    # Independent units: the relative fluctuation falls with the root of their number.
    record = record.mean() + (record - record.mean()) * np.sqrt(count / units)
    mw_per_kw = fleet.rated_kw.sum() / sample.fleet.rated_kw.sum() / 1000

    def scale(start_s: float, conditions: Conditions) -> Array:
        return mw_per_kw * sample.fleet.steady_kw(conditions).sum(axis=1)

    return fit_chain(record[None], device.states), scale


def fit_to_history(history: History, states: int) -> tuple[Chain, Scale]:
    """Fit to power relative to its mean at that hour of the day, and scale by that mean."""
    known = ~np.isnan(history.p_mw)
    hours = history.hour[known]
    mean_mw = np.bincount(hours, history.p_mw[known], 24) / np.bincount(hours, minlength=24)
    usual_mw = mean_mw[history.hour]
    relative = np.where(usual_mw > 0, history.p_mw / np.where(usual_mw > 0, usual_mw, 1), np.nan)

    def scale(start_s: float, conditions: Conditions) -> Array:
        starts_s = edges(start_s, history.interval_s, len(conditions.t_amb_c))[:-1]
        return mean_mw[history.hour_at(starts_s)]

    return fit_chain(relative, states), scale
