"""Makes long series small enough for a page, without losing their extremes."""

import numpy as np

from ...basics.arrays import Array


def extremes(values: Array, most: int) -> Array:
    """About `most` positions: each stretch's lowest, its highest, and any first unknown."""
    if len(values) <= most:
        return np.arange(len(values))
    width = -(-2 * len(values) // most)
    stretches = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    unknown, starts = np.isnan(stretches), width * np.arange(len(stretches))
    picks = [
        starts + np.where(unknown, np.inf, stretches).argmin(axis=1),
        starts + np.where(unknown, -np.inf, stretches).argmax(axis=1),
        (starts + unknown.argmax(axis=1))[unknown.any(axis=1)],
        np.array([0, len(values) - 1]),
    ]
    return np.unique(np.minimum(np.concatenate(picks), len(values) - 1))


class Envelope:
    """The lowest and highest value in each cell of a coarse grid over steps and elements."""

    def __init__(self, steps: int, elements: int, most_steps: int, most_elements: int) -> None:
        self.step_width, self.element_width = -(-steps // most_steps), -(-elements // most_elements)
        self._starts = np.arange(0, elements, self.element_width)
        shape = -(-steps // self.step_width), len(self._starts)
        self.low, self.high = np.full(shape, np.nan), np.full(shape, np.nan)
        self._seen = 0

    def add(self, block: Array) -> None:
        rows = (self._seen + np.arange(len(block))) // self.step_width
        np.fmin.at(self.low, rows, np.fmin.reduceat(block, self._starts, axis=1))
        np.fmax.at(self.high, rows, np.fmax.reduceat(block, self._starts, axis=1))
        self._seen += len(block)


def worse(low: Array, high: Array, limits: list[float]) -> Array:
    """Of each lowest and highest voltage, the one nearer its limit or further past it."""
    return np.where(limits[0] - low >= high - limits[1], low, high)
