"""Ensembles under one strategy, ready to be run for real or in a rehearsal."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ...common.arrays import Array, mean_of_known
from ...fleet.devices.device import comfort_weights
from ...fleet.ensembles.ensemble import Ensemble
from ...fleet.ensembles.event_calendar import EVERY_DAY, EventCalendar
from ...fleet.ensembles.setup import Setup
from ..catalogue import baseline
from ..interface import Strategy
from ..keys import Control
from ..limits import FeederStress, LimitSource
from .dispatcher import Dispatcher
from .usual_days import UsualDays

_BLAS = ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """Keeps BLAS to one thread: on small matrices, more are slower and vary the last digits."""
    single = all(library.get_num_threads() == 1 for library in _BLAS.lib_controllers)
    return nullcontext() if single else _BLAS.limit(limits=1)


class Outcome(NamedTuple):
    """What a rehearsal came to: all homes' power by step, and the enrolled's bills and comfort.

    `bills` has the bill of the run, and that of its `next_days`.
    """

    p_mw: Array
    bills: Array
    discomfort_kh: float
    deviation_rms_c: float


@dataclass(frozen=True)
class ControlledFleets:
    """The ensembles' `setups` under one strategy, from which any number of runs can start.

    `limits(rehearsal)` and `feeder(rehearsal)` make fresh views of the feeder, if there is one.
    That feeder has the same ensembles, in the same order. For `usual_days`, see `Dispatcher`.
    """

    setups: list[Setup]
    strategy: Strategy
    step_s: float
    steps: int
    limits: Callable[[bool], LimitSource] | None = None
    feeder: Callable[[bool], FeederStress] | None = None
    calendar: EventCalendar = EVERY_DAY
    usual_days: UsualDays | None = None

    @property
    def grid_aware(self) -> bool:
        online = any(setup.gets_commands for setup in self.setups)
        return bool(self.limits) and self.strategy.grid_aware and online

    def start(self) -> Dispatcher:
        rehearsal, strategy = any(setup.rehearsal for setup in self.setups), self.strategy
        limits = self.limits(rehearsal) if self.limits and self.grid_aware else None
        feeder = (
            self.feeder(rehearsal) if self.feeder and (strategy.sees_feeder or limits) else None
        )
        timing = self.step_s, self.steps, strategy.stagger_s, self.calendar
        parts = [[Ensemble(part, *timing) for part in setup.parts()] for setup in self.setups]
        not_enrolled = {position: pair[1] for position, pair in enumerate(parts) if pair[1:]}
        dispatcher = Dispatcher([pair[0] for pair in parts], not_enrolled, strategy, limits, feeder)
        dispatcher.usual_days = self.usual_days
        return dispatcher

    def uncontrolled(self) -> "ControlledFleets":
        return replace(self, strategy=baseline(self.strategy.control))

    def unreported(self) -> "ControlledFleets":
        return replace(self, setups=[replace(setup, reported=False) for setup in self.setups])

    def unjudged(self) -> "ControlledFleets":
        return replace(self, setups=[replace(setup, judged=False) for setup in self.setups])

    def only_enrolled(self) -> "ControlledFleets":
        """Without the other homes, unless the strategy looks at what they do to the feeder."""
        if self.grid_aware or self.strategy.sees_feeder:
            return self
        return replace(self, setups=[setup.parts()[0] for setup in self.setups])

    def rehearse(self) -> Outcome:
        """A run with no World and no power flow, in which the forecasts at the start come true."""
        setups, p_mw = [setup.as_expected() for setup in self.setups], np.zeros((2, self.steps))
        comfort = np.zeros((2, len(setups)))
        with one_blas_thread():
            dispatcher = replace(self, setups=setups).start()
            for step, readings in enumerate(dispatcher.run(self.steps)):
                p_mw[:, step] = np.sum([[r["p_mw"], r["p_enrolled_mw"]] for r in readings], axis=0)
                comfort += [[r[k] for r in readings] for k in ("discomfort_k", "deviation_k2")]
        units = np.array([setup.enrolled for setup in setups])
        weights = comfort_weights((setup.device for setup in setups), units)
        discomfort_k, deviation_k2 = mean_of_known(comfort, weights)
        discomfort_kh = discomfort_k * self.step_s / 3600
        price = setups[0].signals["price"].sample(0, self.step_s, self.steps)
        bill = price @ p_mw[1] * self.step_s / 3600
        later_bill = np.nansum([dispatcher.next_days(e)[1] for e, n in enumerate(units) if n])
        bills = np.array([bill, later_bill])
        return Outcome(p_mw[0], bills, discomfort_kh, np.sqrt(deviation_k2 / self.steps))


def start_uncontrolled(setups: Sequence[Setup], step_s: float, steps: int) -> Dispatcher:
    """These ensembles under their thermostats alone, with no forecast of their power."""
    return ControlledFleets(list(setups), baseline(Control()), step_s, steps).unreported().start()
