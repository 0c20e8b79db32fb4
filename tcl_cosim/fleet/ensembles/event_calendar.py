"""The days on which control acts."""

from dataclasses import dataclass

from ...common.arrays import Array
from ...common.signals import Signal


@dataclass(frozen=True)
class EventCalendar:
    """The event days of a run.

    `days` are counted as `Clock.day` does, and `called` has a flag for each step of the run.
    With neither, every day is an event day.

    `loading` is the forecast whose peak an event may be timed to.
    """

    days: frozenset[int] | None = None
    called: Array | None = None
    step_s: float = 1.0
    loading: Signal | None = None
    warnings: tuple[str, ...] = ()

    def has(self, day: int) -> bool:
        return self.days is None or day in self.days

    def at(self, time_s: float) -> bool:
        """Whether the step that starts now is on an event day."""
        if self.called is None:
            return True
        step = round(time_s / self.step_s)
        return step < len(self.called) and bool(self.called[step])

    @property
    def every_day(self) -> bool:
        return self.called is None or bool(self.called.all())


EVERY_DAY = EventCalendar()
