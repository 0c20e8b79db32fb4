"""A feeder's own daily and yearly shapes, on a study's clock."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ...common.arrays import Array
from ...common.clock import DAY_S, Clock
from ...common.signals import Computed, edges
from .base_load import Profile, ProfiledPower

_INSTANT_S = 1e-3


def since_first_midnight_s(clock: Clock, times_s: Array) -> Array:
    """What the wall clock shows, counted from the midnight before the run starts."""
    wall_s = clock.wall_s(np.append(0, times_s))
    return wall_s[1:] - wall_s[0] // DAY_S * DAY_S


def _since_new_year_s(clock: Clock, times_s: Array) -> Array:
    wall_s = clock.wall_s(times_s)
    years = np.floor(wall_s).astype("datetime64[s]").astype("datetime64[Y]")
    return wall_s - years.astype("datetime64[s]").astype(float)


@dataclass(frozen=True, eq=False)
class Shape:
    """A daily or yearly curve of OpenDSS's.

    It has points at `times_s`, which rise from 0. `values` has an active and a reactive column.

    `between` two points the shape has the value of the next, of the previous, or of the line
    through both. Time counts from 1 January if it is `yearly`, and else from the run's first
    midnight. It starts again after its last point.
    """

    times_s: Array
    values: Array
    between: Literal["next", "previous", "line"]
    yearly: bool

    def sample(self, clock: Clock, start_s: float, step_s: float, count: int) -> Array:
        """`(count, 3)`: the active value, the reactive, and the active while the reactive is 0.

        As in OpenDSS, a value stands for the time that leads up to it. So a step has the value at
        its end, and one that holds several points has the mean of its parts.
        """
        since = _since_new_year_s if self.yearly else since_first_midnight_s
        times_s, period_s = self.times_s, self.times_s[-1]
        first_s = since(clock, edges(start_s, step_s, count)[:-1]) % period_s
        end_s = (first_s + step_s - _INSTANT_S) % period_s + _INSTANT_S
        after = times_s.searchsorted(end_s - _INSTANT_S, "right")
        last_part_s = np.minimum(end_s - times_s[after - 1], step_s)
        before = self._area(first_s + (step_s - last_part_s)) - self._area(first_s)
        return before / step_s + (last_part_s / step_s)[:, None] * self._at(end_s, after)

    def _at(self, times_s: Array, after: Array) -> Array:
        """The three values at these times. `after` has the first point at or after each."""
        left_s = self.times_s[after] - times_s
        back = np.where(left_s > _INSTANT_S, self.between != "next", 0.0)
        if self.between == "line":
            back *= left_s / (self.times_s[after] - self.times_s[after - 1])
        back = back[:, None]
        return _terms(back * self.values[after - 1] + (1 - back) * self.values[after])

    @cached_property
    def _areas(self) -> Array:
        """The three integrals up to each point."""
        return (_terms(self.values) * np.diff(self.times_s, prepend=0)[:, None]).cumsum(axis=0)

    def _area(self, times_s: Array) -> Array:
        turns, times_s = np.divmod(times_s, self.times_s[-1])
        after = self.times_s.searchsorted(times_s, "right")
        beyond = (self.times_s[after] - times_s)[:, None] * _terms(self.values[after])
        return turns[:, None] * self._areas[-1] + self._areas[after] - beyond


def _terms(values: Array) -> Array:
    return np.column_stack([values, values[:, 0] * (values[:, 1] == 0)])


@dataclass(frozen=True)
class ShapedTable:
    """The power of each row of a table, in MVA: `constant`, plus what its shape adds.

    `shapes` has None for a row that has none. `weights` is `(rows, 3)`: the MVA for each of the
    three values that `Shape.sample` gives.
    """

    shapes: list[Shape | None]
    constant: Array
    weights: Array

    @property
    def covered(self) -> Array:
        """Which rows have a shape."""
        return np.array([shape is not None for shape in self.shapes], dtype=bool)

    def elements(self, clock: Clock) -> ProfiledPower:
        """The table's power on `clock`. Each shape is sampled once, however many rows follow it."""
        followers: dict[Shape, list[int]] = {}
        for row, shape in enumerate(self.shapes):
            if shape:
                followers.setdefault(shape, []).append(row)
        groups = [
            (shape, np.array(rows), self.weights[rows].T) for shape, rows in followers.items()
        ]

        def power(*grid: Any) -> Array:
            mva = np.tile(self.constant, (grid[2], 1))
            for shape, rows, weights in groups:
                mva[:, rows] += shape.sample(clock, *grid) @ weights
            return mva

        whole = Profile(Computed(power), np.arange(len(self.shapes)))
        return ProfiledPower(np.ones(len(self.shapes)), whole, whole)
