"""Fitting a Markov chain to a record of total power."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..basics.arrays import Array
from ..errors import InputError


@dataclass(frozen=True)
class Chain:
    """`levels[s]` is state s's mean power; `counts[day, from, to]` counts its transitions."""

    levels: Array
    counts: Array

    @property
    def matrix(self) -> Array:
        pooled = self.counts.sum(axis=0)
        return pooled / pooled.sum(axis=1, keepdims=True)

    @property
    def occupancy(self) -> Array:
        return self.counts.sum(axis=(0, 2)) / self.counts.sum()

    def daily_observations(self) -> Array:
        """Each day's matrix, with one extra visit to every state that follows the pooled matrix.

        A state that a day never visited takes the pooled row, and a transition seen on any day
        keeps a small probability on all of them. One that was never seen stays impossible.
        """
        return (self.counts + self.matrix) / (self.counts.sum(axis=2, keepdims=True) + 1)


def fit_chain(days: Array, states: int) -> Chain:
    """Cut `days` `(days, steps)` into even bins and count transitions, skipping NaN.

    Only the most visited set of states that all lead to each other is kept. That drops empty bins,
    and states that the record never enters or never leaves, whose rows would be traps.
    """
    power = days.ravel()
    known = ~np.isnan(power)
    low, high = power[known].min(), power[known].max()
    state = np.digitize(power, np.linspace(low, high, states + 1)[1:-1])
    if high - low <= 1e-9 * abs(high):
        state[:] = 0
    at = np.flatnonzero(known[:-1] & known[1:])
    counts = np.zeros((len(days), states, states))
    np.add.at(counts, (at // days.shape[1], state[at], state[at + 1]), 1)

    pooled = counts.sum(axis=0)
    _, component = connected_components(pooled, connection="strong")
    inside = (pooled * (component[:, None] == component)).sum(axis=1)
    if not inside.any():
        raise InputError("the record of power never returns to a level. Give a longer one.")
    kept = np.flatnonzero(component == np.bincount(component, inside).argmax())
    levels = np.array([power[known & (state == s)].mean() for s in kept])
    return Chain(levels, counts[:, kept[:, None], kept])
