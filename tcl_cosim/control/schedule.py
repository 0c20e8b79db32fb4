"""A stretch of time to plan for, and the plan made for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..houses.model import Model
from ..policies.base import Rule
from ..policies.planning import Drift, Problem, Solution, expected, make_plan


@dataclass(frozen=True)
class Horizon:
    """`power_mw` is `(intervals, states, choices)`; the other arrays have a value an interval."""

    model: Model
    rules: list[Rule]
    units: int
    gamma: float
    start_s: float
    initial: Array
    power_mw: Array
    drift: Drift
    t_amb_c: Array
    price: Array
    cap_mw: Array | None

    @property
    def interval_h(self) -> float:
        return self.model.interval_s / 3600

    def plan(self, surcharge: Array | None = None) -> "Schedule":
        """Plan for the price plus `surcharge`, both per MWh. Costs are per unit, as γ is."""
        surcharge = np.zeros_like(self.price) if surcharge is None else surcharge
        per_mw = (self.price + surcharge) * self.interval_h / self.units
        cost = per_mw[:, None, None] * self.power_mw
        problem = Problem(cost, self.drift, self.initial, self.gamma)
        return Schedule(self, surcharge, make_plan(self.rules, problem))


@dataclass(frozen=True)
class Schedule:
    horizon: Horizon
    surcharge: Array
    solution: Solution

    @cached_property
    def p_mw(self) -> Array:
        return expected(self.solution.plan, self.horizon.power_mw)

    @cached_property
    def parts_p_mw(self) -> Array:
        """The mix of the parts' own powers. It differs from `p_mw` only for `hybrid`."""
        parts = self.solution.parts
        if len(parts) == 1:
            return self.p_mw
        return np.sum([p.share * expected(p.plan, self.horizon.power_mw) for p in parts], axis=0)

    def bill(self, intervals: int) -> float:
        """The planned bill of the first `intervals`. The surcharge is never part of it."""
        return self._priced(self.p_mw, intervals)

    def objective(self, intervals: int) -> float:
        """The policy's own objective over the first `intervals`, for the whole ensemble."""
        penalty = sum(part.share * part.penalty[:intervals].sum() for part in self.solution.parts)
        return self._priced(self.parts_p_mw, intervals) + self.horizon.units * float(penalty)

    def _priced(self, p_mw: Array, intervals: int) -> float:
        return float(self.horizon.price[:intervals] @ p_mw[:intervals]) * self.horizon.interval_h
