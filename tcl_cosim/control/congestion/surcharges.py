"""Planning within limits, by finding the surcharge on the price that makes the plans fit.

The limits are linear in the plans, so they dualise into a surcharge for each ensemble and step. The
dual is concave and its gradient is planned power less the limit. It is climbed by damped Newton
steps, and the limits are linearised again at the new plans until they settle.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, optimize, special

from ...arrays import Array
from ...policies.curvature import cost_covariance
from ...signals import averaging, edges
from ..delivery import common_errors_mw
from ..schedule import Horizon, Schedule
from ..settling import needs_settling, plan_for_houses, settle
from .constraints import NO_LIMITS, Limits, LimitSource, Operation, cap_limits, join

_TOLERANCE = 1e-4  # of the ensembles' rated power
_REACH_H = 1.5  # a surcharge pushes load into the steps around it, so they join the Newton step
_MAX_ROUNDS = 12
_MASS_ROUNDS = 8
_ERROR_ROUNDS = 2
_MAX_TRIALS = 40
_PROVISIONAL_TOLERANCE, _PROVISIONAL_ROUNDS, _PROVISIONAL_TRIALS = 1e-3, 5, 10
_DUE_FIRMNESS = 4.0
_FIRM_NATS = 180.0


@dataclass(frozen=True)
class _Trial:
    """The plans under one surcharge. Powers are `(steps, ensembles)`."""

    schedules: list[Schedule]
    p_mw: Array
    parts_p_mw: Array
    value: float


class _Dual:
    def __init__(self, horizons: Sequence[Horizon], start_s: float, step_s: float) -> None:
        self.horizons, self.step_h = horizons, step_s / 3600
        spans = [edges(h.start_s, h.model.interval_s, len(h.price)) for h in horizons]
        self.steps = int((min(span[-1] for span in spans) - start_s) // step_s)
        self.means = [averaging(edges(start_s, step_s, self.steps), span) for span in spans]
        self.rated_mw = sum(horizon.model.rated_mw for horizon in horizons)
        # The price that makes one interval of running cost a unit one nat.
        self.nat = max(h.gamma * h.units / (h.model.rated_mw * h.interval_h) for h in horizons)
        # Up to `firm`, a multiplier holds its limit exactly. Past it, the limit gives way in
        # proportion, so that an impossible one is missed by a little for long, not by a lot.
        prices = np.concatenate([horizon.price for horizon in horizons])
        self.firm = 3 * np.abs(prices).max() + _FIRM_NATS * self.nat
        self.give = 0.05 * self.rated_mw / self.firm
        self.firmness = np.ones(self.steps)

    def firm_and_give(self, limits: Limits) -> tuple[Array, Array]:
        firmness = self.firmness[limits.step]
        return self.firm * firmness, self.give / firmness

    def on_steps(self, values: Sequence[Array]) -> Array:
        return np.column_stack([m @ v for m, v in zip(self.means, values, strict=True)])

    def surcharges(self, limits: Limits, prices: Array) -> list[tuple[Horizon, Array]]:
        surcharge = np.zeros((self.steps, len(self.horizons)))
        np.add.at(surcharge, limits.step, prices[:, None] * limits.slope)
        return [
            (horizon, mean.T @ column * (self.step_h / horizon.interval_h))
            for horizon, mean, column in zip(self.horizons, self.means, surcharge.T, strict=True)
        ]

    def plan(self, limits: Limits, prices: Array) -> _Trial:
        return self.adopt([horizon.plan(own) for horizon, own in self.surcharges(limits, prices)])

    def errors_mw(self, trial: _Trial) -> Array:
        pairs = zip(self.means, trial.schedules, strict=True)
        return np.stack([mean @ common_errors_mw(schedule) for mean, schedule in pairs], axis=2)

    def revise(self, trial: _Trial) -> tuple[_Trial, bool]:
        """Let the houses' mass follow the surcharge. Also says whether it has settled."""
        schedules, settled = [], True
        for schedule in trial.schedules:
            if needs_settling(schedule.horizon):
                distribution = schedule.solution.plan.distribution
                schedule, still = settle(schedule.horizon, distribution, schedule.surcharge, 1)
                settled &= still
            schedules.append(schedule)
        return self.adopt(schedules), settled

    def adopt(self, schedules: list[Schedule]) -> _Trial:
        self.horizons = [schedule.horizon for schedule in schedules]
        value = sum(schedule.surcharged_objective for schedule in schedules) / self.step_h
        p_mw = self.on_steps([s.p_mw for s in schedules])
        return _Trial(schedules, p_mw, self.on_steps([s.parts_p_mw for s in schedules]), value)

    def gradient(self, limits: Limits, prices: Array, trial: _Trial) -> Array:
        firm, give = self.firm_and_give(limits)
        return limits.excess_mw(trial.p_mw) - give * np.maximum(prices - firm, 0)

    def error_mw(
        self, limits: Limits, prices: Array, trial: _Trial, steps: float = np.inf
    ) -> float:
        """The largest excess over a limit, or slack under a priced one, in the first `steps`."""
        firm = self.firm_and_give(limits)[0]
        # How far an impossible limit gives way need not be found as exactly.
        gradient = self.gradient(limits, prices, trial) / np.where(prices > firm, 20, 1)
        errors_mw = np.where(prices > 0, np.abs(gradient), gradient)
        return float(errors_mw[limits.step < steps].max(initial=0))

    def curvature(self, limits: Limits, rows: Array, prices: Array, trial: _Trial) -> Array:
        """Minus the dual's Hessian, for `rows`."""
        steps, position = np.unique(limits.step[rows], return_inverse=True)
        firm, give = self.firm_and_give(limits)
        total = np.diag((give * (prices >= firm))[rows])
        for schedule, mean, slope in zip(
            trial.schedules, self.means, limits.slope[rows].T, strict=True
        ):
            horizon = schedule.horizon
            weights = horizon.stagger.met_within(mean[steps].toarray())
            covariance = cost_covariance(
                schedule.solution.plan, horizon.drift, horizon.power_mw, weights
            )
            factor = horizon.heeding * self.step_h / (horizon.units * horizon.gamma)
            total += factor * covariance[np.ix_(position, position)] * np.outer(slope, slope)
        return total

    def rise(self, limits: Limits, old: Array, new: Array, before: _Trial, after: _Trial) -> float:
        """The dual's gain. `hybrid`'s mixed table is held to the limits by shifting them."""
        bound_mw = limits.excess_mw(before.parts_p_mw - before.p_mw) + 2 * limits.bound_mw
        firm, give = self.firm_and_give(limits)
        yielded = [give @ np.maximum(prices - firm, 0) ** 2 for prices in (old, new)]
        penalty = (yielded[1] - yielded[0]) / 2
        return after.value - before.value - (new - old) @ bound_mw - penalty


@dataclass
class Planner:
    """What successive plans share. Each starts from the `prices` that the last put on `limits`.

    A `provisional` plan is soon replaced, and its successor goes on from it. So its work is
    bounded, and it need only be as exact as is useful beside its margins.
    """

    provisional: bool = False
    blind_s: float = 0.0
    start_s: float = 0.0
    limits: Limits = NO_LIMITS
    prices: Array = field(default_factory=lambda: np.zeros(0))


def plan_within_limits(
    horizons: Sequence[Horizon],
    start_s: float,
    step_s: float,
    grid: LimitSource | None,
    chance: float,
    last: Planner | None = None,
) -> tuple[list[Schedule], list[str]]:
    """The ensembles' schedules under the grid's limits and their own caps, and any remarks."""
    dual, last = _Dual(horizons, start_s, step_s), last or Planner()
    # About one limit per ensemble binds at a time. Half the chance is kept for the plan's error.
    deviations = -special.ndtri(chance / (2 * len(horizons)))

    def linearise(trial: _Trial) -> Limits:
        variances = [schedule.variance for schedule in trial.schedules]
        models = [horizon.model for horizon in horizons]
        spread = dual.on_steps(variances), deviations, errors_mw, last.blind_s
        operation = Operation(models, start_s, trial.p_mw, *spread)
        caps = [
            cap_limits(operation, index, dual.means[index] @ horizon.cap_mw)
            for index, horizon in enumerate(horizons)
            if horizon.cap_mw is not None
        ]
        return join([*caps, grid.linearise(operation)] if grid else caps)

    massive = any(map(needs_settling, horizons))
    tolerance, rounds, trials = _TOLERANCE, _MAX_ROUNDS + _MASS_ROUNDS * massive, _MAX_TRIALS
    if last.provisional:
        tolerance, rounds, trials = _PROVISIONAL_TOLERANCE, _PROVISIONAL_ROUNDS, _PROVISIONAL_TRIALS
        # A limit that is due before the next plan must not give way to one that is only forecast.
        due = int(np.ceil(last.blind_s / step_s))
        dual.firmness = np.where(np.arange(dual.steps) < due, _DUE_FIRMNESS, 1 / _DUE_FIRMNESS)
    tolerance_mw = tolerance * dual.rated_mw
    passed = round((start_s - last.start_s) / step_s)
    kept = (last.prices > 0) & (last.limits.step >= passed)
    kept &= last.limits.step < passed + dual.steps
    limits, prices = last.limits.later(kept, passed), last.prices[kept]
    priced = dict(zip(limits.keys.tolist(), prices, strict=True))
    surcharges = dual.surcharges(limits, prices)
    trial = dual.adopt([plan_for_houses(horizon, True, own) for horizon, own in surcharges])
    errors_mw, remarks = dual.errors_mw(trial), []
    damping, settled = 0.1 * dual.rated_mw / dual.nat, False
    for round_ in range(rounds):
        if not settled and 0 < round_ <= _MASS_ROUNDS:
            trial, settled = dual.revise(trial)
            errors_mw = dual.errors_mw(trial) if round_ <= _ERROR_ROUNDS else errors_mw
        limits = linearise(trial)
        prices = np.array([priced.get(key, 0.0) for key in limits.keys.tolist()])
        if priced or massive:
            trial = dual.plan(limits, prices)
        error_mw = dual.error_mw(limits, prices, trial)
        if error_mw <= 3 * tolerance_mw:
            break
        goal_mw = max(tolerance_mw, error_mw / 20)
        prices, trial, damping = _climb(dual, limits, prices, trial, goal_mw, damping, trials)
        priced = dict(zip(limits.keys[prices > 0].tolist(), prices[prices > 0], strict=True))
    else:
        error_mw = max(dual.error_mw(limits, prices, trial), 3 * tolerance_mw)
        remarks.append(
            f"The surcharge planned {start_s / 3600:g} h into the run had not fully settled: the "
            f"plan may be about {error_mw:.2g} MW off its limits, needlessly."
        )
    if last.provisional and remarks:
        effort = tolerance_mw, 0.1 * dual.rated_mw / dual.nat, _MAX_TRIALS, due
        prices, trial, _ = _climb(dual, limits, prices, trial, *effort)
    last.start_s, last.limits, last.prices = start_s, limits, prices
    return trial.schedules, [] if last.provisional else remarks


def _climb(
    dual: _Dual,
    limits: Limits,
    prices: Array,
    trial: _Trial,
    goal_mw: float,
    damping: float,
    trials: int,
    steps: float = np.inf,
) -> tuple[Array, _Trial, float]:
    """Levenberg–Marquardt steps on the dual, until its error is at most `goal_mw`.

    Prices after the first `steps` stay as they are.
    """
    moved = True
    for _ in range(trials):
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
        proposal[rows] = _newton(curvature + damping * roughness, gradient[rows], prices[rows])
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


def _working_rows(limits: Limits, prices: Array, gradient: Array, reach: int) -> Array:
    """The rows that carry a price, and the tightest of each step near a priced or broken one."""
    order = np.lexsort((-gradient, limits.step))
    tightest = order[np.unique(limits.step[order], return_index=True)[1]]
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
