"""Climbs the dual, which is concave, by damped Newton steps."""

import numpy as np
from scipy import linalg, optimize

from ....basics.arrays import Array
from ...limits import Limits
from .dual import Dual, Trial

_REACH_H = 1.5  # a surcharge pushes load into the steps around it, so they join the Newton step
_BITS = 10


def climb(
    dual: Dual,
    limits: Limits,
    prices: Array,
    trial: Trial,
    goal_mw: float,
    damping: float,
    trials: int,
    steps: float = np.inf,
) -> tuple[Array, Trial, float]:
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
