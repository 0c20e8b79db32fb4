"""What a fixed plan costs when the default behaviour turns out to be something else."""

import numpy as np

from ...common.arrays import Array
from .observations import log


def realised_nats(visits: Array, log_policy: float, observations: Array) -> Array:
    """The plan's divergence from each observation `(N, states, choices)`, as in (1a).

    `visits` and `log_policy` come from `planning.usage`. It is infinite for an observation that
    rules out a choice which the plan makes.
    """
    used = visits > 0
    return log_policy - log(observations[:, used]) @ visits[used]


def cvar(costs: Array, level: float = 0.95) -> float:
    """The mean of the dearest 1 − `level` of `costs`."""
    tail = (1 - level) * len(costs)
    weights = np.clip(tail - np.arange(len(costs)), 0, 1)
    dearest = np.sort(costs)[::-1]
    return float(dearest[weights > 0] @ weights[weights > 0] / tail)
