"""Linear limits on the ensembles' planned power."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from ...basics.arrays import Array
from ...houses.model import Model


@dataclass(frozen=True)
class Limits:
    """Rows `slope[r] · p_mw[step[r]] ≤ bound_mw[r]`, with one slope for each ensemble.

    The steepest slope of a row is ±1, so its multiplier is a price per MWh. `element` tells rows of
    one step apart, and stays the same when they are linearised again.
    """

    step: Array
    element: Array
    slope: Array
    bound_mw: Array

    @property
    def keys(self) -> Array:
        return self.element * 2**24 + self.step

    def later(self, rows: Array, steps: int) -> "Limits":
        """These `rows`, for a plan that starts `steps` later."""
        return Limits(
            self.step[rows] - steps, self.element[rows], self.slope[rows], self.bound_mw[rows]
        )

    def tightest(self, excess: Array) -> Array:
        """For each step that has rows, the one with the most `excess`."""
        order = np.lexsort((-excess, self.step))
        return order[np.unique(self.step[order], return_index=True)[1]]

    def room(self, step: int, p_mw: Array) -> float:
        """The most by which the ensembles' `p_mw` can be multiplied in `step`."""
        rows = self.step == step
        used_mw, bound_mw = self.slope[rows] @ p_mw, self.bound_mw[rows]
        return max(float((bound_mw[used_mw > 0] / used_mw[used_mw > 0]).min(initial=np.inf)), 0.0)

    def excess_mw(self, p_mw: Array) -> Array:
        return (self.slope * p_mw[self.step]).sum(axis=1) - self.bound_mw


NO_LIMITS = Limits(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 1)), np.zeros(0))


def join(parts: Sequence[Limits]) -> Limits:
    return Limits(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Limits)))


@dataclass(frozen=True)
class Operation:
    """Planned power, and the variance of a unit's state, as `(steps, ensembles)` from `start_s`.

    Limits leave room for `deviations` standard deviations of that, and of the errors that all units
    share: `errors_mw` is `(steps, causes, ensembles)`. A new plan reaches all within `blind_s`.
    """

    models: Sequence[Model]
    start_s: float
    p_mw: Array
    variance: Array
    deviations: float
    errors_mw: Array
    blind_s: float


class LimitSource(Protocol):
    uncertain: bool
    """Whether the limits themselves are only forecast."""

    def departs(self, start_s: float) -> bool:
        """Whether this step differs so much from what was expected that it needs a new plan."""

    def startled(self, start_s: float) -> bool:
        """Whether power that nobody forecast has come or gone, where it matters to a limit."""

    def linearise(self, operation: Operation) -> Limits:
        """The limits as they look near `operation`."""


def cap_limits(operation: Operation, index: int, cap_mw: Array) -> Limits:
    """A cap for each step on ensemble number `index`."""
    steps, ensembles = operation.p_mw.shape
    own_mw2 = operation.variance[:, index] * operation.models[index].bus_rated_mw2.sum()
    spread_mw = np.sqrt(own_mw2 + np.square(operation.errors_mw[..., index]).sum(axis=1))
    return Limits(
        step=np.arange(steps),
        element=np.full(steps, -1 - index),
        slope=np.tile(np.eye(ensembles)[index], (steps, 1)),
        bound_mw=np.maximum(cap_mw - operation.deviations * spread_mw, 0),
    )
