"""All that defines an ensemble apart from its control, and which of its homes are enrolled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.clock import Clock
from ...common.copying import Shared
from ...common.randomness import Streams
from ...common.signals import Daily, Intermittent, Signal
from ..delivery.aggregate_homes import History
from ..delivery.occupants import Obedience
from ..devices.conditions import Surroundings
from ..devices.device import Device
from ..devices.fleet import Fleet
from ..devices.setpoints import ByHome
from .forecast import ForecastSeries
from .supply import Interruptions

_REMEMBERED_S, _SAMPLES = 4 * 3600, 12


def enrolled_count(units: int, share: float) -> int:
    return int(units * share + 0.5)


def enrolment(streams: Streams, units: int, share: float) -> list[Array]:
    """The positions of the enrolled homes, and of the others. Empty if all are of one kind.

    The enrolled come in the order in which they join. So as the share grows, each stays in, and
    keeps its delay and its occupants.
    """
    if not 0 < (count := enrolled_count(units, share)) < units:
        return []
    order = np.argsort(streams.spread("enrolment", units))
    return [order[:count], np.sort(order[count:])]


@dataclass(frozen=True)
class Setup(Shared):
    """An ensemble's homes, their places and their inputs, ready to be run under any policy.

    Attributes:
        bus_of_unit: Points into so many `buses`. With three phases those are outlets: several in
            turn for each of the `bus_names`.
        signals: The true weather, sun and price, by name.
        forecast_series: Those of them that are not forecast exactly.
        stand_ins: The names of those that the user did not give.
        target_mw: NaN where there is no target.
        by_home: The columns of any `home_table`, for the whole ensemble.
        interruptions: When its outlets are known ahead to have no supply.
        hears_flows: Whether each power flow acts on its homes, by their voltage or by switching
            that is not known ahead. What they do then depends on all else on the feeder.
        in_load: Whether a forecast of the feeder's load already has the homes not enrolled.
        rehearsal: Whether it is a trial run, in which the forecasts come true.
        reported: Whether anyone reads its planned power and its plans' costs.
        judged: Whether anyone reads its comfort, without which no cost is wanted either.
        long_work: Whether the whole job is long enough to repay compiling the planner.
        part_of: For one of an ensemble's `parts`: the units of the whole, and its positions there.
    """

    name: str
    device: Device
    obedience: Obedience
    bus_of_unit: Array
    buses: int
    bus_names: Sequence[Any]
    seed: int
    clock: Clock
    signals: Mapping[str, Signal]
    forecast_series: Mapping[str, ForecastSeries]
    stand_ins: frozenset[str]
    cap_mw: Signal | None
    target_mw: Intermittent | None
    history: History | None
    by_home: ByHome | None = None
    enrolled_share: float = 1.0
    interruptions: Interruptions | None = None
    hears_flows: bool = False
    in_load: bool = False
    rehearsal: bool = False
    reported: bool = True
    judged: bool = True
    long_work: bool = False
    part_of: tuple[int, Array] | None = None

    @property
    def enrolled(self) -> int:
        return enrolled_count(len(self.bus_of_unit), self.enrolled_share)

    @property
    def gets_commands(self) -> bool:
        return bool(self.enrolled) and self.obedience.offline_share < 1

    @property
    def planned_parts(self) -> int:
        """How many of its `parts` a controller of the feeder must forecast."""
        return 1 if self.in_load else len(self.parts())

    def parts(self) -> list["Setup"]:
        """The enrolled homes and then the others, or just itself if it has only one kind."""
        units = len(self.bus_of_unit)
        kinds = enrolment(Streams(self.seed, self.name), units, self.enrolled_share)
        parts = [replace(self, bus_of_unit=self.bus_of_unit[k], part_of=(units, k)) for k in kinds]
        if not parts:
            return [self]
        others = replace(parts[1], enrolled_share=0.0, cap_mw=None, target_mw=None, judged=False)
        return [replace(parts[0], enrolled_share=1.0), others]

    def expected(self, name: str) -> Signal:
        """The weather, sun or price, as it is forecast at the start."""
        return (
            self.forecast_series[name].expected
            if name in self.forecast_series
            else self.signals[name]
        )

    def as_expected(self) -> "Setup":
        """The set-up of a rehearsal: forecasts come true, and occupants behave as on average."""
        signals = {name: self.expected(name) for name in self.signals}
        return replace(self, signals=signals, forecast_series={}, rehearsal=True, reported=False)

    @property
    def limited(self) -> bool:
        """Whether it has caps or targets that are known ahead."""
        return bool(self.cap_mw or self.target_mw)

    def fleet(self) -> Fleet:
        units, part = self.part_of or (len(self.bus_of_unit), None)
        return self.device.fleet(units, Streams(self.seed, self.name), part, self.by_home)

    def day_at(self, time_s: float) -> int:
        first, today = self.clock.day(np.array([0, time_s]))
        return int(today - first)

    def surroundings(self, signals: Mapping[str, Signal]) -> Surroundings:
        """What the homes meet, given the weather and the sun."""
        device, extra_gain = self.device, None
        if (daily_kw := device.extra_gains_kw) is not None:
            extra_gain = Daily(daily_kw, self.clock, interpolated=False)
        weather, sun = signals["weather"], signals["sun"]
        return Surroundings(weather, sun, device.middle_c, extra_gain, self.clock)

    def sign_over(self, start_s: float, span_s: float) -> int:
        """+1 if a mean home is forecast to cool in this time, and −1 if to heat.

        With `auto`, it goes by the load then and in the hours before, which the mass remembers.
        """
        if not self.device.auto:
            return self.device.sign
        around = self.surroundings({name: self.expected(name) for name in ("weather", "sun")})
        step_s = (span_s + _REMEMBERED_S) / _SAMPLES
        then = around.sample(start_s - _REMEMBERED_S, step_s, _SAMPLES).each(np.mean)
        return self.device.sign_in(then)
