"""The paper's policies, and the baseline, behind the controllers' interface."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...errors import InputError
from ...fleet.delivery.aggregate_homes import History
from ...fleet.devices.device import Device
from ...fleet.ensembles.ensemble import Ensemble
from ...fleet.ensembles.setup import Setup
from ..interface import (
    Commander,
    Coordinator,
    Dial,
    Idle,
    Plant,
    Strategy,
    check_plannable,
    comfort_dial,
)
from ..keys import USUAL_GAMMA, in_proportion, price_size, with_gamma
from ..limits import FeederView
from ..policies.base import fewest_observations
from ..policies.wasserstein.policy import is_automatic
from .automatic_radius import RadiusChooser
from .controller import MarkovController
from .coordinator import MarkovCoordinator


class _Markov(Strategy):
    def start(self, plant: Plant) -> Coordinator:
        controllers = [self._commander(ensemble) for ensemble in plant.ensembles]
        return MarkovCoordinator(controllers, plant.limits, plant.guard)

    def _commander(self, ensemble: Ensemble) -> Commander:
        if not ensemble.setup.device.plannable:
            return Idle()
        if is_automatic(self.policy) and ensemble.controlled:
            return RadiusChooser(ensemble, self.policy, self.control)
        return MarkovController(ensemble, self.policy, self.control)

    def take_over(self, coordinator: Coordinator) -> None:
        for controller in coordinator.controllers:
            if isinstance(controller, MarkovController):
                controller.control = self.control


class NoControl(_Markov):
    """No control. It plans only to give the expected power and the objective of doing nothing."""

    acts = False

    def start(self, plant: Plant) -> Coordinator:
        if any(ensemble.setup.reported for ensemble in plant.ensembles):
            control = self.control.model_copy(update={"lookahead_hours": 0})  # it optimises nothing
            return _Markov.start(replace(self, control=control), plant)
        return Coordinator([Idle()] * len(plant.ensembles))

    def check(self, device: Device, history: History | None) -> None:
        """Any ensemble can be left alone."""


class Planned(_Markov):
    """A `Policy`, which weighs the bill against γ times the departure from the thermostats."""

    @property
    def gamma(self) -> float:
        return self.control.gamma or np.nan

    def dial(self, setups: Sequence[Setup], price: Array, feeder: FeederView | None) -> Dial:
        usual = in_proportion(USUAL_GAMMA, price_size(price))
        return comfort_dial(usual, self._at, "γ = {:g}".format)

    def _at(self, gamma: float) -> Strategy:
        return replace(self, control=with_gamma(self.control, gamma))

    def settings(self) -> dict[str, Any]:
        return dict([self.target or ("gamma", self.gamma)]) | self.policy.model_dump()

    def check(self, device: Device, history: History | None) -> None:
        check_plannable(device, f"policy '{self.policy.kind}'")
        count = len(history.p_mw) if history else device.observation_count
        if count < (least := fewest_observations(self.policy)):
            raise InputError(
                f"policy '{self.policy.kind}' needs at least {least} observations, and there are "
                f"{count}. Give more {'days of history' if history else 'samples'}."
            )

    def powerless(self, name: str, device: Device) -> list[str]:
        if device.model != "thermal" or device.softness_c or device.offset_sd_c:
            return []
        return [
            f"The policies that plan can have no effect on '{name}': with softness_c = 0 its "
            "thermostats leave nothing to chance, and a policy only shifts chances. Raise "
            "softness_c."
        ]

    def why_no_effect(self, duty: float, price: Array) -> str:
        if duty > 0.95:
            return "The units must run flat out to stay within comfort_c. Check rated_kw."
        if not price.any():
            return "The price is zero throughout."
        return "Check that gamma is not too large, nor softness_c too small."
