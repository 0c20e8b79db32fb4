"""Shares whole units out among places."""

import numpy as np

from ..common.arrays import Array

_GOLDEN = (np.sqrt(5) - 1) / 2


def apportion(units: int, weights: Array) -> Array:
    """The place of each unit, in proportion to `weights`, by Sainte-Laguë's rule.

    Units are placed one at a time, so adding one never moves the others. Ties go round the places
    in a scattered order, so that a few units do not all land at the head of the feeder.
    """
    shares = weights / weights.sum()
    seats = np.where(shares > 0, np.ceil(shares * (units + len(shares))) + 1, 0).astype(int)
    place = np.repeat(np.arange(len(shares)), seats)
    rank = np.arange(len(place)) - np.repeat(seats.cumsum() - seats, seats)
    priority = (rank + 0.5 + 1e-6 * (place * _GOLDEN % 1)) / shares[place]
    return place[np.argsort(priority, kind="stable")[:units]]
