"""The dual of planning within limits, and the damped Newton steps that climb it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from ....common.arrays import Array
from ....common.progress import busy_with
from ....common.signals import averaging, edges
from ...limits import Limits
from ..expected_power import common_errors_mw
from ..horizon import Horizon, Schedule
from ..iteration import iterate

_MOST_PASSES = 210  # a free plan for houses with a mass takes five
_FIRM_NATS = 180.0
_STEPS_A_PASS = 120  # the curvature for so many steps costs as much as one more plan
_REACH_H = 1.5  # a surcharge pushes load into the steps around it, so they join the Newton step
_BITS = 10


@dataclass(frozen=True)
class PricedPlans:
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

    def __init__(
        self, horizons: Sequence[Horizon], start_s: float, step_s: float, until_s: float = np.inf
    ) -> None:
        self.start_s, self.step_s, self._passes = start_s, step_s, 0.0
        self.horizons, self.step_h = horizons, step_s / 3600
        spans = [edges(h.ahead.start_s, h.homes.interval_s, h.steps) for h in horizons]
        self.steps = int((min(until_s, *(span[-1] for span in spans)) - start_s) // step_s)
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

    def plan(self, limits: Limits, prices: Array) -> PricedPlans:
        """An ensemble whose horizon and surcharge are those of the last call keeps its plan."""
        self.spend(1)
        for index, (horizon, surcharge) in enumerate(self.surcharges(limits, prices)):
            last = self._planned.get(index)
            if not (last and last.horizon is horizon and np.array_equal(last.surcharge, surcharge)):
                self._planned[index] = horizon.plan(surcharge)
        return self.adopt(list(self._planned.values()))

    def errors_mw(self, trial: PricedPlans) -> Array:
        pairs = zip(self.means, trial.schedules, strict=True)
        return np.stack([mean @ common_errors_mw(schedule) for mean, schedule in pairs], axis=2)

    def revise(self, trial: PricedPlans) -> tuple[PricedPlans, bool]:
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

    def adopt(self, schedules: list[Schedule]) -> PricedPlans:
        """The trial of these schedules. Later plans start from their horizons."""
        self.horizons = [schedule.horizon for schedule in schedules]
        value = sum(schedule.surcharged_objective for schedule in schedules) / self.step_h
        p_mw = self.on_steps([s.p_mw for s in schedules])
        return PricedPlans(schedules, p_mw, self.on_steps([s.parts_p_mw for s in schedules]), value)

    def gradient(self, limits: Limits, prices: Array, trial: PricedPlans) -> Array:
        """∂g/∂μ for each row: the MW over its limit, less what an infeasible limit gives way."""
        firm, give = self.firm_and_give(limits)
        return limits.excess_mw(trial.p_mw) - give * np.maximum(prices - firm, 0)

    def error_mw(
        self, limits: Limits, prices: Array, trial: PricedPlans, steps: float = np.inf
    ) -> float:
        """The largest excess over a limit, or slack under a priced one, in the first `steps`."""
        firm = self.firm_and_give(limits)[0]
        # How far an impossible limit gives way need not be found as exactly.
        gradient = self.gradient(limits, prices, trial) / np.where(prices > firm, 20, 1)
        errors_mw = np.where(prices > 0, np.abs(gradient), gradient)
        return float(errors_mw[limits.step < steps].max(initial=0))

    def curvature(self, limits: Limits, rows: Array, prices: Array, trial: PricedPlans) -> Array:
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
            covariance = schedule.cost_covariance(weights)
            factor = (
                horizon.model.online_share
                * self.step_h
                / (horizon.homes.units * horizon.solver.gamma)
            )
            total += factor * covariance[np.ix_(position, position)] * np.outer(slope, slope)
        return total

    def rise(
        self, limits: Limits, old: Array, new: Array, before: PricedPlans, after: PricedPlans
    ) -> float:
        """g(new) − g(old), from the trials under those prices.

        The mixed table of `hybrid` draws other power than its parts, for which g holds. The limits
        are shifted by the difference.
        """
        bound_mw = limits.excess_mw(before.parts_p_mw - before.p_mw) + 2 * limits.bound_mw
        firm, give = self.firm_and_give(limits)
        yielded = [give @ np.maximum(prices - firm, 0) ** 2 for prices in (old, new)]
        penalty = (yielded[1] - yielded[0]) / 2
        return after.value - before.value - (new - old) @ bound_mw - penalty


def climb(
    dual: Dual,
    limits: Limits,
    prices: Array,
    trial: PricedPlans,
    goal_mw: float,
    damping: float,
    trials: int,
    steps: float = np.inf,
) -> tuple[Array, PricedPlans, float]:
    """Levenberg–Marquardt steps on the dual, until its error is at most `goal_mw`.

    Prices after the first `steps` stay as they are.
    """
    moved = True
    for _ in range(trials):
        if dual.spent:
            break
        if moved:
            if dual.error_mw(limits, prices, trial, steps) <= goal_mw:
                break
            gradient = dual.gradient(limits, prices, trial)
            rows = _working_rows(limits, prices, gradient, round(_REACH_H / dual.step_h))
            rows = rows[limits.step[rows] < steps]
            roughness = _roughness(limits, rows)
            curvature = dual.curvature(limits, rows, prices, trial)
        damping = max(damping, 1e-7 * curvature.max(), 1e-6 * dual.give)
        proposal = prices.copy()
        best = _newton(curvature + damping * roughness, gradient[rows], prices[rows])
        proposal[rows] = _rounded(best, min(np.abs(best - prices[rows]).max(), dual.nat))
        change = (proposal - prices)[rows]
        promised = gradient[rows] @ change - change @ curvature @ change / 2
        if promised <= 1e-13 * abs(trial.value):
            break
        candidate = dual.plan(limits, proposal)
        kept = dual.rise(limits, prices, proposal, trial, candidate) / promised
        damping *= 0.2 if kept > 0.7 else 1 if kept > 0.3 else 3 if kept > 0 else 6
        moved = kept > 0
        if moved:
            prices, trial = proposal, candidate
    return prices, trial, damping


def _rounded(prices: Array, scale: float) -> Array:
    """To about a thousandth of `scale`.

    Where units answer sharply to the price, each step magnifies the last one's rounding errors, and
    a long search would end elsewhere with the kernels than without. This drops them at every step.
    """
    unit = np.ldexp(1.0, int(np.frexp(scale)[1]) - _BITS) if scale else 0.0
    return np.rint(prices / unit) * unit if unit else prices


def _working_rows(limits: Limits, prices: Array, gradient: Array, reach: int) -> Array:
    """The rows that carry a price, and the tightest of each step near a priced or broken one."""
    tightest = limits.tightest(gradient)
    busy = np.unique(limits.step[(prices > 0) | (gradient > 0)])
    near = np.abs(limits.step[tightest, None] - busy).min(axis=1) <= reach
    return np.union1d(np.flatnonzero(prices > 0), tightest[near])


def _roughness(limits: Limits, rows: Array) -> Array:
    """The quadratic form that damping penalises.

    Units answer to jumps in the price far more than to its level, so it is jumps that take a step
    outside the region where the Newton model holds.
    """
    apart = np.abs(limits.step[rows, None] - limits.step[rows])
    alike = limits.slope[rows] @ limits.slope[rows].T
    return alike * (2 * (apart == 0) - (apart == 1)) + 0.01 * np.eye(len(rows))


def _newton(curvature: Array, gradient: Array, prices: Array) -> Array:
    """The non-negative prices that maximise the quadratic model."""
    root = linalg.cholesky(curvature)
    target = root @ prices + linalg.solve_triangular(root, gradient, trans="T")
    return optimize.nnls(root, target, maxiter=30 * len(prices))[0]
