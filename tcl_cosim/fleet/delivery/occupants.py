"""Which units follow the signal: some never get it, and occupants take others out for a while."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from ...common.arrays import Array
from ...common.randomness import PerInterval
from ..devices.device import on_its_side
from ..devices.fleet import Fleet
from ..devices.meters import DISCOMFORT_MARGIN_C
from .response import ResponseKeys
from .thermostat import Bins, Habits, draw_habits, true_shift_c, true_tables_of


class Obedience(ResponseKeys):
    """The keys that say how many units do not follow the signal, and how the others do."""

    offline_share: float = Field(
        0.0,
        ge=0,
        le=1,
        description="Units that never get the signal, and follow their thermostats.",
    )
    override_rate: float = Field(
        0.0, ge=0, le=1e3, description="Overrides per house, hour and kelvin of discomfort."
    )
    override_hours: float = Field(
        3.0, gt=0, le=168, description="How long a house that overrides stays out."
    )

    @property
    def whole(self) -> bool:
        """Whether all units always follow the signal."""
        return not (self.offline_share or self.override_rate)


@dataclass(frozen=True)
class Overrides:
    """The overrides that a planner can expect.

    `chance(shift)` is that of leaving in one interval, by state, over all days, with their comfort
    moved by `shift` standard deviations. `returning` has the share of the units that come back at
    each of the next intervals, for as long as an override lasts.
    """

    chance: Callable[[float], Array]
    returning: Array


class Occupants:
    """Which units are `offline`, which are `overridden` now, and which `ever` were.

    `table` is today's thermostat, for one group. Each calendar day, as `day_at` numbers it, draws
    its own. Without `day_at`, every day is an average one.
    """

    def __init__(
        self, obedience: Obedience, fleet: Fleet, bins: Bins, day_at: Callable[[float], int] | None
    ) -> None:
        device, streams, units = fleet.device, fleet.streams, len(fleet.stage)
        self._device, self._bins, self._day_at = device, bins, day_at
        self.offline = streams.spread("offline", units) < obedience.offline_share
        self.overridden, self.ever = np.zeros((2, units), dtype=bool)
        self._per_kelvin = obedience.override_rate * device.decision_s / 3600
        self._length = max(round(obedience.override_hours * 3600 / device.decision_s), 1)
        self._until, self._interval = np.zeros(units, dtype=np.intp), 0
        self._days = PerInterval(streams.generator("occupants"))
        self._draws = PerInterval(streams.generator("overrides"))
        self._day: int | None = None
        self._adopt(Habits(np.zeros((1, 1, 1)), np.ones((1, 1, 1))))
        # Both draws move the edge of comfort. The softness is even over its range.
        self._edge_sd_c = np.hypot(device.offset_sd_c, DISCOMFORT_MARGIN_C * device.spread / 3**0.5)
        self._usual_edge_c = self._edge_c

    @property
    def obeying(self) -> Array:
        return ~(self.offline | self.overridden)

    def _adopt(self, habits: Habits) -> None:
        """A day that is softer about its thermostat also puts up with more."""
        (self.table,) = true_tables_of(self._device, self._bins, habits)
        beyond_c = habits.offset_c + DISCOMFORT_MARGIN_C * habits.softness
        self._edge_c = self._device.unfelt_c + beyond_c.item()

    def _chance(self, felt_c: Array, edge_c: Array | float) -> Array:
        return -np.expm1(-self._per_kelvin * np.maximum(felt_c - edge_c, 0))

    def decide(self, felt_c: Array, start_s: float, may_override: bool = True) -> None:
        """Draw which occupants override in the coming interval, by `Fleet.felt_c`."""
        if not self._per_kelvin:
            return
        if self._day_at and (day := self._day_at(start_s)) != self._day:
            self._day = day
            self._adopt(draw_habits(self._device, 1, self._days.at(day)))
        if may_override and (felt_c > self._edge_c).any():
            draws = self._draws.at(self._interval).random(len(felt_c))
            leaving = (draws < self._chance(felt_c, self._edge_c)) & ~self.offline
            leaving &= self._until <= self._interval
            self._until[leaving] = self._interval + self._length
            self.ever |= leaving
        self.overridden = self._until > self._interval
        self._interval += 1

    def resume(self, intervals: int) -> None:
        """Go on as after so many `intervals` of the run, in which nobody overrode."""
        self._interval = intervals

    def expected(self, excess_c: Array) -> Overrides:
        """The overrides to plan for in states of this excess, not knowing today's occupants."""
        felt_c = on_its_side(self._device, excess_c) - self._bins.widen_c
        felt_c -= true_shift_c(self._device, excess_c)

        def chance(shift: float) -> Array:
            edges_c = self._usual_edge_c + self._edge_sd_c * (shift + np.array([[-1], [1]]))
            return self._chance(felt_c, edges_c).mean(axis=0)

        waits = self._until[self.overridden] - self._interval
        return Overrides(chance, np.bincount(waits, minlength=self._length) / len(self._until))
