"""What all programmes share: a daily event, and a strength that a target can find."""

import re
from abc import abstractmethod
from datetime import time
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, PrivateAttr

from ...basics.arrays import Array
from ...basics.keys import Keys
from ...delivery.commands import FullCommand
from ...ensembles.ensemble import Ensemble
from ...ensembles.inputs import Present
from ...houses.keys import Houses
from .events import PEAK, Events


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
    """Its options are its keys. `attached` to an ensemble, it is that one's `Commander`."""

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
        own = self.model_copy()
        own._events = Events(ensemble, self.start, self.intervals(ensemble.inputs.interval_s))  # noqa: SLF001
        return own

    def event_spans(self) -> Array:
        return self._events.spans()

    def act(self, seen: Present) -> FullCommand:
        return self.command(seen.interval)

    @abstractmethod
    def command(self, interval: int) -> FullCommand:
        """For the interval of this number. The clock alone decides, so it is known ahead."""

    @abstractmethod
    def as_mild_as(self, mildness: float) -> Self:
        """For a target's search. From 0.1 to 100, `mildness` covers all of the strength's range."""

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
        """With the strength that is delivered by units which decide this often."""
        return self

    def rounding(self, name: str, houses: Houses) -> list[str]:
        """A remark, if the strength that the ensemble `name` delivers is not the one asked for."""
        return []
