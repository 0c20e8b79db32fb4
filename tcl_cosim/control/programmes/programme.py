"""What all programmes share: their events, and a strength that a target can find."""

import re
from abc import abstractmethod
from collections.abc import Callable
from datetime import time
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, model_serializer, model_validator

from ...common.arrays import Array
from ...common.clock import DAY_S
from ...common.keys import Keys
from ...common.signals import edges
from ...fleet.delivery.commands import FullCommand
from ...fleet.devices.device import Device, harshness
from ...fleet.ensembles.ensemble import Ensemble
from ...fleet.ensembles.inputs import Present
from ..event_times import EventTimes, spans_s
from ..markov.model import Stagger

_MARGIN_S = 2.1 * DAY_S  # holds the whole day before and the whole day after
_USUAL_MIDDLE_S = 17.5 * 3600
PEAK = "peak"
_DAILY_KEYS = "start", "hours"
_BLOCK = 288  # intervals whose events are found at once


class Event(NamedTuple):
    """One event: its first decision interval, and the first after it."""

    first: int
    stop: int


class Events:
    """A programme's events: those that it lists, or else one on each event day."""

    def __init__(self, ensemble: Ensemble, programme: "Programme") -> None:
        self.ensemble, self.setup = ensemble, ensemble.setup
        self.interval_s, self._nearby = ensemble.inputs.interval_s, dict[int, list[Event]]()
        self._start, self._length = programme.start, programme.intervals(self.interval_s)
        self._signs: dict[Event, int] = {}
        self._listed: list[Event] | None = None
        if (times := programme.event_times) is not None:
            assert isinstance(times, list)
            spans = np.round(spans_s(times, self.setup.clock) / self.interval_s).astype(int)
            self._listed = [Event(first, max(stop, first + 1)) for first, stop in spans.tolist()]

    def near(self, interval: int) -> list[Event]:
        """The events within a day or more of this interval, in order of time."""
        if (block := interval // _BLOCK) not in self._nearby:
            self._nearby[block] = self._around(block * _BLOCK, _BLOCK)
        return self._nearby[block]

    def during(self, interval: int) -> list[Event]:
        """The events that this interval is in. Those of two days may overlap."""
        return [event for event in self.near(interval) if event.first <= interval < event.stop]

    def sign_of(self, event: Event) -> int:
        """+1 if the event is one of cooling, and −1 if of heating."""
        if event not in self._signs:
            span_s = event.first * self.interval_s, (event.stop - event.first) * self.interval_s
            self._signs[event] = self.setup.sign_over(*span_s)
        return self._signs[event]

    def spans(self) -> Array:
        """`(events, 2)`: when those that reach into the run begin and end."""
        count = int(np.ceil(self.ensemble.end_s / self.interval_s))
        within = [e for e in self._around(0, count) if e.stop > 0 and e.first < count]
        return self.interval_s * np.reshape(within, (-1, 2))

    def _around(self, first: int, count: int) -> list[Event]:
        """The events in and near the `count` intervals from `first`."""
        if self._listed is not None:
            margin = _MARGIN_S / self.interval_s
            return [e for e in self._listed if -margin < e.first - first < count + margin]
        firsts = self._firsts(first * self.interval_s, count)
        return [Event(first + k, first + k + self._length) for k in firsts]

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
        stagger, length = Stagger(self.ensemble.homes.delay_share), min(self._length, len(time_s))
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
    event_times: EventTimes = Field(
        None,
        description="Instead of those two: [each event's](planning.md#listed-events) `start` and "
        "`end`, as a file, a frame or a list.",
    )

    kind: ClassVar[str]
    strength_key: ClassVar[str]
    forecast: ClassVar[bool] = True  # whether the Markov model can forecast its power
    _events: Events = PrivateAttr()

    @model_validator(mode="after")
    def _timed_one_way(self) -> Self:
        daily = [key for key in _DAILY_KEYS if key in self.model_fields_set and getattr(self, key)]
        if daily and self.event_times is not None:
            raise ValueError(f"event_times says when each event is, so remove {daily[0]}.")
        return self

    @model_serializer(mode="wrap")
    def _only_its_timing(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        unused = ("event_times",) if self.event_times is None else _DAILY_KEYS
        return {key: value for key, value in dump(self).items() if key not in unused}

    def attached(self, ensemble: Ensemble) -> Self:
        attached = self.model_copy()
        vars(attached)["_events"] = Events(ensemble, self)  # pydantic's own store is slow to read
        return attached

    def event_spans(self) -> Array:
        return self._events.spans()

    def rests_today(self, interval: int) -> bool:
        """Whether it surely commands nothing in the day that begins with this interval."""
        return not self._events.near(interval)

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
        """An event's length in whole decision intervals. Of listed events, the longest one's."""
        listed = self.event_times if isinstance(self.event_times, list) else []
        lengths_s = ((event.end - event.start).total_seconds() for event in listed)
        return max(round(max(lengths_s, default=self.hours * 3600) / interval_s), 1)

    def at_intervals(self, interval_s: float) -> Self:
        """The programme with the strength that units deliver if they decide this often."""
        return self

    def rounding(self, name: str, device: Device) -> list[str]:
        """A warning, if the strength that the ensemble `name` delivers is not the one asked for."""
        return []
