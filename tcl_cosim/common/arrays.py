"""The type of an array, and small sums over values of which some may be unknown."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def highest(values: Array) -> Array:
    """The largest known value along the last axis, or NaN if none is known."""
    return np.fmax.reduce(values, axis=-1, initial=np.nan)


def mean_of_known(values: Array, weights: Array) -> Array:
    """The weighted mean along the last axis, over the values that are not NaN."""
    total = ~np.isnan(values) @ weights
    return np.nan_to_num(values) @ weights / np.where(total > 0, total, np.nan)


def percent(change: float, base: float) -> float:
    """A change in per cent of the size of its base, or NaN if that is 0."""
    return 100 * change / abs(base) if base else np.nan


def as_index(positions: Array) -> Array | slice:
    """The positions, as a slice if they are consecutive. That indexes several times as fast."""
    if len(positions) and (np.diff(positions) == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions
