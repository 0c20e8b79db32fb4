"""Variable-speed units in one interval. It does for them what `Switching` does for the others."""

from functools import cached_property
from typing import Any

import numpy as np

from ..basics.arrays import Array
from ..houses.fleet import Fleet
from ..houses.physics import Conditions
from ..houses.sides import output_by_side
from .cuts import Cuts, backup_cuts, may_slow
from .needs import Needs

_HALVINGS = 14
_SPEEDS = 5  # from the full to the least, through which cuts take a unit
# A unit at full speed is slowed as readily as one with this much less need is stopped.
_FULL_SPEED_C = 1.0


class Modulating:
    """Each unit's `demand` is the share of its most heat that it is to give, on average.

    Below its least speed it runs at that speed for a part of each cycle. Where its temperature
    calls for `backup` heat, it runs flat out or not at all. A target moves the demand of all
    `free` units by the same amount.
    """

    free: Any = True

    def __init__(
        self, fleet: Fleet, demand: Array, backup: Any, needs: Needs, now: Conditions
    ) -> None:
        self._fleet, self._needs, self._now, self._lots = fleet, needs, now, fleet.lots()
        self._demand, self._backup = demand, backup

    def _least(self) -> Any:
        return np.where(self._backup, 1.0, self._fleet.houses.least_speed)

    def _running(self, demand: Array) -> tuple[Array, Array]:
        """Each unit's stage and speed."""
        least, side = self._least(), self._needs.side
        speed = np.maximum(demand, least)
        stage = (self._lots * least < demand) * np.add(1, self._backup, dtype=np.intp)
        return stage, speed if side is None else side * speed

    def decided(self) -> tuple[Array, Array]:
        return self._running(self._demand)

    def force(self, on: Array | None, off: Array | None) -> None:
        if on is not None:
            self._demand = np.where(on, 1.0, self._demand)
        if off is not None:
            self._demand = self._demand * (off == 0)

    def hold(self, held: Array | None) -> None:
        if held is not None:
            kept = np.maximum(self._demand, self._least()) * (self._fleet.stage > 0)
            self._demand = np.where(held, kept, self._demand)

    @cached_property
    def _table(self) -> Array:
        return output_by_side(self._fleet.sides, self._now.t_amb_c)

    def _p_mw(self, demand: Array) -> Array:
        return self._fleet.rated_mw * self._fleet.output(self._table, *self._running(demand))[1]

    @property
    def p_mw(self) -> Array:
        return self._p_mw(self._demand)

    @cached_property
    def _may(self) -> list[Array]:
        return [self.free & own for own in self._needs.may_switch(self._fleet.houses)]

    def _moved(self, by: float, among: Any) -> Array:
        return np.clip(self._demand + by * (among & self._may[by > 0]), 0, 1)

    def reach_mw(self) -> tuple[float, float]:
        least_mw, most_mw = (self._p_mw(self._moved(by, True)).sum() for by in (-1, 1))
        return least_mw, most_mw

    def track(self, target_mw: float, among: Any) -> None:
        """Come as near the target as possible from below, or else as low as possible."""
        low, high = (0.0, 1.0) if self.p_mw.sum() <= target_mw else (-1.0, 0.0)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            over = self._p_mw(self._moved(middle, among)).sum() > target_mw
            low, high = (low, middle) if over else (middle, high)
        self._demand = self._moved(low, among)

    def follow(self, planned_mw: float, among: Any) -> None:
        self.track(planned_mw, among)

    def cuts(self) -> Cuts:
        """A unit can give up its backup heat, then slow down in steps, and then stop."""
        fleet, needs, (stage, speed) = self._fleet, self._needs, self.decided()
        speeds = np.append(np.linspace(1, fleet.houses.least_speed, _SPEEDS), 0)
        side, running = 1 if needs.side is None else needs.side, np.minimum(stage, 1)
        slower = (side * np.minimum(np.abs(speed), own) for own in speeds)
        left = [fleet.output(self._table, running, own)[1] for own in slower]
        p_mw = -np.diff([self.p_mw, *(fleet.rated_mw * left)], axis=0)
        may_wait, backup_need_c, overdue = backup_cuts(fleet.houses, needs)
        may = p_mw > 1e-12
        may[0] &= self.free & may_wait
        may[1:] &= self._may[0] & may_slow(fleet.houses, needs, self._now)
        need_c = needs.own_c - _FULL_SPEED_C * speeds[:, None]
        need_c[0] = np.where(overdue, backup_need_c, np.minimum(need_c[0], backup_need_c))
        rung, unit = np.nonzero(may)

        def make(chosen: Array) -> None:
            cut = np.isin(np.arange(len(stage)), unit[chosen])
            self._demand = np.where(cut, np.abs(speed), self._demand)
            np.minimum.at(self._demand, unit[chosen], speeds[rung[chosen]])
            self._backup = self._backup & ~cut

        return Cuts(unit, p_mw[may], need_c[may], overdue[unit], make)
