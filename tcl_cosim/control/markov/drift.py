"""Where a unit's choice leads under the `thermal` model."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.copying import Shared
from ...fleet.devices.fleet import Jumps, Response

# Three points with a normal distribution's first five moments.
_NOISE_POINTS = np.array([-np.sqrt(3), 0, np.sqrt(3)])
_NOISE_WEIGHTS = np.array([1, 4, 1]) / 6


@dataclass(frozen=True)
class Groups(Shared):
    """Groups of similar homes, each with its `share` of the units and their mean `response`."""

    share: Array
    response: Response
    centres_c: Array

    @cached_property
    def lattice(self) -> tuple[float, Array]:
        """Even cells from the first centre on: how many to a kelvin, and the centre below each.

        Bins are whole multiples of the narrowest, so no cell of half that width straddles a centre.
        """
        gaps_c = np.diff(self.centres_c)
        cells_per_c = 2 / float(gaps_c.min())
        cells = np.rint(gaps_c * cells_per_c).astype(np.intp)
        cells[-1] += 1  # for the last centre itself
        return cells_per_c, np.arange(len(cells), dtype=np.uint32).repeat(cells)


class Scatter(NamedTuple):
    """How a group's homes land about their mean: `(T, points, groups)`, with a chance for each."""

    points_c: Array
    chances: Array

    @classmethod
    def of(cls, noise_c: float, jumps: Jumps, groups: int) -> "Scatter":
        """From the noise of the homes that do not jump, and the `jumps` of those that do."""
        size_c, chance = (np.broadcast_to(v, (*v.shape[:2], groups)) for v in jumps)
        points, weights = (_NOISE_POINTS, _NOISE_WEIGHTS) if noise_c else np.array([[0.0], [1.0]])
        mean_c, rest = (v.sum(axis=1, keepdims=True) for v in (size_c * chance, chance))
        return cls(
            np.append(noise_c * points[:, None] - mean_c, size_c - mean_c, axis=1),
            np.append(weights[:, None] * (1 - rest), chance, axis=1),
        )


class Sides(NamedTuple):
    """Where `auto` changes its side at each step, `(T,)`, and the `gap_c` `(T, groups)` there.

    The bins have the two setpoints as far apart as any home ever does. A group whose own are nearer
    skips the bins within `gap_c` of the changeover.
    """

    changeover_c: Array
    gap_c: Array


class ThermalDrift:
    """D_t over states ordered (group, stage, bin). A house keeps its group, and chooses its stage.

    `added_c` `(T, nodes, groups, stages, sides)` is what the conditions and the unit add to each
    node's excess. Of two sides, the first is that of the lowest `split` `(T,)` bins. The mass is no
    part of the state: `mass_c` `(T + 1, groups)` is each group's mean. A landing point is shared
    between the two nearest bin centres, which keeps its mean.
    """

    def __init__(
        self, groups: Groups, added_c: Array, scatter: Scatter, sides: Sides, mass_c: Array
    ) -> None:
        self.groups, self.added_c, self.mass_c = groups, added_c, mass_c
        self.scatter, self.sides = scatter, sides
        self.split = groups.centres_c.searchsorted(sides.changeover_c)
        _, _, count, stages, _ = added_c.shape
        kept, size = groups.response.kept, len(groups.centres_c)
        self.shape = count, stages, size
        self._from_air_c = kept[0, 0, :, None, None] * groups.centres_c
        self._from_mass = kept[0, 1] if len(kept) == 2 else np.zeros(count)
        self._first = size * np.arange(count * stages, dtype=float).repeat(size)  # in its row
        # Just short of the last centre, so that there is always a bin above.
        self._places = np.minimum(np.arange(size), size - 1 - 1e-11)
        self._landings: dict[int, tuple[Array, Array]] = {}

    def with_mass(self, mass_c: Array) -> "ThermalDrift":
        return ThermalDrift(self.groups, self.added_c, self.scatter, self.sides, mass_c)

    def by_bin(self, by_side: Array, t: int | slice) -> Array:
        """Values by bin at the steps `t`, from `(..., sides)`. One side is left to broadcast."""
        if by_side.shape[-1] == 1:
            return by_side
        first = np.arange(self.shape[2]) < self.split[t, None, None, None]
        return np.where(first, by_side[..., :1], by_side[..., 1:])

    def by_group(self, power_mw: Array) -> Array:
        """`(T, groups, choices, sides)`, as all of a group's states on a side draw the same."""
        size = self.shape[1] * self.shape[2]
        ends = (0, size - 1)[: self.added_c.shape[-1]]
        return np.stack([power_mw[:, end::size] for end in ends], axis=-1)

    def set_mass(self, t: int, mass_c: Array) -> None:
        self.mass_c[t] = mass_c
        self._landings.pop(t, None)

    def forget_landings(self) -> None:
        """Drop the landing points that were kept, before `mass_c` is changed in place."""
        self._landings.clear()

    def _landing(self, t: int) -> tuple[Array, Array]:
        """Where step t leads from each (group, choice, bin), for each point of the `scatter`.

        Gives two arrays `(points, groups, choices × bins)`: the state at or below the landing
        point, and the share that goes to the one above.
        """
        if t not in self._landings:
            added_c = self.added_c[t, 0] + (self._from_mass * self.mass_c[t])[:, None, None]
            points_c = self.scatter.points_c[t, :, :, None, None]
            landing_c = self._from_air_c + (self.by_bin(added_c, t) + points_c)
            if added_c.shape[-1] == 2:
                changeover_c, gap_c = (values[t] for values in self.sides)
                landing_c += np.copysign(gap_c[:, None, None], landing_c - changeover_c)
            places = np.interp(landing_c, self.groups.centres_c, self._places)
            places = places.reshape(len(places), -1)
            places += self._first
            places -= (below := np.floor(places))
            shape = len(places), self.shape[0], -1
            self._landings[t] = below.astype(np.intp).reshape(shape), places.reshape(shape)
        return self._landings[t]

    def _matrices(self, t: int) -> Array:
        """Step t's transitions as dense `(groups, choices, bins, bins)`, to move many columns."""
        (below, share), size = self._landing(t), self.shape[2]
        below, share = (values.reshape(len(below), -1) for values in (below, share))
        chances = self.scatter.chances[t].repeat(self.shape[1] * size, axis=1)
        cells = below - self._first.astype(np.intp) + size * np.arange(below.shape[1])
        weights = np.stack([1 - share, share]) * chances
        flat = np.bincount(
            np.stack([cells, cells + 1]).ravel(), weights.ravel(), below.shape[1] * size
        )
        return flat.reshape(*self.shape, size)

    def expect(self, t: int, values: Array) -> Array:
        return self.by_state(self.by_choice(t, values))

    def by_choice(self, t: int, values: Array) -> Array:
        """The expected next value, as `(groups, choices, bins, ...)`."""
        if values.ndim > 1:
            return self._matrices(t) @ values.reshape(*self.shape, -1)
        below, share = self._landing(t)
        landed = (values[1:] - values[:-1]).take(below)
        landed *= share
        landed += values.take(below)
        return (self.scatter.chances[t].T[:, None] @ landed.swapaxes(0, 1)).reshape(self.shape)

    def by_state(self, by_choice: Array) -> Array:
        """Values by (group, choice, bin) as `(states, choices, ...)`, the same for each stage."""
        stages, more = self.shape[1], by_choice.shape[3:]
        spread = by_choice.swapaxes(0, 1).repeat(stages, axis=1)
        return spread.reshape(stages, -1, *more).swapaxes(0, 1)

    def chosen(self, occupancy: Array) -> Array:
        """Sum `(..., states, choices)` over the stage, to `(..., groups, choices, bins)`."""
        by_stage = occupancy.reshape(*occupancy.shape[:-2], *self.shape, self.shape[1])
        total = by_stage[..., 0, :, :] + by_stage[..., 1, :, :]
        for stage in range(2, self.shape[1]):
            total += by_stage[..., stage, :, :]
        return np.ascontiguousarray(total.swapaxes(-1, -2))

    def push(self, t: int, occupancy: Array) -> Array:
        return self.move(t, self.chosen(occupancy))

    def move(self, t: int, chosen: Array) -> Array:
        """The next distribution, from `chosen`. Several may be stacked along a first axis."""
        if chosen.ndim > 3:
            after = chosen.transpose(1, 2, 0, 3) @ self._matrices(t)
            return after.transpose(2, 0, 1, 3).reshape(len(chosen), -1)
        below, share = self._landing(t)
        weights = self.scatter.chances[t, :, :, None] * chosen.reshape(len(chosen), -1)
        upper = weights * share
        weights -= upper
        after = np.bincount(below.ravel(), weights.ravel(), chosen.size)
        after[1:] += np.bincount(below.ravel(), upper.ravel(), chosen.size - 1)
        return after
