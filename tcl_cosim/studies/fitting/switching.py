"""The fleet's thermostat, by maximum likelihood on when the unit switched."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.special import log_softmax, logsumexp, ndtr

from ...common.arrays import Array
from ...fleet.devices.house import sides_of
from ...fleet.devices.house_keys import Houses
from .equipment import Equipment
from .forecaster import Forecaster

_GRID_C = 0.02
_EXCESS_C = np.arange(-150, 151) * _GRID_C
_OFFSETS_C = np.arange(-75, 76) * _GRID_C
# Both lie on one grid, so there are few distinct values of an excess less an offset.
_DIFFERENCES_C = np.arange(-225, 226) * _GRID_C
_DIFFERENCE_OF = np.rint((_EXCESS_C[:, None] - _OFFSETS_C - _DIFFERENCES_C[0]) / _GRID_C).astype(
    int
)
_LEAST_STARTS = 20


@dataclass(frozen=True)
class Thermostat:
    """A fitted thermostat. Its middle is `centre_c` from the recorded setpoint, towards running."""

    centre_c: float
    deadband_c: float
    softness_c: float
    offset_sd_c: float


def fit_thermostat(
    forecasters: Sequence[Forecaster], equipment: Equipment, houses: Houses
) -> Thermostat | None:
    """The thermostat of the `equipment`'s mode, or None if the record does not show switching.

    Each day's own offset is integrated out.
    """
    fine = [forecaster for forecaster in forecasters if forecaster.trace.step_s == 300]
    counts = [_counts(forecaster, equipment, houses) for forecaster in fine]
    if sum(of_trace[:, 0, 1].sum() for of_trace in counts) < _LEAST_STARTS:
        return None
    days = np.concatenate(counts)

    def cost(x: Array) -> float:
        centre, deadband, softness, sd, needless, idle_late, running_late = x
        excess_c = _DIFFERENCES_C - centre
        switch = ndtr((np.array([excess_c, -excess_c]) - deadband) / softness)
        # Some steps have other causes, such as a person or a humidity limit.
        late = np.exp([idle_late, running_late])[:, None]
        switch = np.exp(needless) + (1 - np.exp(needless) - late) * switch
        log_chance = np.log(np.stack([1 - switch, switch], axis=1))
        by_offset = np.tensordot(days, log_chance.take(_DIFFERENCE_OF, axis=2), 3)
        return -logsumexp(by_offset + log_softmax(-0.5 * (_OFFSETS_C / sd) ** 2), axis=1).sum()

    middle_c = np.average(_EXCESS_C, weights=days[:, :, 1].sum(axis=(0, 1)))
    bounds = (-2.5, 2.5), (0.05, 2.5), (_GRID_C, 2), (_GRID_C / 2, 0.7), *[(-9, -0.7)] * 3
    first = np.clip(middle_c, -2, 2), 0.5, 0.25, 0.1, -6, -4, -4
    return Thermostat(*optimize.minimize(cost, first, bounds=bounds).x[:4].tolist())


def _counts(forecaster: Forecaster, equipment: Equipment, houses: Houses) -> Array:
    """The number of steps in each cell of `(days, running, switched, excess)`."""
    trace = forecaster.trace.only(equipment.mode)
    side = sides_of(houses)[-(equipment.mode == "cooling")]
    on = equipment.split(trace)[0] > 0.5 * equipment.running_kw(trace.outdoor_c)
    setpoint_c = trace.setpoint_c
    if "setpoint" not in trace.read:
        setpoint_c = np.full(len(on), side.setpoint_c)
    place = (side.sign * (forecaster.ending_c(houses) - setpoint_c)[:-1] - _EXCESS_C[0]) / _GRID_C
    usable = trace.known[:-1] & trace.known[1:] & (np.abs(np.diff(setpoint_c)) < 1e-6)
    at = np.flatnonzero(usable & (place >= 0) & (place <= len(_EXCESS_C) - 1))
    counts = np.zeros((np.ptp(trace.day) + 1, 2, 2, len(_EXCESS_C)))
    cells = trace.day[at] - trace.day[0], on[at], on[at] != on[at + 1], np.round(place[at])
    np.add.at(counts, tuple(np.array(cells, dtype=int)), 1)
    return counts
