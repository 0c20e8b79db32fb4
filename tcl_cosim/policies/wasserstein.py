"""The Wasserstein policy, equations (21) to (23).

By the minimax theorem its Bellman step is a softmax whose log-weights are E[log p] under the worst
distribution in the ball. Unlike the other policies' weights, these depend on q.
"""

from collections.abc import Callable
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from ..arrays import Array
from .base import BellmanStep, Policy, softmax_step
from .observations import log
from .wasserstein_dense import DenseRows
from .wasserstein_pairs import PairRows

_NO_SPREAD = 1e-12


class Wasserstein(Policy):
    """The worst distribution within a distance of the observations: equations (21)–(23)."""

    kind: ClassVar[str] = "wasserstein"

    radius: float = Field(0.05, ge=0, description="ψ: the ball's radius, in the L1 metric.")
    solver: Literal["fast", "cvxpy"] = Field(
        "fast", description="`fast`, or `cvxpy` for the direct convex formulation."
    )

    def log_weights(self, observations: Array) -> Array:
        """The weights at radius 0."""
        return log(observations).mean(axis=0)

    def bellman_step(self, observations: Array, log_weights: Array) -> BellmanStep:
        low, high = observations.min(axis=0), observations.max(axis=0)
        movable = ((high - low > _NO_SPREAD * high) & (low > 0)).any(axis=1) & (self.radius > 0)
        pairs = movable & ((high > 0).sum(axis=1) == 2) & ((low > 0).sum(axis=1) == 2)
        nominal = super().bellman_step(observations, log_weights)
        if not movable.any():
            return nominal
        if self.solver == "cvxpy":
            from .convex import wasserstein_step

            return wasserstein_step(observations, self.radius, nominal, movable, pairs)

        adversaries: list[tuple[tuple[Array, Array], Callable[[Array], Array]]] = []
        for chosen, solver in ((pairs, PairRows), (movable & ~pairs, DenseRows)):
            if chosen.any():
                rows, columns = _possible_entries(high, chosen)
                worst_loss = solver(observations[:, rows, columns], self.radius).worst_loss
                adversaries.append(((rows, columns), worst_loss))

        def step(q: Array, gamma: float) -> tuple[Array, Array]:
            weights = np.array(log_weights, order="F")
            for entries, worst_loss in adversaries:
                weights[entries] = -worst_loss(q[entries] / gamma)
            return softmax_step(weights, q, gamma)

        return step

    def _remarks(self, observations: Array) -> list[str]:
        saturation = saturation_radius(observations)
        if not _NO_SPREAD < saturation <= self.radius:
            return []
        return [
            f"The Wasserstein radius {self.radius:g} is saturated: at {saturation:.3g} the ball "
            "already covers the whole range of the observations, so a larger radius changes "
            "nothing. Use a smaller one to trade cost against caution."
        ]


def saturation_radius(observations: Array) -> float:
    """A radius from which the ball reaches every distribution on the observed ranges."""
    mean = observations.mean(axis=0)
    farthest = np.maximum(mean - observations.min(axis=0), observations.max(axis=0) - mean)
    return float(farthest.sum(axis=1).max())


def _possible_entries(high: Array, chosen: Array) -> tuple[Array, Array]:
    """Indices that take the `chosen` rows, without the columns that are always zero in them."""
    rows = np.flatnonzero(chosen)
    width = (high[rows] > 0).sum(axis=1).max()
    return rows[:, None], np.argsort(high[rows] <= 0, axis=1, kind="stable")[:, :width]
