"""Ensembles run on their own, with no World and no power flow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, mean_of_known
from ..policies.analytic import Uncontrolled
from .congestion.constraints import LimitSource
from .dispatch import Dispatcher
from .setup import Setup


@dataclass(frozen=True)
class Outcome:
    """The total power at each step, and the mean discomfort of the houses that have one."""

    p_mw: Array
    discomfort_kh: float


def rehearse(
    setups: Sequence[Setup], step_s: float, steps: int, grid: LimitSource | None = None
) -> Outcome:
    dispatcher = Dispatcher(setups, step_s, grid)
    p_mw, discomfort_k = np.zeros(steps), np.zeros(len(setups))
    for step in range(steps):
        readings = dispatcher.step(step * step_s)
        p_mw[step] = np.sum([reading.p_mw for reading in readings])
        discomfort_k += [reading.discomfort_k for reading in readings]
    units = np.array([len(setup.bus_of_unit) for setup in setups])
    return Outcome(p_mw, float(mean_of_known(discomfort_k, units)) * step_s / 3600)


def uncontrolled_mw(setups: Sequence[Setup], step_s: float, steps: int) -> Array:
    return rehearse([replace(s, policy=Uncontrolled()) for s in setups], step_s, steps).p_mw
