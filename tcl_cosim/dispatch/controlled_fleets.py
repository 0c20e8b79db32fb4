"""Ensembles under one strategy, ready to be run for real or in a rehearsal."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ..basics.arrays import Array, mean_of_known
from ..controllers.catalogue import baseline
from ..controllers.interface import Plant, Strategy
from ..controllers.limits import LimitSource
from ..ensembles.ensemble import Ensemble
from ..ensembles.feeder_view import FeederView
from ..ensembles.setup import Setup
from .dispatcher import Dispatcher

_BLAS = ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """The matrices are small: more threads are slower, and make the last digits vary."""
    return _BLAS.limit(limits=1)


class Outcome(NamedTuple):
    """The total power at each step, and the comfort of the houses that have a temperature."""

    p_mw: Array
    discomfort_kh: float
    deviation_rms_c: float


@dataclass(frozen=True)
class ControlledFleets:
    """`limits(rehearsal)` and `feeder(rehearsal)` make fresh views of the feeder, if there is one.

    It holds the `setups`, in their order.
    """

    setups: list[Setup]
    strategy: Strategy
    step_s: float
    steps: int
    limits: Callable[[bool], LimitSource] | None = None
    feeder: Callable[[bool], FeederView] | None = None

    @property
    def grid_aware(self) -> bool:
        online = any(setup.obedience.offline_share < 1 for setup in self.setups)
        return bool(self.limits) and self.strategy.grid_aware and online

    def start(self) -> Dispatcher:
        rehearsal, strategy = any(setup.rehearsal for setup in self.setups), self.strategy
        limits = self.limits(rehearsal) if self.limits and self.grid_aware else None
        feeder = self.feeder(rehearsal) if self.feeder and strategy.sees_feeder else None
        ensembles = [Ensemble(s, self.step_s, self.steps, strategy.stagger_s) for s in self.setups]
        return Dispatcher(Plant(ensembles, limits, feeder), strategy)

    def uncontrolled(self) -> "ControlledFleets":
        return replace(self, strategy=baseline(self.strategy.control))

    def rehearse(self) -> Outcome:
        """A run with no World and no power flow, in which the forecasts at the start come true."""
        setups, p_mw = [setup.as_expected() for setup in self.setups], np.zeros(self.steps)
        comfort = np.zeros((2, len(setups)))
        with one_blas_thread():
            dispatcher = replace(self, setups=setups).start()
            for step in range(self.steps):
                readings = dispatcher.step(step * self.step_s)
                p_mw[step] = np.sum([own["p_mw"] for own in readings])
                comfort += [[own[k] for own in readings] for k in ("discomfort_k", "deviation_k2")]
        units = np.array([len(setup.bus_of_unit) for setup in setups])
        discomfort_k, deviation_k2 = mean_of_known(comfort, units)
        return Outcome(p_mw, discomfort_k * self.step_s / 3600, np.sqrt(deviation_k2 / self.steps))
