"""How a plan responds to small changes in its costs."""

import numpy as np

from ..basics.arrays import Array
from .planning import Drift, Plan

_FORGOTTEN = 1e-4


def cost_covariance(plan: Plan, drift: Drift, amounts: Array, weights: Array) -> Array:
    """−γ times the objective's Hessian, for extra costs `weights[k, t] · amounts[t]`.

    It is the covariance of those costs that the choices explain. This is exact for a softmax step,
    and a good guide for others. The rows of `weights` must be in order of time.
    """
    count = len(weights)
    covariance = np.zeros((count, count))
    last_use = weights.shape[1] - 1 - (weights[:, ::-1] != 0).argmax(axis=1)
    first_use = (weights != 0).argmax(axis=1)
    values = np.zeros((len(plan.distribution[0]), count))
    end = count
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
        matters = (added.diagonal() >= _FORGOTTEN * covariance.diagonal()[live]) | (
            first_use[live] <= t
        )
        end = begin + int(np.flatnonzero(matters).max(initial=-1)) + 1
    return covariance
