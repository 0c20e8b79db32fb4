"""Planning for houses whose mass is no part of the state.

Each group has one mean mass temperature, and a price λ on it. With a_TM and a_MM the mass's effects
over a step on the air and on itself, and φ′ the slope of the values where the units land,

    λ_t = a_TM · E[φ′] + a_MM · λ_{t+1}.

Each choice also costs λ_{t+1} times the mass that it leads to. Without that price, a plan would see
no value in cooling the mass.
"""

import numpy as np

from ..arrays import Array
from .drift import ThermalDrift


class MassRound:
    """A drift for one backward and one forward pass, which finds the price and then the mass.

    Going back, it uses the mass of `before` and the `distribution` `(T + 1, states)` that went with
    it. Going forward it fills `after`, so the plan's distribution is right for its tables.
    """

    def __init__(self, before: ThermalDrift, distribution: Array | None = None) -> None:
        self._before, self._distribution, self._groups = before, distribution, before.groups
        self.after = ThermalDrift(before.groups, before.added_c, before.mass_c.copy())
        self._price = np.zeros(before.mass_c.shape)
        self._kept = self._groups.response.kept
        self._massive = len(self._kept) == 2
        self._per_gap = 1 / np.diff(self._groups.centres_c)

    @property
    def moved_c(self) -> float:
        return float(np.abs(self.after.mass_c - self._before.mass_c).max())

    def blended(self, weight: float) -> ThermalDrift:
        """The drift whose mass has gone this share of the way to the one found."""
        before, after = self._before, self.after
        mass_c = before.mass_c + weight * (after.mass_c - before.mass_c)
        return after if weight == 1 else ThermalDrift(after.groups, after.added_c, mass_c)

    def expect(self, t: int, values: Array) -> Array:
        expected = self._before.expect(t, values)
        if not self._massive:
            return expected
        assert self._distribution is not None
        shape = self._before.shape
        by_bin, weights = values.reshape(shape), self._distribution[t + 1].reshape(shape)
        slopes = (by_bin[..., 1:] - by_bin[..., :-1]) * self._per_gap
        slope = np.einsum("gsb,gsb->g", slopes, weights[..., 1:] + weights[..., :-1])
        slope /= 2 * self._groups.share
        self._price[t] = self._kept[0, 1] * slope + self._kept[1, 1] * self._price[t + 1]
        return expected + self._cost(t)

    def _cost(self, t: int) -> Array:
        stages = self._before.shape[1]
        from_air_c = self._kept[1, 0, :, None] * self._groups.centres_c
        next_c = from_air_c + self._before.added_c[t, 1].T[..., None]
        cost = (self._price[t + 1, :, None] * next_c)[:, :, None].repeat(stages, axis=2)
        return cost.reshape(stages, -1).T

    def costs(self) -> Array | float:
        """`(T, states, choices)`: what the price adds, for plans that keep `after` as it is."""
        steps = range(len(self._price) - 1)
        return np.array([self._cost(t) for t in steps]) if self._massive else 0.0

    def push(self, t: int, occupancy: Array) -> Array:
        after, chosen = self.after, self.after.chosen(occupancy)
        if self._massive:
            all_ = chosen.sum(axis=0) if chosen.ndim > 3 else chosen
            total_c = self._kept[1, 0] * (all_ @ self._groups.centres_c).sum(axis=1)
            total_c += (all_.sum(axis=2) * after.added_c[t, 1]).sum(axis=1)
            after.set_mass(t + 1, total_c / self._groups.share + self._kept[1, 1] * after.mass_c[t])
        return after.move(t, chosen)
