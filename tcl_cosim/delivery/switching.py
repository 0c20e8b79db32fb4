"""Switching single units against their thermostats: to protect them, or to reach a power."""

import numpy as np

from ..basics.arrays import Array
from ..houses.fleet import Fleet
from ..houses.keys import Houses
from ..houses.physics import Conditions, heat_and_power


class Protection:
    """Holds each compressor on or off for its least time after it switches.

    `left` has the intervals for which each is still held.
    """

    def __init__(self, houses: Houses, units: int) -> None:
        minutes = np.array([houses.min_off_minutes, houses.min_on_minutes])
        self._further = np.ceil(60 * minutes / houses.decision_s - 1e-9).astype(np.intp) - 1
        self._applies = bool((self._further > 0).any())
        self.left: Array = np.zeros(units if self._applies else 1, dtype=np.intp)

    def hold(self, stage: Array, before: Array) -> None:
        """Undo, in place, the switches from `before` to `stage` that come too early."""
        if self._applies:
            refused = (self.left > 0) & ((stage > 0) != (before > 0))
            stage[refused] = before[refused]

    def count(self, stage: Array, before: Array) -> None:
        """Start the clocks of the units that switch from `before` to `stage`."""
        if self._applies:
            switched = (stage > 0) != (before > 0)
            self.left = np.where(switched, self._further.take(stage > 0), self.left - 1)


class Switching:
    """Changes `stage` in place, for one interval. Only the `free` units are switched.

    `need_c` is each unit's excess over the setpoint that it was told. A unit that is `comfort_c`
    from the occupants' own setpoint is never switched so as to go further.
    """

    def __init__(
        self, fleet: Fleet, stage: Array, free: Array, need_c: Array, now: Conditions
    ) -> None:
        self._stage, self._need_c, self._excess_c = stage, need_c, fleet.excess_c
        self._stage_if_on = np.where(stage > 0, stage, running_stage(fleet, need_c))
        power = heat_and_power(fleet.houses, now.t_amb_c)[1]
        self._on_mw = fleet.rated_mw * power.take(self._stage_if_on)
        self._may_stop = free & (fleet.excess_c < fleet.houses.comfort_c)
        self._may_start = free & (fleet.excess_c > -fleet.houses.comfort_c)

    @property
    def p_mw(self) -> Array:
        return self._on_mw * (self._stage > 0)

    def reach_mw(self) -> tuple[float, float]:
        on = self._stage > 0
        return self._on_mw @ (on & ~self._may_stop), self._on_mw @ (on | self._may_start)

    def track(self, target_mw: float, among: Array) -> None:
        """Start the most needed units, or stop the least needed, to come nearest the target."""
        on, short_mw = self._stage > 0, target_mw - self.p_mw.sum()
        may = ~on & self._may_start if short_mw > 0 else on & self._may_stop
        units = np.flatnonzero(among & may)
        units = units[np.argsort(-np.sign(short_mw) * self._need_c[units])]
        halfway_mw = self._on_mw[units].cumsum() - self._on_mw[units] / 2
        units = units[: halfway_mw.searchsorted(abs(short_mw))]
        self._stage[units] = self._stage_if_on[units] * (short_mw > 0)

    def follow(self, planned_mw: float, among: Array) -> None:
        """Track a plan, unless it is within one unit: rounding would override a few thermostats."""
        if abs(planned_mw - self.p_mw.sum()) > self._on_mw.max():
            self.track(planned_mw, among)

    def shed(self, cap_mw: float) -> None:
        """Stop the least needed units until the rest fit."""
        if (over_mw := self.p_mw.sum() - cap_mw) > 0:
            units = np.flatnonzero((self._stage > 0) & self._may_stop)
            units = units[np.argsort(self._excess_c[units])]
            self._stage[units[: self._on_mw[units].cumsum().searchsorted(over_mw) + 1]] = 0


def running_stage(fleet: Fleet, need_c: Array) -> Array | int:
    """The stage of each unit if it runs. Backup heat goes by the temperature alone."""
    if (houses := fleet.houses).stages == 2:
        return 1
    return 1 + (need_c > np.where(fleet.stage == 2, houses.backup_off_c, houses.backup_on_c))
