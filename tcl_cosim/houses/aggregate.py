"""The `aggregate` model, the paper's: a Markov chain over levels of the ensemble's total power."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..basics.arrays import Array
from ..basics.randomness import Streams
from ..basics.result_cache import ResultCache
from ..policies.observations import vary
from ..policies.planning import ChoiceIsNextState, Drift, Plan
from ..timeline.signals import Constant, edges
from .chain import Chain, fit_chain
from .fleet import Fleet
from .keys import Houses
from .model import Delivery, Steering, Tables
from .obedience import Overrides
from .physics import Conditions, Surroundings, heat_and_power, most_power, steady_load_kw
from .thermal import ThermalModel

_FIT_INTERVALS = 2000
_MOST_FITTED_UNITS = 2000
_FIT_DUTY = (0.15, 0.85)  # outside it, too few units cycle to show the chain
_RECORDS = ResultCache[Array](16)  # every policy, and every try for a target, fits to the same

Scale = Callable[[float, Conditions], Array]
"""The factor on the power levels for the intervals from a start time, given their conditions."""


@dataclass(frozen=True)
class History:
    """Metered total power `(days, intervals)`, NaN where it is missing.

    `hour` has each value's hour of the day, and `hour_at` gives the same for times of the run.
    """

    p_mw: Array
    hour: Array
    interval_s: float
    hour_at: Callable[[Array], Array]


class AggregateModel:
    overrode, stored_heat_mwh = 0.0, np.nan

    def __init__(
        self,
        houses: Houses,
        bus_of_unit: Array,
        buses: int,
        streams: Streams,
        surroundings: Surroundings,
        steering: Steering,
        history: History | None,
    ) -> None:
        units = len(bus_of_unit)
        fleet = Fleet(houses, units, streams)
        self._houses, self._streams, self._metered = houses, streams, history is not None
        self.rated_mw = float(fleet.rated_kw.sum() / 1000)
        self.most_mw = self.rated_mw * most_power(houses)
        self.bus_share = np.bincount(bus_of_unit, minlength=buses) / units
        self.bus_rated_mw2 = np.zeros(buses)
        if history is None:
            self.interval_s = houses.decision_s
            self.chain, self._scale = _fit_to_fleet(fleet, streams, surroundings)
            self.observations = self._vary(houses.observation_count, "observed")
        else:
            self.interval_s = history.interval_s
            self.chain, self._scale = fit_to_history(history, houses.states)
            self.observations = self.chain.daily_observations()
        self.delay_share = np.bincount(steering.delays(streams, units, self.interval_s)) / units
        self._distribution = np.outer(self.delay_share, self.chain.occupancy)
        self._offline_share, self._offline = steering.obedience.offline_share, self.chain.occupancy
        self._default = self.observations.mean(axis=0)

    def _vary(self, count: int, purpose: str) -> Array:
        return vary(self.chain.matrix, self._houses.spread, count, self._streams.generator(purpose))

    def fresh_observations(self, count: int) -> Array:
        return self.observations if self._metered else self._vary(count, "fresh")

    def distribution(self) -> Array:
        return self._distribution

    def cohorts(self) -> tuple[Array, Overrides | None]:
        share, offline = self._offline_share, self._offline
        return np.vstack([(1 - share) * self._distribution, share * offline, 0 * offline]), None

    def _levels_mw(self, start_s: float, conditions: Conditions) -> Array:
        levels = self._scale(start_s, conditions)[:, None] * self.chain.levels
        ceiling_mw = self.rated_mw * heat_and_power(self._houses, conditions.t_amb_c)[1, :, -1:]
        return levels if self._metered else np.minimum(levels, ceiling_mw)

    def dynamics(self, start_s: float, conditions: Conditions) -> tuple[Array, Drift]:
        levels = self._levels_mw(start_s, conditions)
        steps, states = levels.shape
        return np.broadcast_to(levels[:, None], (steps, states, states)), ChoiceIsNextState()

    def switching_variance(self, plan: Plan, power_mw: Array) -> Array:
        return np.zeros(len(plan.transitions))

    def advance(self, tables: Tables, start_s: float, now: Conditions, cap_mw: float) -> Delivery:
        (levels,) = self._levels_mw(start_s, now.each(np.atleast_1d))
        self._distribution = np.einsum("ds,dsa->da", self._distribution, list(tables))
        self._offline, share = self._offline @ self._default, self._offline_share
        offline_mw, obeying = share * self._offline @ levels, (1 - share) * levels
        left_mw = max(cap_mw - offline_mw, obeying.min())
        p_mw = offline_mw + min(self._distribution.sum(axis=0) @ obeying, left_mw)
        return Delivery(p_mw * self.bus_share)


def uncontrolled_fleet(
    houses: Houses, units: int, streams: Streams, steady: Conditions
) -> ThermalModel:
    """A warmed-up fleet in conditions that do not change."""
    surroundings = Surroundings(*map(Constant, steady[:3]))
    return ThermalModel(houses, np.zeros(units, dtype=np.intp), 1, streams, surroundings)


def _fit_to_fleet(
    fleet: Fleet, streams: Streams, surroundings: Surroundings
) -> tuple[Chain, Scale]:
    """Fit at one temperature, and scale by steady-state demand: the chain has no thermal memory."""
    houses, units = fleet.houses, len(fleet.stage)
    count = min(units, _MOST_FITTED_UNITS)
    steady = _cycling(houses, surroundings.sample(0, 3600, 24).each(np.mean))
    sample = uncontrolled_fleet(houses, count, streams, steady)
    advance = partial(sample.advance, sample.default_tables, 0, steady, np.inf)

    def recorded() -> Array:
        return np.array([advance().bus_p_mw[0] for _ in range(_FIT_INTERVALS)])

    record = _RECORDS.get(recorded, houses, count, streams, *map(float, steady))
    record = record / (sample.fleet.steady_kw(steady).sum() / 1000 or 1.0)
    # Independent units: the relative fluctuation falls with the root of their number.
    record = record.mean() + (record - record.mean()) * np.sqrt(count / units)
    mw_per_kw = fleet.rated_kw.sum() / sample.fleet.rated_kw.sum() / 1000

    def scale(start_s: float, conditions: Conditions) -> Array:
        columns = conditions.each(lambda values: values[:, None])
        return mw_per_kw * sample.fleet.steady_kw(columns).sum(axis=1)

    return fit_chain(record[None], houses.states), scale


def _cycling(houses: Houses, mean: Conditions) -> Conditions:
    """The conditions nearest to `mean` in which a typical compressor cycles."""
    tried = mean._replace(t_amb_c=mean.t_amb_c + np.arange(-1500, 1501) / 10)
    heat_kw = houses.rated_kw * heat_and_power(houses, tried.t_amb_c)[0, :, 1]
    duty = steady_load_kw(houses, tried, houses.resistance_c_per_kw) / np.maximum(heat_kw, 1e-9)
    miss = np.abs(duty - np.clip(duty, *_FIT_DUTY)) + 1e-9 * np.abs(tried.t_amb_c - mean.t_amb_c)
    return mean._replace(t_amb_c=tried.t_amb_c[miss.argmin()], move_c=0.0)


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
