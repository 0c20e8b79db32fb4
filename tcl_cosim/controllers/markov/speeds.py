"""A plan's tables as variable units carry them out, for the forecast of their power.

The states gain a last stage, for the least speed. A speed above that is a mix of it and of the full
one, which gives the same heat and the same power.
"""

import numpy as np

from ...basics.arrays import Array


def with_least_stage(by_state: Array, stages: int, bins: int, copied: bool) -> Array:
    """Along the last axis. The new stage has the running stage's values if `copied`, or else 0."""
    old = by_state.reshape(*by_state.shape[:-1], -1, stages, bins)
    new = np.concatenate([old, copied * old[..., 1:2, :]], axis=-2)
    return new.reshape(*by_state.shape[:-1], -1)


def at_speeds(tables: Array, bins: int, least_speed: float) -> Array:
    """From `(..., states, choices)`, whose chance of running without backup heat is the demand."""
    stages = tables.shape[-1]
    old = with_least_stage(tables.swapaxes(-1, -2), stages, bins, copied=True)
    demand, new = old[..., 1, :], np.empty((*old.shape[:-2], stages + 1, old.shape[-1]))
    full = np.maximum((demand - least_speed) / (1 - least_speed), 0, out=new[..., 1, :])
    slow = np.minimum(demand / least_speed, 1 - full, out=new[..., -1, :])
    new[..., 0, :] = np.maximum(old[..., 0, :] + demand - full - slow, 0)
    new[..., 2:-1, :] = old[..., 2:, :]
    return new.swapaxes(-1, -2)
