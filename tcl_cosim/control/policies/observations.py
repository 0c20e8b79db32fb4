"""Observed default behaviour: `(N, states, choices)`, each row a probability distribution."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...errors import InputError

_SUM_TOLERANCE = 1e-6


def as_numbers(values: Any, name: str) -> Array:
    """`values` as an array of finite floats."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of numbers.") from None
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{name}{place} is not a finite number. Replace or remove it.")
    return array


def as_probabilities(array: Array, name: str) -> Array:
    """`array` with its last axis checked to be a distribution, and rounding removed."""
    if array.min() < 0:
        place = np.argwhere(array < 0)[0].tolist()
        raise InputError(f"{name}{place} is negative. Give probabilities, from 0 to 1.")
    totals = array @ np.ones(array.shape[-1])
    wrong = np.abs(totals - 1) > _SUM_TOLERANCE
    if wrong.any():
        place = np.argwhere(wrong)[0].tolist()
        raise InputError(
            f"{name}{place or ''} sums to {totals[tuple(place)]:.7g}, not 1. Give probabilities: "
            "divide counts by their row's sum, and transpose a matrix indexed [to, from]."
        )
    return array / totals[..., None]


def log(values: Array) -> Array:
    """The logarithm, and −∞ where `values` is not positive."""
    return np.log(values, out=np.full(values.shape, -np.inf), where=values > 0)


def mean_and_relative_variance(observations: Array) -> tuple[Array, Array]:
    """m and σ²/m² of each entry. The ratio is taken first, since σ² of a rare choice underflows."""
    mean = observations.mean(axis=0)
    relative = observations / np.where(mean > 0, mean, 1.0)
    return mean, relative.var(axis=0, ddof=1)
