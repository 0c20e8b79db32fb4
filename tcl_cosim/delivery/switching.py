"""Switching single units against their thermostats: to protect them, or to reach a power."""

from functools import cached_property
from typing import Any

import numpy as np

from ..basics.arrays import Array
from ..houses.fleet import Fleet
from ..houses.keys import Houses
from ..houses.physics import Conditions, intervals_in
from ..houses.sides import output_by_side
from .cuts import Cuts, backup_cuts, may_slow
from .needs import Needs


class Protection:
    """Holds each compressor on or off for its least time after it switches.

    `left` has the intervals for which each is still held.
    """

    def __init__(self, houses: Houses, units: int) -> None:
        minutes = houses.min_off_minutes, houses.min_on_minutes
        self._further = np.array([intervals_in(60 * own, houses.decision_s) for own in minutes]) - 1
        self._applies = bool((self._further > 0).any())
        self.left: Array = np.zeros(units if self._applies else 1, dtype=np.intp)

    @property
    def held(self) -> Array | None:
        """Which units must stay as they are."""
        return self.left > 0 if self._applies else None

    def count(self, stage: Array, before: Array) -> None:
        """Start the clocks of the units that switch from `before` to `stage`."""
        if self._applies:
            switched = (stage > 0) != (before > 0)
            self.left = np.where(switched, self._further.take(stage > 0), self.left - 1)


class Switching:
    """Single-speed units in one interval. It changes their `stage` in place.

    A target or a cap switches only the `free` units, and none so as to go further past a comfort
    limit.
    """

    free: Any = True

    def __init__(self, fleet: Fleet, stage: Array, needs: Needs, now: Conditions) -> None:
        self.stage, self._fleet, self._needs, self._now = stage, fleet, needs, now

    def decided(self) -> tuple[Array, Array | None]:
        """Each unit's stage, and with `auto` its side as its speed."""
        return self.stage, self._needs.side

    def force(self, on: Array | None, off: Array | None) -> None:
        if on is not None:
            self.stage = np.where(on, self._needs.running_stage(self._fleet), self.stage)
        if off is not None:
            self.stage = self.stage * (off == 0)

    def hold(self, held: Array | None) -> None:
        """Undo the starts and the stops of the units that are `held`."""
        if held is not None:
            refused = held & ((self.stage > 0) != (self._fleet.stage > 0))
            self.stage[refused] = self._fleet.stage[refused]

    @cached_property
    def _stage_if_on(self) -> Array:
        return np.where(self.stage > 0, self.stage, self._needs.running_stage(self._fleet))

    def _mw_at(self, stage: Array | int) -> Array:
        return self._fleet.rated_mw * self._fleet.output(self._table, stage, self._needs.side)[1]

    @cached_property
    def _table(self) -> Array:
        return output_by_side(self._fleet.sides, self._now.t_amb_c)

    @cached_property
    def _on_mw(self) -> Array:
        return self._mw_at(self._stage_if_on)

    @cached_property
    def _may(self) -> list[Array]:
        return [self.free & own for own in self._needs.may_switch(self._fleet.houses)]

    @property
    def p_mw(self) -> Array:
        return self._on_mw * (self.stage > 0)

    def reach_mw(self) -> tuple[float, float]:
        on, (may_stop, may_start) = self.stage > 0, self._may
        return float(self._on_mw @ (on & ~may_stop)), float(self._on_mw @ (on | may_start))

    def track(self, target_mw: float, among: Array) -> None:
        """Start the most needed units, or stop the least needed, to come nearest the target."""
        on, short_mw = self.stage > 0, target_mw - self.p_mw.sum()
        may_stop, may_start = self._may
        may = ~on & may_start if short_mw > 0 else on & may_stop
        units = np.flatnonzero(among & may)
        units = units[np.argsort(-np.sign(short_mw) * self._needs.told_c[units])]
        halfway_mw = self._on_mw[units].cumsum() - self._on_mw[units] / 2
        units = units[: halfway_mw.searchsorted(abs(short_mw))]
        self.stage[units] = self._stage_if_on[units] * (short_mw > 0)

    def follow(self, planned_mw: float, among: Array) -> None:
        """Track a plan, unless it is within one unit: rounding would override a few thermostats."""
        if abs(planned_mw - self.p_mw.sum()) > self._on_mw.max():
            self.track(planned_mw, among)

    def cuts(self) -> Cuts:
        """A unit can give up its backup heat, and then its compressor."""
        houses, needs = self._fleet.houses, self._needs
        compressor_mw = self._mw_at(np.minimum(self.stage, 1))
        may_wait, backup_need_c, overdue = backup_cuts(houses, needs)
        backup = np.flatnonzero(self.free & may_wait & (self.p_mw > compressor_mw))
        resting = np.flatnonzero(
            (self.stage > 0) & self._may[0] & may_slow(houses, needs, self._now)
        )
        unit = np.append(backup, resting)

        def make(chosen: Array) -> None:
            self.stage[unit[chosen[chosen < len(backup)]]] = 1
            self.stage[unit[chosen[chosen >= len(backup)]]] = 0
            del self._stage_if_on, self._on_mw

        p_mw = np.append((self._on_mw - compressor_mw)[backup], compressor_mw[resting])
        need_c = np.append(backup_need_c[backup], needs.own_c[resting])
        return Cuts(unit, p_mw, need_c, overdue[unit], make)
