"""Values on even grids of time, counted in seconds from the start of a run."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from .arrays import Array


class Signal(Protocol):
    """Something known at all times, such as a forecast."""

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        """One value for each of `count` steps from `start_s`."""


def edges(start_s: float, step_s: float, count: int) -> Array:
    return start_s + step_s * np.arange(count + 1)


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
