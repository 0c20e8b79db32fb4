"""A stretch of time to plan for, and the plan made for it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..basics.arrays import Array
from ..houses.model import Model
from ..houses.physics import Conditions
from ..policies.planning import ChoiceIsNextState, Drift, Plan, Problem, Solution, expected
from .stagger import Stagger


@dataclass(frozen=True)
class Horizon:
    """`power_mw` is `(intervals, states, choices)`; the other arrays have a value an interval.

    `power_mw`, `drift` and `met_price` go by the plan's steps, which staggered units reach late.
    `conditions`, `price` and `cap_mw` go by real time. `earlier_mw` is for the steps before the
    plan, whose tables are `earlier_tables`, newest first.

    A plan is made as if all units obeyed. Only the share `heeding` answers to it, and the others'
    power is part of `correction_mw`. `error_sd` says how far the conditions and the occupants'
    comfort may be off. `solver_key` is all that a first plan's `solve` and model are made from, if
    that is known. control/settling.py sets the last four, of which `guess` is the distribution
    over time to start from.
    """

    model: Model
    solve: Callable[[Problem], Solution]
    units: int
    gamma: float
    start_s: float
    initial: Array
    power_mw: Array
    drift: Drift
    conditions: Conditions
    price: Array
    cap_mw: Array | None
    stagger: Stagger
    met_price: Array
    earlier_mw: Array
    earlier_tables: Array
    default_table: Array
    heeding: float
    all_obey: bool
    error_sd: Mapping[str, Array | float]
    solver_key: tuple[object, ...] | None
    guess: Array | None = None
    mass_cost: Callable[[], Array | float] = float
    correction_mw: Array | float = 0.0
    variance: Array | None = None

    @property
    def interval_h(self) -> float:
        return self.model.interval_s / 3600

    def plan(self, surcharge: Array | None = None) -> "Schedule":
        """Plan for the price plus `surcharge`, both per MWh. Costs are per unit, as γ is."""
        surcharge = np.zeros_like(self.price) if surcharge is None else surcharge
        price = self.met_price + self.stagger.met_within(surcharge)
        per_mw = price * self.interval_h / self.units
        cost = per_mw[:, None, None] * self.power_mw + self.mass_cost()
        problem = Problem(cost, self.drift, self.initial, self.gamma)
        return Schedule(self, surcharge, self.solve(problem))


@dataclass(frozen=True)
class Schedule:
    """Its surcharge and its powers go by real time. One that was cut has them in `kept_mw`."""

    horizon: Horizon
    surcharge: Array
    solution: Solution
    kept_mw: tuple[Array, Array] | None = None

    @cached_property
    def p_mw(self) -> Array:
        return self.kept_mw[0] if self.kept_mw else self._drawn_mw(self.solution.plan)

    @cached_property
    def parts_p_mw(self) -> Array:
        """The mix of the parts' own powers. It differs from `p_mw` only for `hybrid`."""
        if self.kept_mw:
            return self.kept_mw[1]
        parts = self.solution.parts
        if len(parts) == 1:
            return self.p_mw
        return np.sum([part.share * self._drawn_mw(part.plan) for part in parts], axis=0)

    def cut(self, steps: int) -> "Schedule":
        """Just what following and booking the first `steps` need."""
        old, plans = self.horizon, dict[int, Plan]()
        for plan in (self.solution.plan, *(part.plan for part in self.solution.parts)):
            kept = plan.transitions[:steps].copy("K"), plan.distribution[: steps + 1].copy()
            plans[id(plan)] = Plan(*kept, plan.objective)
        parts = tuple(replace(part, plan=plans[id(part.plan)]) for part in self.solution.parts)
        horizon = replace(
            old,
            solve=_no_more,
            power_mw=old.power_mw[:0].copy(),
            drift=ChoiceIsNextState(),
            earlier_tables=old.earlier_tables[:0].copy(),
            guess=None,
            mass_cost=float,
        )
        solution = Solution(plans[id(self.solution.plan)], lambda: parts)
        return Schedule(horizon, self.surcharge, solution, (self.p_mw, self.parts_p_mw))

    def _drawn_mw(self, plan: Plan) -> Array:
        horizon = self.horizon
        own_mw = horizon.stagger.delayed(expected(plan, horizon.power_mw), horizon.earlier_mw)
        return horizon.heeding * own_mw + horizon.correction_mw

    @property
    def variance(self) -> Array:
        """The variance of one unit's power in each interval, over its rating squared."""
        if self.horizon.variance is not None:
            return self.horizon.variance
        planned = self.horizon.model.switching_variance(self.solution.plan, self.horizon.power_mw)
        return self.horizon.stagger.delayed(planned, planned[0])

    @property
    def surcharged_objective(self) -> float:
        """What the plan minimises, and the surcharge on what it can no longer change."""
        horizon = self.horizon
        fixed_mw = horizon.stagger.delayed(np.zeros_like(horizon.price), horizon.earlier_mw)
        fixed_mw = horizon.heeding * fixed_mw + horizon.correction_mw
        own = horizon.heeding * horizon.units * self.solution.plan.objective
        return own + float(self.surcharge @ fixed_mw) * horizon.interval_h

    def bill(self, intervals: int) -> float:
        """The planned bill of the first `intervals`. The surcharge is never part of it."""
        return self._priced(self.p_mw, intervals)

    def objective(self, reached: Array) -> float:
        """The whole ensemble's objective, if the shares `reached` have done the first steps."""
        steps, parts = len(reached), self.solution.parts
        penalty = sum(part.share * part.penalty[:steps] @ reached for part in parts)
        heeding_units = self.horizon.heeding * self.horizon.units
        return self._priced(self.parts_p_mw, steps) + heeding_units * float(penalty)

    def _priced(self, p_mw: Array, intervals: int) -> float:
        return float(self.horizon.price[:intervals] @ p_mw[:intervals]) * self.horizon.interval_h


def _no_more(problem: Problem) -> Solution:
    raise AssertionError("a schedule that was cut is not planned again")
