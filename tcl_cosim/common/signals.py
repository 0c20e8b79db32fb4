"""Signals: values that can be sampled on any even grid of seconds from the start of a run."""

import tempfile
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from .arrays import Array
from .clock import DAY_S, Clock


class Signal(Protocol):
    """Something known at all times, such as a forecast."""

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        """One value for each of `count` steps from `start_s`."""


@dataclass
class Computed:
    """A signal that is worked out from others, by a function with the arguments of `sample`."""

    function: Callable[[float, float, int], Array]

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        return self.function(start_s, step_s, count)


def edges(start_s: float, step_s: float, count: int) -> Array:
    return start_s + step_s * np.arange(count + 1)


def within_run(steps: Array, count: int, step_s: float) -> Array:
    """For steps outside a run of `count`, the same time of its nearest day, or its nearest step."""
    day = max(round(DAY_S / step_s), 1)
    if count >= day:
        steps = np.where(steps < 0, steps % day, steps)
        steps = np.where(steps >= count, count - day + (steps - count) % day, steps)
    return np.clip(steps, 0, count - 1)


def averaging(new_edges: Array, old_edges: Array) -> sparse.csr_array:
    """The matrix that takes values held over the old steps to their means over the new ones."""
    cuts = np.union1d(new_edges, old_edges)
    cuts = cuts[
        (cuts >= max(new_edges[0], old_edges[0])) & (cuts <= min(new_edges[-1], old_edges[-1]))
    ]
    rows = new_edges.searchsorted(cuts[:-1], "right") - 1
    columns = old_edges.searchsorted(cuts[:-1], "right") - 1
    widths = np.diff(cuts)
    shares = widths / np.bincount(rows, widths)[rows]
    return sparse.csr_array((shares, (rows, columns)), (len(new_edges) - 1, len(old_edges) - 1))


@dataclass(frozen=True)
class Stepwise:
    """A signal seen only as its mean over each step of the simulation."""

    signal: Signal
    step_s: float

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        first = np.floor(start_s / self.step_s) * self.step_s
        steps = int(np.ceil((start_s + step_s * count - first) / self.step_s))
        values = self.signal.sample(first, self.step_s, steps)
        return averaging(edges(start_s, step_s, count), edges(first, self.step_s, steps)) @ values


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
        held_edges = np.concatenate([grid[:1], self.times_s[first + 1 : last], grid[-1:]])
        return averaging(grid, held_edges) @ self.values[first:last]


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


@dataclass(frozen=True)
class Lowest:
    """The least value in each step, of a signal that changes every `interval_s`."""

    signal: Signal
    interval_s: float

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        parts = max(int(np.ceil(step_s / self.interval_s - 1e-9)), 1)
        values = self.signal.sample(start_s, step_s / parts, count * parts)
        return values.reshape(count, parts).min(axis=1)


@dataclass(frozen=True)
class Intermittent:
    """A signal with gaps. It is NaN in a step that has a value for less than half of its time.

    `known` is 1 where there is a value. In a gap, `known`, `values` and their `squares` are all 0.
    """

    values: Signal
    squares: Signal
    known: Signal

    @classmethod
    def of(cls, values: Array, held: Callable[[Array], Signal]) -> "Intermittent":
        """From `values` with NaN for a gap, and a function that lays such an array over time."""
        filled = np.nan_to_num(values)
        return cls(held(filled), held(filled**2), held(1.0 * ~np.isnan(values)))

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        return self._mean(self.values, start_s, step_s, count)

    def variance(self, start_s: float, step_s: float, count: int) -> Array:
        """The variance within each step, about its mean. It is 0 where the signal is NaN."""
        squares = self._mean(self.squares, start_s, step_s, count)
        variance = squares - self.sample(start_s, step_s, count) ** 2
        return np.where(variance > 1e-9 * squares, variance, 0.0)

    def _mean(self, signal: Signal, start_s: float, step_s: float, count: int) -> Array:
        share = self.known.sample(start_s, step_s, count)
        return signal.sample(start_s, step_s, count) / np.where(share >= 0.5, share, np.nan)


@dataclass(frozen=True)
class Constant:
    value: float

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        return np.full(count, self.value)


class Spool:
    """A signal in a temporary file, with a row of values for each step from `first`.

    It can be sampled only on those steps. It keeps the columns that are `used`, and gives 0 for the
    others. Past either end, the same time of the nearest day stands in, or else the nearest row.
    """

    def __init__(self, step_s: float, used: Array, first: int = 0) -> None:
        self._step_s, self._used, self._first, self._rows = step_s, used, first, 0
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, row: Array) -> None:
        """Add the next step's row. All rows must be added before the first is read."""
        self._file.write(row[self._used].astype(float).tobytes())
        self._rows += 1

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        assert step_s == self._step_s
        steps = round(start_s / step_s) - self._first + np.arange(count)
        rows, width = within_run(steps, self._rows, step_s), int(np.count_nonzero(self._used))
        first, read = int(rows.min()), int(np.ptp(rows)) + 1
        with self._lock:
            self._file.seek(8 * width * first)
            kept = np.frombuffer(self._file.read(8 * width * read)).reshape(read, width)
        values = np.zeros((count, len(self._used)))
        values[:, self._used] = kept[rows - first]
        return values
