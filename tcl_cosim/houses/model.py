"""What control needs from an ensemble model."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..basics.arrays import Array
from ..basics.randomness import Streams
from ..policies.planning import Drift, Plan
from .obedience import Obedience, Overrides
from .physics import Conditions

Tables = Iterable[Array]
"""A table `(states, choices)` for each delay."""


@dataclass(frozen=True)
class Steering:
    """What control asks of the units.

    Their delays are spread over `stagger_s`. They are split into `turns`, which have states of
    their own and so can be told different things. Their setpoint may move by up to `reach_c`.
    `obedience` says who follows, and `day_at` is as for `Occupants`.
    """

    stagger_s: float = 0.0
    turns: int = 1
    reach_c: float = 0.0
    obedience: Obedience = field(default_factory=Obedience)
    day_at: Callable[[float], int] | None = None

    def delays(self, streams: Streams, units: int, interval_s: float) -> Array:
        """Each unit's delay in whole intervals, since it acts only at their starts."""
        return (streams.spread("delays", units) * self.stagger_s / interval_s).astype(np.intp)


IN_STEP = Steering()


@dataclass(frozen=True)
class Delivery:
    """What the units did in one interval. What a model cannot know is NaN."""

    bus_p_mw: Array
    t_indoor_c: float = np.nan
    discomfort_k: float = np.nan
    overconditioning_k: float = np.nan
    deviation_k2: float = np.nan
    t_indoor_worst_c: float = np.nan
    starts: float = np.nan
    overridden: float = 0.0
    overridden_mw: float = 0.0


class Model(Protocol):
    interval_s: float
    rated_mw: float
    most_mw: float
    """What the units can draw in the worst weather, with any backup heat."""
    bus_share: Array
    """Each bus's share of the units."""
    bus_rated_mw2: Array
    """The sum of the squares of the rated powers at each bus."""
    delay_share: Array
    """The share of the units that have each delay."""

    @property
    def observations(self) -> Array: ...

    @property
    def overrode(self) -> float:
        """The share of the units whose occupants have overridden so far."""

    @property
    def stored_heat_mwh(self) -> float:
        """The heat that the units must move to bring all air and mass to the setpoint."""

    def fresh_observations(self, count: int) -> Array:
        """Observations that no plan has seen. Their states may repeat in the model's."""

    def distribution(self) -> Array:
        """ρ now, as `(delays, states)`. It sums to 1 over both."""

    def cohorts(self) -> tuple[Array, Overrides | None]:
        """As `distribution` for the units that obey, then rows for offline and overridden."""

    def dynamics(self, start_s: float, conditions: Conditions) -> tuple[Array, Drift]:
        """The whole ensemble's MW for each (step, state, choice), and where choices lead."""

    def switching_variance(self, plan: Plan, power_mw: Array) -> Array:
        """The variance of one unit's power, over its rating squared, at each step of `plan`."""

    def advance(self, tables: Tables, start_s: float, now: Conditions, cap_mw: float) -> Delivery:
        """Follow the `tables` for one interval, staying under `cap_mw` if possible."""
