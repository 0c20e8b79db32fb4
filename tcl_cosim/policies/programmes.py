"""The daily events that utilities run, as yardsticks. `control/events.py` carries them out."""

import re
from datetime import time
from math import floor
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from ..basics.arrays import Array
from ..errors import InputError
from .base import Policy


def _time_of_day(value: Any) -> str:
    text = value.isoformat() if isinstance(value, time) else str(value).strip()
    match = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?", text)
    if not match:
        raise ValueError(
            f'must be a time of day on the 24-hour clock, such as "16:00", not {value!r:.40}.'
        )
    return f"{int(match[1]):02}:{match[2]}"


class Programme(Policy):
    """It follows the clock, and makes no plan. So it has no γ, and knows nothing of the feeder."""

    start: Annotated[str, BeforeValidator(_time_of_day)] | None = Field(
        None,
        description='Its daily start, such as `"16:00"`. Without it, the dearest hours are taken.',
    )
    hours: float = Field(3.0, gt=0, le=24, description="The length of the event.")

    strength_key: ClassVar[str]

    @property
    def strength(self) -> float:
        return float(getattr(self, self.strength_key))

    def as_mild_as(self, mildness: float) -> Self:
        """For a target's search. From 0.1 to 100, `mildness` covers all of the strength's range."""
        raise NotImplementedError

    def intervals(self, interval_s: float) -> int:
        """The event's length in whole decision intervals."""
        return max(round(self.hours * 3600 / interval_s), 1)

    def at_intervals(self, interval_s: float) -> Self:
        """With the strength that is delivered by units which decide this often."""
        return self

    def log_weights(self, observations: Array) -> Array:
        raise InputError(
            f"'{self.kind}' moves real thermostats by the clock, and solves no problem. Use it in "
            "a scenario or in mosaik."
        )


class Setback(Programme):
    """Eases the setpoint for some hours each day, with or without pre-cooling or pre-heating."""

    kind: ClassVar[str] = "setback"
    strength_key: ClassVar[str] = "offset_c"

    offset_c: float = Field(
        2.0, ge=0, le=10, description="How far the setpoint is raised, or in heating lowered."
    )
    precool_hours: float = Field(
        0.0, ge=0, description="Pre-cooling or pre-heating, just before the event."
    )
    precool_c: float = Field(
        2.0, ge=0, le=10, description="How far the setpoint moves the other way before that."
    )

    def as_mild_as(self, mildness: float) -> Self:
        return self.model_copy(update={"offset_c": round(1 / mildness, 3)})

    @model_validator(mode="after")
    def _within_a_day(self) -> Self:
        if self.hours + self.precool_hours > 24:
            raise ValueError("hours and precool_hours add up to more than a day. Shorten one.")
        return self


class Cycling(Programme):
    """Direct load control: locks each compressor for part of every half hour of a daily event."""

    kind: ClassVar[str] = "cycling"
    strength_key: ClassVar[str] = "duty"

    duty: float = Field(0.5, ge=0, le=1, description="The most of the event that a unit may run.")

    def as_mild_as(self, mildness: float) -> Self:
        return self.model_copy(update={"duty": round(1 - 0.1 ** (mildness - 0.1), 3)})

    def at_intervals(self, interval_s: float) -> Self:
        count = self.intervals(interval_s)
        return self.model_copy(update={"duty": floor(self.duty * count + 1e-9) / count})
