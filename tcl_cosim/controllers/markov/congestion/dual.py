"""The dual of planning within limits: what plans do under a surcharge, and how they respond."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....basics.arrays import Array
from ....basics.progress import busy_with
from ....timeline.signals import averaging, edges
from ...limits import Limits
from ..accelerated import cost_covariance
from ..expected_power import common_errors_mw
from ..horizon import Horizon, Schedule
from ..iteration import iterate

_MOST_PASSES = 210  # a free plan for houses with a mass takes five
_FIRM_NATS = 180.0
_STEPS_A_PASS = 120  # the curvature for so many steps costs as much as one more plan


@dataclass(frozen=True)
class Trial:
    """The plans under one surcharge. Powers are `(steps, ensembles)`."""

    schedules: list[Schedule]
    p_mw: Array
    parts_p_mw: Array
    value: float


class Dual:
    """g(μ) = min over the plans of: their objective per hour + μ·(slope·p_mw − bound_mw).

    μ ≥ 0, called `prices`, has one price per MWh for each row of the `Limits`. `means` average each
    ensemble's intervals over the limits' steps. Work is counted in passes, each one plan of all the
    ensembles, and is bounded.
    """

    def __init__(self, horizons: Sequence[Horizon], start_s: float, step_s: float) -> None:
        self.start_s, self.step_s, self._passes = start_s, step_s, 0.0
        self.horizons, self.step_h = horizons, step_s / 3600
        spans = [edges(h.ahead.start_s, h.homes.interval_s, h.steps) for h in horizons]
        self.steps = int((min(span[-1] for span in spans) - start_s) // step_s)
        self.means = [averaging(edges(start_s, step_s, self.steps), span) for span in spans]
        self.rated_mw = sum(horizon.homes.rated_mw for horizon in horizons)
        # The price that makes one interval of running cost a unit one nat.
        self.nat = max(
            h.solver.gamma * h.homes.units / (h.homes.rated_mw * h.interval_h) for h in horizons
        )
        # Up to `firm`, a multiplier holds its limit exactly. Past it, the limit gives way in
        # proportion, so that an impossible one is missed by a little for long, not by a lot.
        prices = np.concatenate([horizon.ahead.price for horizon in horizons])
        self.firm = 3 * np.abs(prices).max() + _FIRM_NATS * self.nat
        self.give = 0.05 * self.rated_mw / self.firm
        self.firmness = np.ones(self.steps)
        self._planned: dict[int, Schedule] = {}

    def spend(self, passes: float) -> None:
        self._passes += passes
        busy_with(f"planning, {min(self._passes / _MOST_PASSES, 1):.0%} of its effort")

    @property
    def spent(self) -> bool:
        return self._passes >= _MOST_PASSES

    def firm_and_give(self, limits: Limits) -> tuple[Array, Array]:
        """For each row: the price up to which it is exact, and the MW it yields per price above."""
        firmness = self.firmness[limits.step]
        return self.firm * firmness, self.give / firmness

    def on_steps(self, values: Sequence[Array]) -> Array:
        """`(steps, ensembles)`: each ensemble's values by interval, averaged over the steps."""
        return np.column_stack([m @ v for m, v in zip(self.means, values, strict=True)])

    def surcharges(self, limits: Limits, prices: Array) -> list[tuple[Horizon, Array]]:
        """Each horizon with its surcharge per MWh in each interval: Σ μ·slope over the rows."""
        surcharge = np.zeros((self.steps, len(self.horizons)))
        np.add.at(surcharge, limits.step, prices[:, None] * limits.slope)
        return [
            (horizon, mean.T @ column * (self.step_h / horizon.interval_h))
            for horizon, mean, column in zip(self.horizons, self.means, surcharge.T, strict=True)
        ]

    def plan(self, limits: Limits, prices: Array) -> Trial:
        """An ensemble whose horizon and surcharge are those of the last call keeps its plan."""
        self.spend(1)
        for index, (horizon, surcharge) in enumerate(self.surcharges(limits, prices)):
            last = self._planned.get(index)
            if not (last and last.horizon is horizon and np.array_equal(last.surcharge, surcharge)):
                self._planned[index] = horizon.plan(surcharge)
        return self.adopt(list(self._planned.values()))

    def errors_mw(self, trial: Trial) -> Array:
        pairs = zip(self.means, trial.schedules, strict=True)
        return np.stack([mean @ common_errors_mw(schedule) for mean, schedule in pairs], axis=2)

    def revise(self, trial: Trial) -> tuple[Trial, bool]:
        """One round of the houses' mass under the trial's surcharge, and whether it converged."""
        schedules, converged = [], True
        self.spend(2 * any(horizon.needs_iterating for horizon in self.horizons))
        for schedule in trial.schedules:
            if schedule.horizon.needs_iterating:
                horizon = replace(schedule.horizon, guess=schedule.solution.plan.distribution)
                schedule, still = iterate(horizon, schedule.surcharge, 1)
                converged &= still
            schedules.append(schedule)
        return self.adopt(schedules), converged

    def adopt(self, schedules: list[Schedule]) -> Trial:
        """The trial of these schedules. Later plans start from their horizons."""
        self.horizons = [schedule.horizon for schedule in schedules]
        value = sum(schedule.surcharged_objective for schedule in schedules) / self.step_h
        p_mw = self.on_steps([s.p_mw for s in schedules])
        return Trial(schedules, p_mw, self.on_steps([s.parts_p_mw for s in schedules]), value)

    def gradient(self, limits: Limits, prices: Array, trial: Trial) -> Array:
        """∂g/∂μ for each row: the MW over its limit, less what an infeasible limit gives way."""
        firm, give = self.firm_and_give(limits)
        return limits.excess_mw(trial.p_mw) - give * np.maximum(prices - firm, 0)

    def error_mw(self, limits: Limits, prices: Array, trial: Trial, steps: float = np.inf) -> float:
        """The largest excess over a limit, or slack under a priced one, in the first `steps`."""
        firm = self.firm_and_give(limits)[0]
        # How far an impossible limit gives way need not be found as exactly.
        gradient = self.gradient(limits, prices, trial) / np.where(prices > firm, 20, 1)
        errors_mw = np.where(prices > 0, np.abs(gradient), gradient)
        return float(errors_mw[limits.step < steps].max(initial=0))

    def curvature(self, limits: Limits, rows: Array, prices: Array, trial: Trial) -> Array:
        """Minus the dual's Hessian, for `rows`."""
        steps, position = np.unique(limits.step[rows], return_inverse=True)
        self.spend(1 + len(steps) / _STEPS_A_PASS)
        firm, give = self.firm_and_give(limits)
        total = np.diag((give * (prices >= firm))[rows])
        for schedule, mean, slope in zip(
            trial.schedules, self.means, limits.slope[rows].T, strict=True
        ):
            if not slope.any():  # the rows are other ensembles' caps
                continue
            horizon = schedule.horizon
            weights = horizon.model.stagger.met_within(mean[steps].toarray())
            covariance = cost_covariance(
                schedule.solution.plan, horizon.drift, horizon.power_mw, weights
            )
            factor = (
                horizon.model.online_share
                * self.step_h
                / (horizon.homes.units * horizon.solver.gamma)
            )
            total += factor * covariance[np.ix_(position, position)] * np.outer(slope, slope)
        return total

    def rise(self, limits: Limits, old: Array, new: Array, before: Trial, after: Trial) -> float:
        """g(new) − g(old), from the trials under those prices.

        The mixed table of `hybrid` draws other power than its parts, for which g holds. The limits
        are shifted by the difference.
        """
        bound_mw = limits.excess_mw(before.parts_p_mw - before.p_mw) + 2 * limits.bound_mw
        firm, give = self.firm_and_give(limits)
        yielded = [give @ np.maximum(prices - firm, 0) ** 2 for prices in (old, new)]
        penalty = (yielded[1] - yielded[0]) / 2
        return after.value - before.value - (new - old) @ bound_mw - penalty
