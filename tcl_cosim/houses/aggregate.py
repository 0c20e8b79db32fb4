"""The `aggregate` model, the paper's: a Markov chain over levels of the ensemble's total power."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array
from ..policies.observations import vary
from ..policies.planning import ChoiceIsNextState, Drift, Plan
from ..signals import Signal, edges
from .chain import Chain, fit_chain
from .fleet import Fleet
from .keys import Houses
from .model import Delivery, Steering
from .randomness import Streams
from .thermal import ThermalModel

_FIT_INTERVALS = 2000
_MOST_FITTED_UNITS = 2000
_FIT_DUTY = (0.15, 0.85)  # outside it, too few units cycle to show the chain

Scale = Callable[[float, Array], Array]
"""The factor on the power levels for the intervals from a start time, given their temperatures."""


@dataclass(frozen=True)
class History:
    """Metered total power `(days, intervals)`, NaN where it is missing.

    `hour` has each value's hour of the day, and `hour_at` gives the same for times of the run.
    """

    p_mw: Array
    hour: Array
    interval_s: float
    hour_at: Callable[[Array], Array]


@dataclass(frozen=True)
class _Steady:
    t_amb_c: float

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        return np.full(count, self.t_amb_c)


class AggregateModel:
    def __init__(
        self,
        houses: Houses,
        bus_of_unit: Array,
        buses: int,
        streams: Streams,
        weather: Signal,
        steering: Steering,
        history: History | None,
    ) -> None:
        units = len(bus_of_unit)
        fleet = Fleet(houses, units, streams)
        self._houses, self._streams, self._metered = houses, streams, history is not None
        self.rated_mw = float(fleet.rated_kw.sum() / 1000)
        self.bus_share = np.bincount(bus_of_unit, minlength=buses) / units
        self.bus_rated_mw2 = np.zeros(buses)
        if history is None:
            self.interval_s = houses.decision_s
            self.chain, self._scale = _fit_to_fleet(fleet, streams, weather)
            self.observations = self._vary(houses.observation_count, "observed")
            self._ceiling_mw = self.rated_mw
        else:
            self.interval_s = history.interval_s
            self.chain, self._scale = fit_to_history(history, houses.states)
            self.observations = self.chain.daily_observations()
            self._ceiling_mw = np.inf
        self.delay_share = np.bincount(steering.delays(streams, units, self.interval_s)) / units
        self._distribution = np.outer(self.delay_share, self.chain.occupancy)

    def _vary(self, count: int, purpose: str) -> Array:
        return vary(self.chain.matrix, self._houses.spread, count, self._streams.generator(purpose))

    def fresh_observations(self, count: int) -> Array:
        return self.observations if self._metered else self._vary(count, "fresh")

    def distribution(self) -> Array:
        return self._distribution

    def _levels_mw(self, start_s: float, t_amb_c: Array) -> Array:
        levels = self._scale(start_s, t_amb_c)[:, None] * self.chain.levels
        return np.minimum(levels, self._ceiling_mw)

    def dynamics(self, start_s: float, t_amb_c: Array) -> tuple[Array, Drift]:
        levels = self._levels_mw(start_s, t_amb_c)
        steps, states = levels.shape
        return np.broadcast_to(levels[:, None], (steps, states, states)), ChoiceIsNextState()

    def switching_variance(self, plan: Plan) -> Array:
        return np.zeros(len(plan.transitions))

    def advance(self, tables: Array, start_s: float, t_amb_c: float, cap_mw: float) -> Delivery:
        (levels,) = self._levels_mw(start_s, np.array([t_amb_c]))
        self._distribution = np.einsum("ds,dsa->da", self._distribution, tables)
        p_mw = min(self._distribution.sum(axis=0) @ levels, max(cap_mw, levels.min()))
        return Delivery(p_mw * self.bus_share, np.nan, np.nan, np.nan)


def uncontrolled_fleet(
    houses: Houses, units: int, streams: Streams, t_amb_c: float
) -> ThermalModel:
    """A warmed-up fleet at a steady outdoor temperature."""
    return ThermalModel(houses, np.zeros(units, dtype=np.intp), 1, streams, _Steady(t_amb_c))


def _fit_to_fleet(fleet: Fleet, streams: Streams, weather: Signal) -> tuple[Chain, Scale]:
    """Fit at one temperature, and scale by steady-state demand: the chain has no thermal memory."""
    houses, units = fleet.houses, len(fleet.on)
    full_lift_c = houses.cop * houses.resistance_c_per_kw * houses.rated_kw
    lift_c = weather.sample(0, 3600, 24).mean() - houses.setpoint_c
    t_fit_c = houses.setpoint_c + full_lift_c * np.clip(lift_c / full_lift_c, *_FIT_DUTY)

    sample = uncontrolled_fleet(houses, min(units, _MOST_FITTED_UNITS), streams, t_fit_c)
    advance = partial(sample.advance, sample.default_tables, 0, t_fit_c, np.inf)
    record = np.array([advance().bus_p_mw[0] for _ in range(_FIT_INTERVALS)])
    record /= sample.fleet.duty(t_fit_c) @ sample.fleet.rated_kw / 1000
    # Independent units: the relative fluctuation falls with the root of their number.
    record = record.mean() + (record - record.mean()) * np.sqrt(len(sample.fleet.on) / units)

    degrees = houses.setpoint_c + np.linspace(0, 2 * full_lift_c, 81)
    demand_mw = np.array([fleet.duty(t) @ fleet.rated_kw / 1000 for t in degrees])
    chain = fit_chain(record[None], houses.states)
    return chain, lambda start_s, t_amb_c: np.interp(t_amb_c, degrees, demand_mw)


def fit_to_history(history: History, states: int) -> tuple[Chain, Scale]:
    """Fit to power relative to its mean at that hour of the day, and scale by that mean."""
    known = ~np.isnan(history.p_mw)
    hours = history.hour[known]
    mean_mw = np.bincount(hours, history.p_mw[known], 24) / np.bincount(hours, minlength=24)
    usual_mw = mean_mw[history.hour]
    relative = np.where(usual_mw > 0, history.p_mw / np.where(usual_mw > 0, usual_mw, 1), np.nan)

    def scale(start_s: float, t_amb_c: Array) -> Array:
        return mean_mw[history.hour_at(edges(start_s, history.interval_s, len(t_amb_c))[:-1])]

    return fit_chain(relative, states), scale
