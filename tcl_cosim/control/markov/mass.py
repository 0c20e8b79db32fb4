"""Planning for houses whose mass is no part of the state.

Each group has one mean mass temperature, and a price λ on it. With a_TM and a_MM the mass's effects
over a step on the air and on itself, and φ′ the slope of the values where the units land,

    λ_t = a_TM · E[φ′] + a_MM · λ_{t+1}.

Each choice also costs λ_{t+1} times the mass that it leads to. Without that price, a plan would see
no value in cooling the mass.
"""

from functools import cached_property
from typing import TypeGuard

import numpy as np

from ...common.arrays import Array
from ..policies.planning import Drift
from .drift import ThermalDrift


def has_mass(drift: Drift) -> TypeGuard[ThermalDrift]:
    return isinstance(drift, ThermalDrift) and drift.added_c.shape[1] == 2


class MassRound:
    """A drift for one backward and one forward pass, which finds the price and then the mass.

    Going back, it uses the mass of `before` and the `distribution` `(T + 1, states)` that went with
    it. Going forward it fills `after`, so the plan's distribution is right for its tables.
    """

    def __init__(self, before: ThermalDrift, distribution: Array | None = None) -> None:
        self.before, self.distribution, self._groups = before, distribution, before.groups
        self.after = before.with_mass(before.mass_c.copy())
        self.price = np.zeros(before.mass_c.shape)
        self._kept = self._groups.response.kept

    @cached_property
    def _next_c(self) -> Array:
        """`(T, groups, choices, bins)`: what the air and the conditions add to the mass."""
        from_air_c = self._kept[1, 0, :, None, None] * self._groups.centres_c
        return from_air_c + self.before.by_bin(self.before.added_c[:, 1], slice(None))

    def __copy__(self) -> "MassRound":
        return MassRound(self.before)

    @property
    def moved_c(self) -> float:
        return float(np.abs(self.after.mass_c - self.before.mass_c).max())

    def blended(self, weight: float) -> ThermalDrift:
        """The drift whose mass has gone this share of the way to the one found."""
        before, after = self.before, self.after
        mass_c = before.mass_c + weight * (after.mass_c - before.mass_c)
        return after if weight == 1 else after.with_mass(mass_c)

    @cached_property
    def _to_price(self) -> Array:
        """`(T + 1, groups, stages × bins)`: weights that take the values to a_TM · E[φ′]."""
        assert self.distribution is not None
        groups, (count, _, size) = self._groups, self.before.shape
        # A bin's φ′ is the mean of the slopes to its two neighbours.
        steps = np.diff(np.eye(size), axis=0)
        slopes = np.abs(steps.T) @ (steps / np.diff(groups.centres_c)[:, None]) / 2
        weights = self.distribution.reshape(-1, size) @ slopes
        weights = weights.reshape(len(self.distribution), count, -1)
        weights *= (self._kept[0, 1] / groups.share)[:, None]
        return weights

    def expect(self, t: int, values: Array) -> Array:
        before = self.before
        through_air = np.vecdot(self._to_price[t + 1], values.reshape(before.shape[0], -1))
        self.price[t] = through_air + self._kept[1, 1] * self.price[t + 1]
        return before.by_state(before.by_choice(t, values) + self._cost(t))

    def _cost(self, t: int) -> Array:
        return self.price[t + 1, :, None, None] * self._next_c[t]

    @cached_property
    def costs(self) -> Array:
        """`(T, states, choices)`: λ times the mass that each choice leads to, for a fixed mass."""
        by_choice = self.price[1:, :, None, None] * self._next_c
        steps, _, stages, _ = by_choice.shape
        spread = by_choice.swapaxes(1, 2).repeat(stages, axis=2)
        return spread.reshape(steps, stages, -1).swapaxes(1, 2)

    def push(self, t: int, occupancy: Array) -> Array:
        after, chosen = self.after, self.after.chosen(occupancy)
        all_, count = chosen.sum(axis=0) if chosen.ndim > 3 else chosen, after.shape[0]
        total_c = np.vecdot(all_.reshape(count, -1), self._next_c[t].reshape(count, -1))
        after.set_mass(t + 1, total_c / self._groups.share + self._kept[1, 1] * after.mass_c[t])
        return after.move(t, chosen)
