"""Steps ensembles and their controllers through time."""

from typing import NamedTuple

import numpy as np

from ..basics.arrays import Array
from ..controllers.interface import Coordinator, Plant, Strategy
from ..ensembles.ensemble import Ensemble
from ..houses.meters import Readings


class Account(NamedTuple):
    """What one ensemble's run came to, beyond its readings. What does not apply is NaN.

    `fresh_costs` has its plans' cost under each observation that they never saw. `overrode` and
    `stored_heat_mwh` are as in `Homes.totals`. `unmet` has the steps in which a grid-aware plan was
    itself past a limit, and is None if there was no such plan.
    """

    gamma: float
    strength: float
    objective: float
    fresh_costs: Array
    unmet: list[int] | None
    rated_mw: float
    overrode: float
    stored_heat_mwh: float


class Dispatcher:
    """The ensembles of a `plant`, under one strategy."""

    def __init__(self, plant: Plant, strategy: Strategy) -> None:
        self.ensembles, self.grid, self.feeder = plant
        self.coordinator = strategy.start(plant) if plant.ensembles else Coordinator([])
        self.strategy, self._last = strategy, list[Readings]()

    def step(self, start_s: float) -> list[Readings]:
        if self.feeder and self.ensembles:
            drawn_mw = [own["bus_p_mw"] for own in self._last] or [*map(_warm_mw, self.ensembles)]
            self.feeder.record(round(start_s / self.ensembles[0].step_s) - 1, drawn_mw)
        self.coordinator.plan(start_s)
        pairs = zip(self.ensembles, self.coordinator.controllers, strict=True)
        self._last = [ensemble.advance(start_s, controller.act) for ensemble, controller in pairs]
        return self._last

    def take_remarks(self) -> list[str]:
        """What the user should be told, since the last call."""
        remarks, self.coordinator.remarks = self.coordinator.remarks, []
        return remarks

    def largest_swing(self) -> list[str]:
        """A remark, if much of a fleet has switched at once so far."""
        swung = [ensemble.swings for ensemble in self.ensembles if ensemble.swings.largest]
        largest = sorted(swung, key=lambda swings: -abs(swings.largest))[:1]
        return [own.remark("stagger_minutes" not in self.strategy.refuses) for own in largest]

    def close(self, ensemble: int) -> Account:
        homes, strategy = self.ensembles[ensemble].homes, self.strategy
        objective, fresh_costs = self.coordinator.costs(ensemble)
        setting = strategy.gamma, strategy.strength(homes.houses)
        unmet = sorted(self.grid.unmet) if self.grid else None
        return Account(*setting, objective, fresh_costs, unmet, homes.rated_mw, **homes.totals())


def _warm_mw(ensemble: Ensemble) -> Array:
    """The power at each bus as the warm-up ends, which stands in for the step before the first."""
    house_mw = ensemble.house_p_mw(ensemble.inputs.now(0).conditions)
    return np.bincount(ensemble.setup.bus_of_unit, house_mw, ensemble.setup.buses)
