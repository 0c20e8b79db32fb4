"""All that defines an ensemble under one policy."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..basics.arrays import Array
from ..houses.aggregate import History
from ..houses.keys import Houses
from ..houses.obedience import Obedience
from ..policies.base import Policy
from ..policies.programmes import Programme
from ..timeline.clock import DAY_S, Clock
from ..timeline.signals import Daily, Signal
from .forecasts.outlook import Outlook
from .keys import Control


@dataclass(frozen=True)
class Setup:
    """`stand_ins` names the forecasts that the user did not give.

    `weather`, `price` and `sun` are what happens, and `outlooks` has those that are not foreseen
    exactly. A `rehearsal` meets no surprise.
    """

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
    obedience: Obedience = field(default_factory=Obedience)
    outlooks: Mapping[str, Outlook] = field(default_factory=dict)
    rehearsal: bool = False

    def expected(self, name: str) -> Signal:
        """The weather, price or sun, as it is foreseen at the start."""
        return self.outlooks[name].expected if name in self.outlooks else getattr(self, name)

    def as_expected(self) -> "Setup":
        """A world in which the forecasts come true, and occupants are as usual."""
        weather, price, sun = map(self.expected, ("weather", "price", "sun"))
        return replace(self, weather=weather, price=price, sun=sun, outlooks={}, rehearsal=True)

    def day_at(self, time_s: float) -> int:
        first, today = self.clock.wall_s(np.array([0, time_s])) // DAY_S
        return int(today - first)

    @property
    def setpoint(self) -> Signal:
        return Daily(np.array(self.houses.setpoints_c), self.clock, interpolated=False)

    @property
    def controlled(self) -> bool:
        return self.policy.kind != "none" and self.obedience.offline_share < 1

    @property
    def strength(self) -> float:
        """A programme's, as these units deliver it."""
        if not isinstance(self.policy, Programme):
            return np.nan
        return self.policy.at_intervals(self.houses.decision_s).strength

    @property
    def optimises(self) -> bool:
        return self.controlled and optimises(self.policy)


def optimises(policy: Policy) -> bool:
    """Whether it weighs prices against γ, as neither `none` nor a programme does."""
    return policy.kind != "none" and not isinstance(policy, Programme)
