"""The `setback` programme."""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from ...fleet.delivery.commands import NO_COMMAND, FullCommand
from .programme import Programme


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

    def command(self, interval: int) -> FullCommand:
        events = self._events
        lead, device = round(self.precool_hours * 3600 / events.interval_s), events.setup.device
        each = events.elapsed(interval)
        if any(0 <= elapsed < events.length for elapsed in each):
            if device.auto:  # so each home is eased on the side that it needs
                return FullCommand(widen_c=self.offset_c)
            return FullCommand(setpoint_offset_c=device.sign * self.offset_c)
        for elapsed in each:
            if -lead <= elapsed < 0:
                sign = events.sign_from(interval - elapsed)
                return FullCommand(setpoint_offset_c=-sign * self.precool_c)
        return NO_COMMAND

    @property
    def prepares(self) -> bool:
        return bool(self.precool_hours)

    @property
    def reach_c(self) -> float:
        return max(self.offset_c, self.precool_c if self.precool_hours else 0.0)

    def as_mild_as(self, mildness: float) -> Self:
        return self.model_copy(update={"offset_c": round(1 / mildness, 3)})

    @model_validator(mode="after")
    def _within_a_day(self) -> Self:
        if self.hours + self.precool_hours > 24:
            raise ValueError("hours and precool_hours add up to more than a day. Shorten one.")
        return self
