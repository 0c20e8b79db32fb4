"""The numerical policies as direct convex programs in CVXPY: slow, and easy to check by eye."""

import warnings
from itertools import product

import cvxpy as cp
import numpy as np

from ...common.arrays import Array
from ...errors import RunError
from .base import BellmanStep

_SUPPORT_POINTS = 200
# Clarabel stalls on some exponential cones at its default step length.
_STEP_FRACTIONS = (0.8, 0.6, 0.9, 0.4)
# A choice dearer than the best by this many nats has no measurable probability.
_NEGLIGIBLE_NATS = 30.0


def _solve(problem: cp.Problem, policy: str, large: bool = False) -> None:
    """With thousands of constraints it stops short of its default accuracy: `large` asks less."""
    status = "solver error"
    for tolerance, fraction in product((1e-6, 1e-5) if large else (1e-8, 1e-6), _STEP_FRACTIONS):
        accuracy = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=cp.CLARABEL, max_step_fraction=fraction, **accuracy)
        except cp.SolverError:
            continue
        status = problem.status
        if status == cp.OPTIMAL:
            return
    raise RunError(f"CVXPY did not solve the {policy} problem ({status}). Try solver = 'fast'.")


def moment_log_loss(low: Array, high: Array, shift: Array, second_moment: Array) -> Array:
    """The dual (19) of each entry, with the support cut into points. See `worst_log_loss`."""
    width = (high - low)[:, None]
    support = np.hstack(
        [space(low, high, _SUPPORT_POINTS, axis=1) for space in (np.linspace, np.geomspace)]
        + [np.ones_like(width)]  # the mean itself, so that no bound is too tight for the points
    )
    offset = (support - 1) / width
    shape = (len(low), 1)
    level, slope = cp.Variable(shape), cp.Variable(shape)
    curvature = cp.Variable(shape, nonneg=True)
    bound = (
        level
        + cp.multiply(np.minimum(shift[:, None] / width, 1), cp.abs(slope))
        + cp.multiply(np.minimum(second_moment[:, None] / width**2, 1), curvature)
    )
    across = np.ones((1, support.shape[1]))
    above = (
        level @ across
        + cp.multiply(offset, slope @ across)
        + cp.multiply(offset**2, curvature @ across)
    )
    _solve(cp.Problem(cp.Minimize(cp.sum(bound)), [above >= -np.log(support)]), "moment")
    return np.ravel(bound.value)


def wasserstein_step(
    observations: Array, radius: float, nominal: BellmanStep, movable: Array, pairs: Array
) -> BellmanStep:
    """Solves (23) for each `movable` row: exactly for `pairs`, and relaxed for the rest."""

    def step(q: Array, gamma: float) -> tuple[Array, Array]:
        table, values = nominal(q, gamma)
        for state in np.flatnonzero(movable):
            row = observations[:, state]
            table[state], value = _wasserstein_row(row, q[state] / gamma, radius, pairs[state])
            values[state] = gamma * value
        return table, values

    return step


def _wasserstein_row(row: Array, costs: Array, radius: float, exact: bool) -> tuple[Array, float]:
    possible = row.max(axis=0) > 0
    row, costs = row[:, possible], costs[possible]
    low, high = row.min(axis=0), row.max(axis=0)
    allowed = low > 0
    cheapest = costs[allowed].min()
    ceiling = _NEGLIGIBLE_NATS - np.log(low[allowed].min())
    costs = np.minimum(costs[allowed] - cheapest, ceiling)

    chosen = cp.Variable(int(allowed.sum()), nonneg=True)
    shares = np.eye(len(low))[:, allowed] @ chosen
    toll = cp.Variable(nonneg=True)
    worst, constraints = (_exact_bound if exact else _relaxed_bound)(row, low, high, shares, toll)
    objective = costs @ chosen - cp.sum(cp.entr(chosen)) + toll * min(radius, len(low)) + worst
    problem = cp.Problem(cp.Minimize(objective), [cp.sum(chosen) == 1, *constraints])
    _solve(problem, "Wasserstein", large=problem.size_metrics.num_scalar_leq_constr > 5000)
    table = np.zeros(len(possible))
    table[np.flatnonzero(possible)[allowed]] = np.maximum(chosen.value, 0)
    return table / table.sum(), problem.value + cheapest


def _exact_bound(
    row: Array, low: Array, high: Array, shares: cp.Expression, toll: cp.Variable
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """With two choices, each observation stays or goes to one end of the segment."""
    worst = cp.Variable(len(row))
    ends = np.array([low[0], high[1]]), np.array([high[0], low[1]])
    targets = [row, *(np.broadcast_to(end, row.shape) for end in ends)]
    return cp.mean(worst), [
        worst >= -np.log(target) @ shares - toll * np.abs(target - row).sum(axis=1)
        for target in targets
    ]


def _relaxed_bound(
    row: Array, low: Array, high: Array, shares: cp.Expression, toll: cp.Variable
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """Each entry stays or goes to an end of its range; rows sum to 1 in expectation."""
    worst, balance = cp.Variable(row.shape), cp.Variable()
    targets = [row, np.broadcast_to(low, row.shape), np.broadcast_to(high, row.shape)]
    return cp.sum(worst) / len(row), [
        worst
        >= -np.log(np.where(low > 0, target, 1.0)) @ cp.diag(shares)
        - toll * np.abs(target - row)
        + balance * (target - row)
        for target in targets
    ]
