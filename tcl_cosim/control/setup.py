"""All that defines an ensemble under one policy."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..clock import Clock
from ..houses.aggregate import History
from ..houses.keys import Houses
from ..policies.base import Policy
from ..policies.programmes import Programme
from ..signals import Daily, Signal
from .keys import Control


@dataclass(frozen=True)
class Setup:
    """`stand_ins` names the forecasts that the user did not give."""

    name: str
    houses: Houses
    bus_of_unit: Array
    buses: int
    policy: Policy
    control: Control
    seed: int
    clock: Clock
    weather: Signal
    price: Signal
    sun: Signal
    stand_ins: frozenset[str] = frozenset()
    cap_mw: Signal | None = None
    history: History | None = None

    @property
    def setpoint(self) -> Signal:
        return Daily(np.array(self.houses.setpoints_c), self.clock, interpolated=False)

    @property
    def controlled(self) -> bool:
        return self.policy.kind != "none"

    @property
    def optimises(self) -> bool:
        return optimises(self.policy)


def optimises(policy: Policy) -> bool:
    """Whether it weighs prices against γ, as neither `none` nor a programme does."""
    return policy.kind != "none" and not isinstance(policy, Programme)
