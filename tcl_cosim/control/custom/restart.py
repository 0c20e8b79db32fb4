"""The `staggered-restart` controller."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from ...fleet.delivery.commands import Command
from .controller import Controller, Observation

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over any run of neighbouring homes


class StaggeredRestart(Controller):
    """After an outage, each unit waits for a time of its own before it may run again."""

    kind: ClassVar[str] = "staggered-restart"

    restart_minutes: float = Field(
        60.0, gt=0, le=1440, description="The waits are spread evenly over this time."
    )
    _dead_at_minute: Any = -np.inf

    def act(self, seen: Observation) -> Command:
        supplied, minute = seen.supplied, seen.time.timestamp() / 60
        self._dead_at_minute = np.where(supplied, self._dead_at_minute, minute)
        wait_minutes = self.restart_minutes * (np.arange(len(supplied)) * _GOLDEN % 1)
        waiting = minute - self._dead_at_minute <= wait_minutes
        return Command(force_off=waiting if waiting.any() else None)
