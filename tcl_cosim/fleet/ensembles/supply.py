"""How the feeder acts on an ensemble's homes: it cuts them off, and its voltage scales their heat.

A home's *supply* is the share of its rated power that its unit draws when it runs: 1 at nominal
voltage, and 0 on a dead bus.
"""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array
from ...common.copying import Shared


@dataclass(frozen=True)
class Interruptions(Shared):
    """Where supply is known ahead to be lost.

    For each of the `times_s`, of which the first is 0, `dead` has a flag for each place: an
    ensemble's outlet, or a feeder's bus and phase.
    """

    times_s: Array
    dead: Array

    def at(self, time_s: float) -> Array:
        return self.dead[self.times_s.searchsorted(time_s, "right") - 1]


class Supply:
    """The supply at each outlet: that of the last power flow, but for what is known ahead."""

    def __init__(self, interruptions: Interruptions | None) -> None:
        self._interruptions = interruptions
        self._heard: Array | None = None

    def hear(self, supply: Array | None, start_s: float) -> None:
        """Take the supply in the flow of the step from `start_s`. None stands for 1 everywhere."""
        if supply is not None and self._interruptions:
            supply = np.where(self._interruptions.at(start_s), 1.0, supply)
        self._heard = None if supply is None or (supply == 1).all() else supply

    def at(self, time_s: float) -> Array | None:
        """None if it is 1 everywhere."""
        if not self._interruptions or not (dead := self._interruptions.at(time_s)).any():
            return self._heard
        return np.where(dead, 0.0, 1.0 if self._heard is None else self._heard)
