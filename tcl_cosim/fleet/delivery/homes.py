"""What all homes that take commands have in common."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.copying import PartlyShared
from ...common.randomness import Streams
from ...errors import InputError
from ..devices.conditions import Conditions
from ..devices.device import most_power
from ..devices.fleet import Fleet
from ..devices.meters import METERED, Readings
from .commands import NO_COMMAND, FullCommand
from .needs import Cuts
from .occupants import Obedience

READ = "p_target_mw", "overridden", "overridden_mw", *METERED
"""What is read of homes in each interval. `overridden` is a share of the units."""


@dataclass(frozen=True)
class FleetOptions:
    """Where the units are, and how commands reach them.

    `bus_of_unit` points into so many `buses`. Delays are spread evenly over `stagger_s`.
    `day_at` numbers the calendar day of a time. Without it, occupants behave the same every day.
    Comfort is read only if they are `judged`.
    """

    bus_of_unit: Array
    buses: int = 1
    stagger_s: float = 0.0
    obedience: Obedience = field(default_factory=Obedience)
    day_at: Callable[[float], int] | None = None
    judged: bool = True


class Decision(NamedTuple):
    """What an ensemble's units are about to do for one interval.

    It gives their power at each bus, and the cuts that can still be made. `run` carries it out.
    """

    bus_p_mw: Callable[[], Array]
    cuts: Callable[[], Cuts]
    run: Callable[[], None]


def delays_of(streams: Streams, units: int, window_s: float, interval_s: float) -> Array:
    """Each unit's delay in whole intervals, since it acts only at their starts."""
    return (streams.spread("delays", units) * window_s / interval_s).astype(np.intp)


class Homes(PartlyShared, ABC):
    """An ensemble's homes, as a controller and the feeder meet them.

    `most_mw` is what they can draw in the worst weather, with any backup heat. For each bus,
    `bus_share` is its share of the units, and `bus_rated_mw2` the sum of the squared ratings of
    those that switch at random.
    """

    shared: ClassVar[tuple[str, ...]] = "device", "identity", "bus_of_unit", "delay"

    def __init__(self, fleet: Fleet, options: FleetOptions, interval_s: float) -> None:
        self.device, self.streams, self.units = fleet.device, fleet.streams, len(fleet.stage)
        self.interval_s, self.obedience = interval_s, options.obedience
        self.identity, self.bus_of_unit = fleet.identity, options.bus_of_unit
        self.rated_mw = float(fleet.rated_mw.sum())
        self.most_mw = self.rated_mw * most_power(fleet.device)
        self.bus_share = np.bincount(options.bus_of_unit, minlength=options.buses) / self.units
        self.bus_rated_mw2: Array = np.zeros(options.buses)
        self.delay = delays_of(fleet.streams, self.units, options.stagger_s, interval_s)
        self.delay_share = np.bincount(self.delay) / self.units
        # Newest first, so that a unit with a delay of k intervals acts on entry k.
        self.sent = deque([NO_COMMAND] * (delays := len(self.delay_share)), delays)

    def tables(self, thermostat: Array) -> list[Array]:
        """For each delay, the table of odds that its units follow."""
        return [thermostat if command.odds is None else command.odds for command in self.sent]

    @property
    def overrode(self) -> Array:
        """Which homes have overridden so far."""
        return np.zeros(self.units, dtype=bool)

    @property
    def setpoint_offset_c(self) -> float:
        """How far the occupants' schedules have the mean setpoint from that of the keys now."""
        return 0.0

    def state(self) -> Array:
        """`(rows, units)`: all that uncontrolled homes remember."""
        return np.zeros((0, self.units))

    def resume(self, state: Array, intervals: int) -> None:
        """Take the `state` that they had after so many `intervals`, in place of running those."""

    def feed(self, supply: Array | None) -> None:
        """Take the supply at each bus, as `Supply.at` gives it, for the coming interval."""
        if supply is not None and not supply[self.bus_of_unit].all():
            raise InputError(
                "some homes have lost their supply, and the aggregate model has no temperatures "
                'that could drift. Set model = "thermal".'
            )

    def carry_out(self, command: FullCommand, start_s: float, now: Conditions) -> None:
        """Send the command, and run for one decision interval with no cuts."""
        self.decide(command, start_s, now).run()

    def advance(self, command: FullCommand, start_s: float, now: Conditions) -> Readings:
        """Carry the command out, and read that interval."""
        self.carry_out(command, start_s, now)
        row = self.read()[-1]
        return dict(zip(READ, row.tolist(), strict=False), bus_p_mw=row[len(READ) :])

    def foresee(self, t_amb_c: Array) -> None:
        """As `Fleet.foresee`."""

    @abstractmethod
    def read(self) -> Array:
        """A row for each interval since the last call: what is `READ`, and the MW at each bus."""

    @abstractmethod
    def decide(self, command: FullCommand, start_s: float, now: Conditions) -> Decision:
        """Send the command for the next decision interval. The decision must then be run."""

    @abstractmethod
    def reach_mw(self, start_s: float, now: Conditions) -> tuple[float, float]:
        """The least and the most power that a target could get in the coming interval."""
