"""A programme behind the controllers' interface."""

from collections.abc import Collection, Sequence
from typing import Any

from ...basics.arrays import Array
from ...delivery.aggregate_homes import History
from ...ensembles.ensemble import Ensemble
from ...ensembles.setup import Setup
from ...errors import InputError
from ...houses.keys import Houses
from ...policies.analytic import Uncontrolled
from ..interface import Coordinator, Dial, Strategy
from ..keys import with_gamma
from ..limits import LimitSource
from ..markov.controller import MarkovController
from ..markov.coordinator import MarkovCoordinator
from .forecast import ProgrammeForecast
from .programme import Programme

_MILDNESS = 0.5, 0.1, 100.0  # the first try, the least and the most


class Scheduled(Strategy):
    policy: Programme

    def start(self, ensembles: Sequence[Ensemble], grid: LimitSource | None) -> Coordinator:
        if all(e.setup.rehearsal and e.controlled for e in ensembles):  # nobody reads a forecast
            return Coordinator([self.policy.attached(e) for e in ensembles])
        controllers = [
            ProgrammeForecast(e, self.policy.attached(e), self.control)
            if e.controlled
            else MarkovController(e, Uncontrolled(), self.control)
            for e in ensembles
        ]
        return MarkovCoordinator(controllers, None)

    def strength(self, houses: Houses) -> float:
        return getattr(self.policy.at_intervals(houses.decision_s), self.policy.strength_key)

    def dial(self, setups: Sequence[Setup], price: Array) -> Dial:
        slowest = max((setup.houses for setup in setups), key=lambda houses: houses.decision_s)

        def at(mildness: float) -> Strategy:
            policy = self.policy.as_mild_as(mildness).at_intervals(slowest.decision_s)
            return Scheduled(self.name, policy, with_gamma(self.control, self.control.gamma))

        key = self.policy.strength_key
        return Dial(*_MILDNESS, at, lambda mildness: f"{key} = {at(mildness).strength(slowest):g}")

    def settings(self) -> dict[str, Any]:
        shown = self.policy.model_dump() | {"start": self.policy.start or "the dearest hours"}
        if self.target:
            shown |= {self.policy.strength_key: "to be found", **dict([self.target])}
        return shown

    def check(self, houses: Houses, history: History | None) -> None:
        if houses.model == "aggregate":
            raise InputError(
                f"policy '{self.policy.kind}' acts on thermostats, which the aggregate model does "
                'not have. Set model = "thermal", or drop the policy.'
            )

    def check_live(self, missing: Collection[str]) -> None:
        if self.policy.start is None and "price" in missing:
            raise InputError(
                f"'{self.policy.kind}' cannot find the dearest hours from live prices. Give a "
                "forecast as price, or the event's start."
            )
        super().check_live(missing)

    def remarks(self, name: str, houses: Houses, price: Array) -> list[str]:
        rounded = [] if self.target else self.policy.rounding(name, houses)
        return [f"Policy '{self.name}': {remark}" for remark in rounded]
