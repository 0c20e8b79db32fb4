"""What all programmes share: a daily event, and a strength that a target can find."""

import re
from abc import abstractmethod
from datetime import time
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr

from ...common.arrays import Array
from ...common.clock import DAY_S
from ...common.keys import Keys
from ...common.signals import edges
from ...fleet.delivery.commands import FullCommand
from ...fleet.devices.device import Device, harshness
from ...fleet.ensembles.ensemble import Ensemble
from ...fleet.ensembles.inputs import Present
from ..markov.model import Stagger

_MARGIN_S = 2.1 * DAY_S  # holds the whole day before and the whole day after
_USUAL_MIDDLE_S = 17.5 * 3600
PEAK = "peak"
_BLOCK = 288  # intervals whose events are found at once


class Events:
    """A programme's events: one on each event day, `length` decision intervals long.

    `start` is a time of day, or `PEAK`, or None for the dearest hours.
    """

    def __init__(self, ensemble: Ensemble, start: str | None, length: int) -> None:
        self.ensemble, self.setup = ensemble, ensemble.setup
        self._start, self.length = start, length
        self.interval_s, self._nearby = ensemble.inputs.interval_s, dict[int, list[int]]()
        self._signs: dict[int, int] = {}

    def elapsed(self, interval: int) -> list[int]:
        """For each nearby day's event, the intervals since it began. Negative if it is to come."""
        if (block := interval // _BLOCK) not in self._nearby:
            self._nearby[block] = self._firsts(block * _BLOCK * self.interval_s, _BLOCK)
        return [interval % _BLOCK - first for first in self._nearby[block]]

    def sign_from(self, first: int) -> int:
        """+1 if the event that begins in this interval is one of cooling, and −1 if of heating."""
        if first not in self._signs:
            span_s = first * self.interval_s, self.length * self.interval_s
            self._signs[first] = self.setup.sign_over(*span_s)
        return self._signs[first]

    def spans(self) -> Array:
        """`(events, 2)`: when those that reach into the run begin and end."""
        count = int(np.ceil(self.ensemble.end_s / self.interval_s))
        firsts = np.array([k for k in self._firsts(0, count) if -self.length < k < count])
        return self.interval_s * np.add.outer(firsts, [0, self.length])

    def _firsts(self, start_s: float, count: int) -> list[int]:
        """The first interval of each nearby day's event, counted from `start_s`."""
        interval_s = self.interval_s
        margin = int(_MARGIN_S / interval_s)
        origin_s = start_s - margin * interval_s
        middles_s = edges(origin_s + interval_s / 2, interval_s, count + 2 * margin)
        day, time_s = np.divmod(self.setup.clock.wall_s(middles_s), DAY_S)
        firsts = []
        for today in filter(self.ensemble.calendar.has, np.unique(day)[1:-1]):
            within = np.flatnonzero(day == today)
            if self._start is None or self._start == PEAK:
                first = self._highest(origin_s + within[0] * interval_s, time_s[within])
            else:
                hour, minute = map(int, self._start.split(":"))
                due = time_s[within] > 3600 * hour + 60 * minute
                first = int(np.append(due, True).argmax())
            firsts.append(int(within[0]) + first - margin)
        return firsts

    def _highest(self, midnight_s: float, time_s: Array) -> int:
        """Where a day's dearest or most loaded stretch starts.

        Among equals, it takes the harshest weather, and then the nearest to 17:30.
        """
        stagger, length = Stagger(self.ensemble.homes.delay_share), min(self.length, len(time_s))
        grid = midnight_s, self.interval_s, len(time_s) + stagger.longest
        signal = self.ensemble.calendar.loading if self._start else self.setup.expected("price")
        assert signal is not None
        t_amb_c = self.setup.expected("weather").sample(*grid)
        merits = (
            stagger.met(signal.sample(*grid)),
            stagger.met(harshness(self.setup.device, t_amb_c)),
        )
        best = np.arange(len(time_s) - length + 1)
        for merit in (*merits, -np.abs(time_s - _USUAL_MIDDLE_S)):
            total = np.append(0, merit.cumsum())
            sums = total[best + length] - total[best]
            best = best[sums >= sums.max() - 1e-9 * np.abs(merit).sum()]
        return int(best[0])


def _time_of_day(value: Any) -> str:
    text = value.isoformat() if isinstance(value, time) else str(value).strip()
    if text.casefold() == PEAK:
        return PEAK
    match = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?", text)
    if not match:
        raise ValueError(
            f'must be a time of day on the 24-hour clock, such as "16:00", or "peak", not '
            f"{value!r:.40}."
        )
    return f"{int(match[1]):02}:{match[2]}"


class Programme(Keys):
    """A programme's options. Once `attached` to an ensemble, it is that one's `Commander`."""

    start: Annotated[str, BeforeValidator(_time_of_day)] | None = Field(
        None,
        description='Its daily start, such as `"16:00"`; or `"peak"`, for the hours of the highest '
        "watched loading. Without it, the dearest hours are taken.",
    )
    hours: float = Field(3.0, gt=0, le=24, description="The length of the event.")

    kind: ClassVar[str]
    strength_key: ClassVar[str]
    _events: Events = PrivateAttr()

    def attached(self, ensemble: Ensemble) -> Self:
        attached = self.model_copy()
        attached._events = Events(ensemble, self.start, self.intervals(ensemble.inputs.interval_s))  # noqa: SLF001
        return attached

    def event_spans(self) -> Array:
        return self._events.spans()

    def act(self, seen: Present) -> FullCommand:
        return self.command(seen.interval)

    @abstractmethod
    def command(self, interval: int) -> FullCommand:
        """The command in this interval. The clock alone decides, so it is known ahead."""

    @abstractmethod
    def as_mild_as(self, mildness: float) -> Self:
        """The programme at another strength, whose range `mildness` covers from 0.1 to 100."""

    @property
    def turn(self) -> Array | int:
        """A number for each unit, if units with different ones get different commands."""
        return 0

    @property
    def prepares(self) -> bool:
        """Whether it commands anything before its event."""
        return False

    @property
    def reach_c(self) -> float:
        """The furthest that it moves a setpoint."""
        return 0.0

    def intervals(self, interval_s: float) -> int:
        """The event's length in whole decision intervals."""
        return max(round(self.hours * 3600 / interval_s), 1)

    def at_intervals(self, interval_s: float) -> Self:
        """The programme with the strength that units deliver if they decide this often."""
        return self

    def rounding(self, name: str, device: Device) -> list[str]:
        """A warning, if the strength that the ensemble `name` delivers is not the one asked for."""
        return []
