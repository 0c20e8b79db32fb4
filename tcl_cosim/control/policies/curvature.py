"""How a plan responds to small changes in its costs."""

import numpy as np

from ...common.arrays import Array
from .planning import Drift, Plan

FORGOTTEN = 1e-4
"""A cost is dropped once a step adds less than this share to its variance."""


def variance_floor(amounts: Array, weights: Array) -> float:
    """A step that adds less adds nothing, so that no rounding error keeps a cost."""
    return 1e-12 * float(max(amounts.max(), -amounts.min()) * np.abs(weights).max()) ** 2


def first_and_last_use(weights: Array) -> tuple[Array, Array]:
    used = weights != 0
    return used.argmax(axis=1), used.shape[1] - 1 - used[:, ::-1].argmax(axis=1)


def cost_covariance(plan: Plan, drift: Drift, amounts: Array, weights: Array) -> Array:
    """−γ times the objective's Hessian, for extra costs `weights[k, t] · amounts[t]`.

    It is the covariance of those costs that the choices explain. This is exact for a softmax step,
    and a good guide for others. The rows of `weights` must be in order of time.
    """
    count = len(weights)
    covariance = np.zeros((count, count))
    first_use, last_use = first_and_last_use(weights)
    values = np.zeros((len(plan.distribution[0]), count))
    end, floor = count, variance_floor(amounts, weights)
    for t in range(last_use.max(), -1, -1):
        # Only costs that are still to come, and that choices now can still affect, are carried.
        begin = int(np.argmax(last_use >= t))
        if begin >= end:
            continue
        live, table = slice(begin, end), plan.transitions[t]
        q = np.require(drift.expect(t, values[:, live]).swapaxes(0, 1), requirements=["C", "W"])
        for k in np.flatnonzero(weights[live, t]):
            q[:, :, k] += weights[begin + k, t] * amounts[t].T
        values[:, live] = mean = np.einsum("sa,ask->sk", table, q)
        if len(q) == 2:
            spread = (q[1] - q[0]) * np.sqrt(plan.distribution[t] * table.prod(axis=1))[:, None]
        else:
            spread = (q - mean) * np.sqrt(plan.distribution[t] * table.T)[..., None]
        spread = spread.reshape(-1, end - begin)
        added = spread.T @ spread
        covariance[live, live] += added
        matters = added.diagonal() >= FORGOTTEN * covariance.diagonal()[live] + floor
        matters |= first_use[live] <= t
        end = begin + int(np.flatnonzero(matters).max(initial=-1)) + 1
    return covariance
