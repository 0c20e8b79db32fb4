"""The one interface behind which every controller sits.

A `Strategy` is what a `[[policy]]` table asks for. Starting it gives a `Coordinator`, which has a
`Controller` for each ensemble.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ..basics.arrays import Array
from ..delivery.aggregate_homes import History
from ..delivery.homes import Command
from ..ensembles.ensemble import Ensemble
from ..ensembles.inputs import Observation
from ..ensembles.setup import Setup
from ..errors import InputError
from ..houses.keys import Houses
from .keys import Control, target_of
from .limits import LimitSource


def is_users_own(kind: type) -> bool:
    return not kind.__module__.startswith("tcl_cosim.")


class Controller(Protocol):
    def act(self, seen: Observation) -> Command:
        """Called once for each decision interval, in order of time."""


class Coordinator:
    """The controllers of ensembles that run together. This one leaves each to itself."""

    def __init__(self, controllers: Sequence[Controller]) -> None:
        self.controllers = controllers
        self.remarks: list[str] = []

    def plan(self, start_s: float) -> None:
        """Called before each step of the simulation, for work that the ensembles share."""

    def costs(self, ensemble: int) -> tuple[float, Array]:
        """At the end: the objective of its plans, and their cost under each fresh observation."""
        return np.nan, np.full(1, np.nan)


class Dial(NamedTuple):
    """The setting that the search for a target turns, from `first`. A higher value is milder."""

    first: float
    low: float
    high: float
    at: Callable[[float], "Strategy"]
    text: Callable[[float], str]


@dataclass(frozen=True)
class Strategy(ABC):
    """A `policy`, which has a `kind` and its options, with its keys of `[control]`.

    Only the baseline never `acts`.
    """

    name: str
    policy: Any
    control: Control
    acts: ClassVar[bool] = True

    @abstractmethod
    def start(self, ensembles: Sequence[Ensemble], grid: LimitSource | None) -> Coordinator:
        """Fresh controllers for one run. `grid` is given if it is `grid_aware`."""

    @property
    def grid_aware(self) -> bool:
        return self.acts and self.control.grid_aware

    @property
    def target(self) -> tuple[str, float] | None:
        """The key and the value of a target that is still to be met."""
        return target_of(self.control) if self.acts else None

    @property
    def gamma(self) -> float:
        """For the summary, as `strength` is. NaN where it does not apply."""
        return np.nan

    def strength(self, houses: Houses) -> float:
        return np.nan

    def dial(self, setups: Sequence[Setup], price: Array) -> Dial | None:
        """How to make it milder or stronger, if that can be done."""
        return None

    def settings(self) -> dict[str, Any]:
        """What `tcl-cosim check` shows of it."""
        return {}

    def check(self, houses: Houses, history: History | None) -> None:  # noqa: B027
        """Raise an InputError if it cannot command such an ensemble."""

    def check_live(self, missing: Collection[str]) -> None:
        """The same, for a World that gives the `missing` series no forecast."""
        if self.target and {"weather", "price"} & set(missing):
            raise InputError(
                "a target needs forecasts, as weather and price, to find γ from. Give both, or "
                "give gamma."
            )

    def remarks(self, name: str, houses: Houses, price: Array) -> list[str]:
        """What the user should know before it commands this ensemble."""
        return self.powerless(name, houses)

    def powerless(self, name: str, houses: Houses) -> list[str]:
        """A remark, if it can have no effect on such houses."""
        return []

    def why_no_effect(self, duty: float, price: Array) -> str:
        """What to check if it changed nothing, for units that ran at this mean `duty`."""
        return "Check that it asks something of the units within the run."
