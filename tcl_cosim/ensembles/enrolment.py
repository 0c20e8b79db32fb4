"""Which homes take part in the programme."""

import numpy as np

from ..basics.arrays import Array
from ..basics.randomness import Streams


def enrolled_count(units: int, share: float) -> int:
    return int(units * share + 0.5)


def enrolment(streams: Streams, units: int, share: float) -> list[Array]:
    """The positions of the enrolled homes, and of the others. Empty if all are of one kind.

    The enrolled come in the order in which they join. So as the share grows, each stays in, and
    keeps its delay and its occupants.
    """
    if not 0 < (count := enrolled_count(units, share)) < units:
        return []
    order = np.argsort(streams.spread("enrolment", units))
    return [order[:count], np.sort(order[count:])]
