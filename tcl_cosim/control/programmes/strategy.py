"""A programme behind the controllers' interface."""

from collections.abc import Collection, Sequence
from typing import Any, ClassVar

from ...common.arrays import Array
from ...errors import InputError
from ...fleet.devices.device import Device
from ...fleet.ensembles.ensemble import Ensemble
from ...fleet.ensembles.setup import Setup
from ..feeder_view import FeederView
from ..interface import Commander, Coordinator, Dial, Plant, Strategy
from ..keys import with_gamma
from ..markov.controller import MarkovController
from ..markov.coordinator import MarkovCoordinator
from ..policies.analytic import Uncontrolled
from .forecast import ProgrammeForecast
from .programme import PEAK, Programme

_MILDNESS = 0.5, 0.1, 100.0  # the first try, the least and the most


class Scheduled(Strategy):
    policy: Programme
    refuses: ClassVar = {"grid_aware": "makes no plan"}
    ignores = "target_saving_pct", "target_discomfort_kh"

    def start(self, plant: Plant) -> Coordinator:
        ensembles = plant.ensembles
        programmes = [self.policy.attached(e) for e in ensembles]
        coordinator = Coordinator(programmes)
        if any(e.setup.reported for e in ensembles):
            coordinator = MarkovCoordinator([*map(self._forecasting, ensembles, programmes)], None)
        coordinator.between_events = programmes  # an event may reach into the next day or the last
        return coordinator

    def _forecasting(self, ensemble: Ensemble, programme: Programme) -> Commander:
        """The programme, with a forecast of its power if the device has a model for that."""
        if not ensemble.setup.device.plannable:
            return programme
        if ensemble.controlled:
            return ProgrammeForecast(ensemble, programme, self.control)
        return MarkovController(ensemble, Uncontrolled(), self.control)

    @property
    def timed_to_peak(self) -> bool:
        return self.policy.start == PEAK

    @property
    def begins_on_the_eve(self) -> bool:
        return self.policy.prepares

    def event_spans(self, ensemble: Ensemble) -> Array:
        return self.policy.attached(ensemble).event_spans()

    def strength(self, device: Device) -> float:
        return getattr(self.policy.at_intervals(device.decision_s), self.policy.strength_key)

    def dial(self, setups: Sequence[Setup], price: Array, feeder: FeederView | None) -> Dial:
        slowest = max((setup.device for setup in setups), key=lambda device: device.decision_s)

        def at(mildness: float) -> Strategy:
            policy = self.policy.as_mild_as(mildness).at_intervals(slowest.decision_s)
            return Scheduled(self.name, policy, with_gamma(self.control, None))

        key = self.policy.strength_key
        return Dial(*_MILDNESS, at, lambda mildness: f"{key} = {at(mildness).strength(slowest):g}")

    def settings(self) -> dict[str, Any]:
        shown = self.policy.model_dump() | {"start": self.policy.start or "the dearest hours"}
        if self.target:
            shown |= {self.policy.strength_key: "to be found", **dict([self.target])}
        return shown

    def check_live(self, missing: Collection[str]) -> None:
        if self.policy.start is None and "price" in missing:
            raise InputError(
                f"'{self.policy.kind}' cannot find the dearest hours from live prices. Give a "
                "forecast as price, or the event's start."
            )
        super().check_live(missing)

    def remarks(self, name: str, device: Device) -> list[str]:
        rounded = [] if self.target else self.policy.rounding(name, device)
        return [f"Policy '{self.name}': {remark}" for remark in rounded]
