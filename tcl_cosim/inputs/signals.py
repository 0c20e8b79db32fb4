"""Series that can be sampled on any grid of time."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..timegrid import averaging, edges
from .clock import DAY_S, Clock


@dataclass(frozen=True)
class Daily:
    """The same values every day, by the wall clock."""

    values: Array
    clock: Clock
    interpolated: bool

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        if len(self.values) == 1:
            return np.full(count, self.values[0])
        slots = len(self.values)
        first = self.clock.wall_s(edges(start_s, step_s, count)[:-1]) % DAY_S * slots / DAY_S
        width = step_s * slots / DAY_S
        if self.interpolated and width <= 1:
            return np.interp(first, np.arange(slots), self.values, period=slots)
        repeated = np.tile(self.values, int(width // slots) + 2)
        total = np.append(0, repeated.cumsum())
        area = np.diff(np.interp([first, first + width], np.arange(len(total)), total), axis=0)[0]
        within = first + width <= np.floor(first) + 1 + 1e-9
        return np.where(within, repeated[first.astype(int)], area / width)


@dataclass(frozen=True)
class Held:
    """Each value holds from its time to the next. The first and the last hold for ever."""

    times_s: Array
    values: Array

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        grid = edges(start_s, step_s, count)
        first = max(self.times_s.searchsorted(grid[0], "right") - 1, 0)
        last = max(self.times_s.searchsorted(grid[-1]), first + 1)
        own = np.concatenate([grid[:1], self.times_s[first + 1 : last], grid[-1:]])
        return averaging(grid, own) @ self.values[first:last]


@dataclass(frozen=True)
class Interpolated:
    """Values at instants: interpolated at a step's start, or averaged if several fall in a step."""

    times_s: Array
    values: Array
    resolution_s: float

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        parts = max(int(np.ceil(step_s / self.resolution_s - 1e-9)), 1)
        times_s = edges(start_s, step_s / parts, count * parts)[:-1]
        return np.interp(times_s, self.times_s, self.values).reshape(count, parts).mean(axis=1)
