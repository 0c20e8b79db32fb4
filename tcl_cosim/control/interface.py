"""The one interface behind which every controller sits.

A `Strategy` is what a `[[policy]]` table asks for. Starting it gives a `Coordinator`, which has a
`Commander` for each ensemble. A user's `Controller` is wrapped in one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ..common.arrays import Array
from ..errors import InputError
from ..fleet.delivery.aggregate_homes import History
from ..fleet.delivery.commands import NO_COMMAND, FullCommand
from ..fleet.devices.device import Device
from ..fleet.ensembles.ensemble import Ensemble
from ..fleet.ensembles.inputs import Present
from ..fleet.ensembles.setup import Setup
from .event_times import EventTime
from .guard.guard import Guard
from .keys import (
    GAMMA_RANGE,
    USUAL_GAMMA,
    Control,
    calls_events,
    events_by_weather,
    in_proportion,
    target_of,
    with_gamma,
)
from .limits import FeederView, LimitSource

QUICK_S = 300.0  # more frequent decisions make a plan costly
_REACH = 1e4  # a price on comfort this far from its usual size has no effect, or all that it can


def is_users_own(kind: type) -> bool:
    return not kind.__module__.startswith("tcl_cosim.")


def check_plannable(device: Device, planner: str) -> None:
    """Refuse a device that has no model of itself to plan on."""
    if not device.plannable:
        raise InputError(
            f"{planner} plans on a model of the device, and this device has none. Use a programme, "
            "'priority' with peak_mw, caps or a controller of your own."
        )


class Commander(Protocol):
    """What commands one ensemble."""

    def act(self, seen: Present) -> FullCommand:
        """Called once for each decision interval, in order of time."""


class Idle:
    """Leaves the thermostats alone."""

    def act(self, seen: Present) -> FullCommand:
        return NO_COMMAND


class Coordinator:
    """The controllers of ensembles that run together. This one leaves each to itself.

    On a day with no event it is not asked to plan, and those `between_events` command instead.
    """

    def __init__(self, controllers: Sequence[Commander]) -> None:
        self.controllers = controllers
        self.between_events: Sequence[Commander] = [Idle()] * len(controllers)
        self.warnings: list[str] = []

    def plan(self, start_s: float) -> None:
        """Called before each step of the simulation, for work that the ensembles share."""

    def pause(self) -> None:
        """Called as the event days end, after which its plans are out of date."""

    def costs(self, ensemble: int) -> tuple[float, Array]:
        """At the end: the objective of its plans, and their cost under each fresh observation."""
        return np.nan, np.full(1, np.nan)

    def radius(self, ensemble: int) -> float:
        """The Wasserstein radius of its plans, given or chosen, or else NaN."""
        return np.nan

    def event_spans(self, ensemble: int) -> Array | None:
        """As `Strategy.event_spans`, if it has called the events itself as the run went."""
        return None

    def only_replayed(self, ensemble: int) -> bool:
        """Whether its plans were nothing but the mean of the observed thermostats."""
        return False


class Plant(NamedTuple):
    """What a strategy is started on. It has `limits` and a `guard` if it is grid-aware.

    Its `ensembles` have only the enrolled homes. With a view of the feeder, any others follow as
    ensembles that are not `controlled`, so that their power can be forecast.
    """

    ensembles: Sequence[Ensemble]
    limits: LimitSource | None
    feeder: FeederView | None
    guard: Guard | None = None


class Dial(NamedTuple):
    """The setting that the search for a target turns, from `first`. A higher value is milder.

    It is `smooth` if any value has an effect of its own.
    """

    first: float
    low: float
    high: float
    at: Callable[[float], "Strategy"]
    text: Callable[[float], str]
    smooth: bool = False


def comfort_dial(
    usual: float, at: Callable[[float], "Strategy"], text: Callable[[float], str]
) -> Dial:
    """The dial of a price on comfort, around its `usual` value."""
    low, high = np.clip([usual / _REACH, usual * _REACH], *GAMMA_RANGE)
    return Dial(usual, low, high, at, text, smooth=True)


@dataclass(frozen=True)
class Strategy(ABC):
    """A `policy`, which has a `kind` and its options, with its keys of `[control]`.

    Only the baseline never `acts`. One that `sees_feeder` gets a view of it, where there is one. Of
    `[control]`, it cannot be given the keys that it `refuses`, and inherits neither those nor the
    ones that it `ignores`.
    """

    name: str
    policy: Any
    control: Control
    acts: ClassVar[bool] = True
    sees_feeder: ClassVar[bool] = False
    reads_flows: ClassVar[bool] = False  # whether all that it sees there is the last step's flow
    prepares: ClassVar[bool] = True  # whether its plans cool or heat the houses before a limit
    refuses: ClassVar[Mapping[str, str]] = {}
    ignores: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def start(self, plant: Plant) -> Coordinator:
        """Fresh controllers for one run."""

    def at_prices(self, size: float) -> "Strategy":
        """The strategy with its default γ or comfort weight, for prices of this `price_size`."""
        if self.control.gamma or self.target or "gamma" in self.refuses:
            return self
        return replace(self, control=with_gamma(self.control, in_proportion(USUAL_GAMMA, size)))

    def take_over(self, coordinator: Coordinator) -> None:  # noqa: B027
        """Give its γ or comfort weight to the coming plans of a run that has started."""

    @property
    def stagger_s(self) -> float | None:
        return 60 * self.control.stagger_minutes if self.acts else None

    @property
    def grid_aware(self) -> bool:
        return self.acts and self.control.grid_aware

    @property
    def event_times(self) -> str | list[EventTime] | None:
        """Its events, if they are listed. Until the study is read, that may be a file's name."""
        return None

    @property
    def calls_events(self) -> bool:
        """Whether it acts only on event days."""
        return self.event_times is not None or calls_events(self.control)

    @property
    def timed_to_peak(self) -> bool:
        """Whether it needs a forecast of the watched loading."""
        return False

    @property
    def follows_loading(self) -> bool:
        """Whether it acts on the watched loading as that is measured."""
        return False

    @property
    def only_guards(self) -> bool:
        """Whether it leaves the homes alone, but for the guard's cuts."""
        return False

    @property
    def begins_on_the_eve(self) -> bool:
        """Whether it may act before the midnight with which an event day begins."""
        return False

    def event_spans(self, ensemble: Ensemble) -> Array:
        """`(events, 2)`: when each event of the run begins and ends. Here, each is a whole day."""
        starts_s = np.arange(0, ensemble.end_s, ensemble.step_s)
        days, first = np.unique(ensemble.setup.clock.day(starts_s), return_index=True)
        spans = np.column_stack([starts_s[first], np.append(starts_s[first[1:]], ensemble.end_s)])
        return spans[[ensemble.calendar.has(day) for day in days]]

    @property
    def target(self) -> tuple[str, float] | None:
        """The key and the value of a target that is still to be met."""
        return target_of(self.control) if self.acts else None

    @property
    def gamma(self) -> float:
        """Its γ for the summary, or NaN where that does not apply."""
        return np.nan

    def strength(self, device: Device) -> float:
        return np.nan

    def dial(self, setups: Sequence[Setup], price: Array, feeder: FeederView | None) -> Dial | None:
        """How to make it milder or stronger, if that can be done. `price` goes by step."""
        return None

    def settings(self) -> dict[str, Any]:
        """What `tcl-cosim check` shows of it."""
        return self.policy.model_dump(exclude_none=True) | dict(
            [self.target] if self.target else []
        )

    def check(self, device: Device, history: History | None) -> None:
        """Raise an InputError if it cannot command such an ensemble."""
        if device.model == "aggregate":
            raise InputError(
                f"policy '{self.policy.kind}' acts on thermostats, which the aggregate model does "
                'not have. Set model = "thermal", or drop the policy.'
            )
        if self.grid_aware:
            check_plannable(device, "grid_aware")

    def check_live(self, missing: Collection[str]) -> None:
        """Raise an InputError if it needs what a World is `missing`: a forecast, or "feeder"."""
        if self.target and {"weather", "price"} & set(missing):
            raise InputError(
                "a target needs forecasts, as weather and price, to find γ from. Give both, or "
                "give gamma."
            )
        control = self.control
        by_loading = self.timed_to_peak or control.event_above_pct is not None
        if by_loading and "feeder" in missing:
            raise InputError('event_above_pct and start = "peak" need a feeder. Give one.')
        if (by_loading or events_by_weather(control)) and "weather" in missing:
            raise InputError(
                "events are called and timed from a forecast, not from live values. Give one as "
                "weather, or give event_days and a time of day."
            )
        if self.target and self.calls_events and "feeder" in missing:
            raise InputError(
                "with no feeder a target is met on the first day, which may have no event. Give a "
                "feeder, or the γ or strength itself."
            )

    def warnings(self, name: str, device: Device) -> list[str]:
        """Warnings to give before it commands this ensemble."""
        return self.powerless(name, device)

    def powerless(self, name: str, device: Device) -> list[str]:
        """A warning, if it can have no effect on such a device."""
        return []

    def why_no_effect(self, duty: float, price: Array) -> str:
        """What to check if it changed nothing, for units that ran at this mean `duty`."""
        return "Check that it asks something of the units within the run."
