"""The moment-based policy, equations (17) to (20)."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from ...common.arrays import Array
from .base import Policy
from .observations import log, mean_and_relative_variance

_GRID = np.linspace(0, 1, 17)[:, None]
_ZOOMS = 9  # each narrows the bracket eightfold, and the error in the value is its square


class Moment(Policy):
    """The worst distribution with about the observed mean and variance: equations (17)–(20)."""

    kind: ClassVar[str] = "moment"
    min_observations: ClassVar[int] = 2

    mean_bound: float = Field(0.05, ge=0, description="b: how far an entry's mean may move.")
    variance_factor: float = Field(
        1.5, ge=0, description="c: bound on the second moment, as a multiple of the variance."
    )
    solver: Literal["fast", "cvxpy"] = Field(
        "fast", description="`fast`, or `cvxpy` for the direct convex formulation."
    )

    def log_weights(self, observations: Array) -> Array:
        mean, relative_variance = mean_and_relative_variance(observations)
        low, high = observations.min(axis=0), observations.max(axis=0)
        weights = np.where(low > 0, log(mean), -np.inf)
        varies = (low > 0) & (low < mean) & (mean < high) & (self.variance_factor > 0)
        if not varies.any():
            return weights
        worst_case = worst_log_loss
        if self.solver == "cvxpy":
            from .convex import moment_log_loss as worst_case
        scale = mean[varies]
        weights[varies] -= worst_case(
            low[varies] / scale,
            high[varies] / scale,
            np.minimum(self.mean_bound, scale) / scale,
            self.variance_factor * relative_variance[varies],
        )
        return weights


def worst_log_loss(low: Array, high: Array, shift: Array, second_moment: Array) -> Array:
    """sup E[−log x] for x on [low, high] with |E x − 1| ≤ shift and E(x − 1)² ≤ second_moment.

    For a given mean, the worst case takes all the variance it may, with one atom at `low` and one
    above the mean. That value is concave in the mean, so zooming in on the best of a grid finds it.
    """
    left = np.maximum(low, 1 - np.minimum(shift, np.sqrt(second_moment)))
    right = np.ones_like(left)
    entries = np.arange(len(low))
    for _ in range(_ZOOMS):
        means = left + _GRID * (right - left)
        losses = _two_atom_loss(means, low, high, second_moment)
        best = losses.argmax(axis=0)
        left = means[np.maximum(best - 1, 0), entries]
        right = means[np.minimum(best + 1, len(_GRID) - 1), entries]
    return losses.max(axis=0)


def _two_atom_loss(mean: Array, low: Array, high: Array, second_moment: Array) -> Array:
    below = np.maximum(mean - low, 1e-200)
    above = np.clip((second_moment - (1 - mean) ** 2) / below, 0, high - mean)
    at_low = above / (above + below)
    return -at_low * np.log(low) - (1 - at_low) * np.log(mean + above)
