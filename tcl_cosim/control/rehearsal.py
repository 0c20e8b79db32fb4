"""Ensembles run on their own, with no World and no power flow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..basics.arrays import Array, mean_of_known
from ..basics.randomness import Streams
from ..houses.physics import Surroundings
from ..houses.thermal import ThermalModel
from ..policies.analytic import Uncontrolled
from ..timeline.clock import DAY_S
from .congestion.constraints import LimitSource
from .dispatch import Dispatcher
from .setup import Setup

_SAMPLE_UNITS = 300


@dataclass(frozen=True)
class Outcome:
    """The total power at each step, and the comfort of the houses that have a temperature."""

    p_mw: Array
    discomfort_kh: float
    deviation_rms_c: float


def rehearse(
    setups: Sequence[Setup], step_s: float, steps: int, grid: LimitSource | None = None
) -> Outcome:
    dispatcher = Dispatcher(setups, step_s, grid, steps * step_s)
    p_mw, (discomfort_k, deviation_k2) = np.zeros(steps), np.zeros((2, len(setups)))
    for step in range(steps):
        readings = dispatcher.step(step * step_s)
        p_mw[step] = np.sum([reading.p_mw for reading in readings])
        discomfort_k += [reading.discomfort_k for reading in readings]
        deviation_k2 += [reading.deviation_k2 for reading in readings]
    units = np.array([len(setup.bus_of_unit) for setup in setups])
    discomfort_kh = float(mean_of_known(discomfort_k, units)) * step_s / 3600
    return Outcome(p_mw, discomfort_kh, float(np.sqrt(mean_of_known(deviation_k2, units) / steps)))


def uncontrolled_mw(setups: Sequence[Setup], step_s: float, steps: int) -> Array:
    """Ensembles that are left alone share nothing, so only one is in memory at a time."""
    alone = (rehearse([replace(s, policy=Uncontrolled())], step_s, steps).p_mw for s in setups)
    return sum(alone, np.zeros(steps))


def daily_kwh(setup: Setup, days: int) -> float:
    """What a mean house uses when left alone, from a sample of the units."""
    units, step_s = min(len(setup.bus_of_unit), _SAMPLE_UNITS), setup.houses.decision_s
    around = Surroundings(setup.weather, setup.sun, setup.setpoint)
    count = int(days * DAY_S / step_s)
    streams = Streams(setup.seed, setup.name)
    model = ThermalModel(setup.houses, np.zeros(units, dtype=np.intp), 1, streams, around)
    conditions = around.sample(0, step_s, count)
    steps = (model.advance(model.default_tables, 0, conditions.at(t), np.inf) for t in range(count))
    return 24_000 * float(np.mean([step.bus_p_mw for step in steps])) / units
