"""Steps ensembles and their controllers through time."""

from typing import NamedTuple

from ..basics.arrays import Array
from ..controllers.interface import Coordinator, Strategy
from ..controllers.limits import LimitSource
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
    """Ensembles under one strategy. They share any limits from `grid`."""

    def __init__(
        self, ensembles: list[Ensemble], strategy: Strategy, grid: LimitSource | None
    ) -> None:
        self.ensembles, self.strategy, self.grid = ensembles, strategy, grid
        self.coordinator = strategy.start(ensembles, grid) if ensembles else Coordinator([])

    def step(self, start_s: float) -> list[Readings]:
        self.coordinator.plan(start_s)
        pairs = zip(self.ensembles, self.coordinator.controllers, strict=True)
        return [ensemble.advance(start_s, controller.act) for ensemble, controller in pairs]

    def take_remarks(self) -> list[str]:
        """What the user should be told, since the last call."""
        remarks, self.coordinator.remarks = self.coordinator.remarks, []
        return remarks

    def largest_swing(self) -> list[str]:
        """A remark, if much of a fleet has switched at once so far."""
        swung = [ensemble.swings for ensemble in self.ensembles if ensemble.swings.largest]
        return [max(swung, key=lambda swings: abs(swings.largest)).remark()] if swung else []

    def close(self, ensemble: int) -> Account:
        homes, strategy = self.ensembles[ensemble].homes, self.strategy
        objective, fresh_costs = self.coordinator.costs(ensemble)
        setting = strategy.gamma, strategy.strength(homes.houses)
        unmet = sorted(self.grid.unmet) if self.grid else None
        return Account(*setting, objective, fresh_costs, unmet, homes.rated_mw, **homes.totals())
