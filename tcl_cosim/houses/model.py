"""What control needs from an ensemble model."""

from dataclasses import dataclass
from typing import Protocol

from ..arrays import Array
from ..policies.planning import Drift, Plan


@dataclass(frozen=True)
class Delivery:
    """What the units did in one interval. What a model cannot know is NaN."""

    bus_p_mw: Array
    t_indoor_c: float
    discomfort_k: float
    starts: float


class Model(Protocol):
    interval_s: float
    rated_mw: float
    observations: Array
    bus_share: Array
    """Each bus's share of the units."""
    bus_rated_mw2: Array
    """The sum of the squares of the rated powers at each bus."""

    def fresh_observations(self, count: int) -> Array:
        """Observations that no plan has seen. Their states may repeat in the model's."""

    def distribution(self) -> Array:
        """ρ now."""

    def dynamics(self, start_s: float, t_amb_c: Array) -> tuple[Array, Drift]:
        """The whole ensemble's MW for each (step, state, choice), and where choices lead."""

    def switching_variance(self, plan: Plan) -> Array:
        """The variance of one unit's on/off state at each step of `plan`."""

    def advance(self, table: Array, start_s: float, t_amb_c: float, cap_mw: float) -> Delivery:
        """Follow `table` for one interval, staying under `cap_mw` if possible."""
