"""A feeder's own daily and yearly shapes, on a study's clock."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...basics.arrays import Array
from ...timeline.clock import DAY_S, Clock
from ...timeline.signals import Computed, edges
from .base_load import Elements, Profile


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
    """If `held`, each of the `values` lasts from one of `times_s` to the next. Otherwise it is at
    that instant, and those between are interpolated.

    Time counts from 1 January if it is `yearly`, and else from the run's first midnight. It starts
    again when it runs out.
    """

    times_s: Array
    values: Array
    held: bool
    yearly: bool

    @cached_property
    def _areas(self) -> Array:
        """The integral up to each of the times."""
        means = self.values if self.held else (self.values[1:] + self.values[:-1]) / 2
        return np.append(0, (means * np.diff(self.times_s)).cumsum())

    def sample(self, clock: Clock, start_s: float, step_s: float, count: int) -> Array:
        """The value at each step's start, or the mean over a step that holds several."""
        since = _since_new_year_s if self.yearly else since_first_midnight_s
        first_s = since(clock, edges(start_s, step_s, count)[:-1]) % self.times_s[-1]
        place = self.times_s.searchsorted(first_s, "right") - 1
        within = first_s + step_s <= self.times_s[place + 1] + 1e-6
        mean = (self._area(first_s + step_s) - self._area(first_s)) / step_s
        return np.where(within, self._at(first_s, place), mean)

    def _at(self, times_s: Array, place: Array) -> Array:
        return self.values[place] if self.held else np.interp(times_s, self.times_s, self.values)

    def _area(self, times_s: Array) -> Array:
        turns, times_s = np.divmod(times_s, self.times_s[-1])
        place = self.times_s.searchsorted(times_s, "right") - 1
        mean = (self.values[place] + self._at(times_s, place)) / 2
        return turns * self._areas[-1] + self._areas[place] + mean * (times_s - self.times_s[place])


class Part(NamedTuple):
    """An element's MW or Mvar: `weight` times the `shape`, or just `weight` if it has none."""

    shape: Shape | None
    weight: float


@dataclass(frozen=True)
class ShapedTable:
    """The active and the reactive part of each row of a table."""

    active: list[Part]
    reactive: list[Part]

    @property
    def covered(self) -> Array:
        return np.array([part.shape is not None for part in self.active], dtype=bool)

    def elements(self, clock: Clock) -> Elements:
        active, reactive = (_profile(parts, clock) for parts in (self.active, self.reactive))
        return Elements(np.full(len(self.active), 1 + 1j), active, reactive)


def _profile(parts: list[Part], clock: Clock) -> Profile:
    """Each shape is sampled once, however many rows follow it."""
    shapes = dict.fromkeys([None, *(part.shape for part in parts)])
    column = {shape: k for k, shape in enumerate(shapes)}

    def sampled(*grid: Any) -> Array:
        columns = [shape.sample(clock, *grid) if shape else np.ones(grid[2]) for shape in column]
        return np.column_stack(columns)

    columns = np.array([column[part.shape] for part in parts], dtype=int)
    return Profile(Computed(sampled), columns, np.array([part.weight for part in parts]))
