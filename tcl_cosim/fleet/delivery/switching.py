"""Overruling the thermostats of single units: to protect a compressor, or to reach a power.

`Switching` does it for single-speed units, and `Modulating` for variable-speed ones.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ...common.arrays import Array
from ..devices.conditions import Conditions
from ..devices.device import Device, intervals_in, power_share
from ..devices.fleet import Fleet
from .needs import Cuts, Needs, backup_cuts, may_slow

_HALVINGS = 14
_SPEEDS = 5  # from the full to the least, through which cuts take a unit
# A unit at full speed is slowed as readily as one with this much less need is stopped.
_FULL_SPEED_C = 1.0


class Protection:
    """Holds each compressor on or off for its least time after it switches.

    `left` has the intervals for which each is still held.
    """

    def __init__(self, device: Device, units: int) -> None:
        minutes = device.min_off_minutes, device.min_on_minutes
        self._further = np.array([intervals_in(60 * m, device.decision_s) for m in minutes]) - 1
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
    _most_stage: Array | None = None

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

    def limit(self, most_mw: Array) -> None:
        """Keep each unit to the stages that draw no more, whatever it is told later."""
        stages = range(1, self._fleet.device.stages)
        self._most_stage = np.sum([self._mw_at(stage) <= most_mw for stage in stages], axis=0)
        self.stage = np.minimum(self.stage, self._most_stage)

    @cached_property
    def _stage_if_on(self) -> Array:
        stage = np.where(self.stage > 0, self.stage, self._needs.running_stage(self._fleet))
        return stage if self._most_stage is None else np.minimum(stage, self._most_stage)

    def _mw_at(self, stage: Array | int) -> Array:
        return self._fleet.p_mw(self._table, stage, self._needs.side)

    @cached_property
    def _table(self) -> Array:
        return self._fleet.output_table(self._now)

    @cached_property
    def _on_mw(self) -> Array:
        return self._mw_at(self._stage_if_on)

    @cached_property
    def _may(self) -> list[Array]:
        return [self.free & may for may in self._needs.may_switch(self._fleet.device)]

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
        units = units[np.argsort(-np.sign(short_mw) * self._needs.commanded_c[units])]
        halfway_mw = self._on_mw[units].cumsum() - self._on_mw[units] / 2
        units = units[: halfway_mw.searchsorted(abs(short_mw))]
        self.stage[units] = self._stage_if_on[units] * (short_mw > 0)

    def follow(self, planned_mw: float, among: Array) -> None:
        """Track a plan, unless it is within one unit: rounding would override a few thermostats."""
        if abs(planned_mw - self.p_mw.sum()) > self._on_mw.max():
            self.track(planned_mw, among)

    def cuts(self) -> Cuts:
        """The cuts on offer: a unit can give up its backup heat, and then its compressor."""
        device, needs = self._fleet.device, self._needs
        compressor_mw = self._mw_at(np.minimum(self.stage, 1))
        may_wait, backup_need_c, overdue = backup_cuts(device, needs)
        backup = np.flatnonzero(self.free & may_wait & (self.p_mw > compressor_mw))
        resting = np.flatnonzero(
            (self.stage > 0) & self._may[0] & may_slow(device, needs, self._now)
        )
        unit = np.append(backup, resting)

        def make(chosen: Array) -> None:
            self.stage[unit[chosen[chosen < len(backup)]]] = 1
            self.stage[unit[chosen[chosen >= len(backup)]]] = 0
            del self._stage_if_on, self._on_mw

        p_mw = np.append((self._on_mw - compressor_mw)[backup], compressor_mw[resting])
        need_c = np.append(backup_need_c[backup], needs.excess_c[resting])
        return Cuts(unit, p_mw, need_c, overdue[unit], make)


class Modulating:
    """Variable-speed units in one interval.

    Each unit's `demand` is the share of its most heat that it is to give, on average. Below its
    least speed it runs at that speed for a part of each cycle. Where its temperature calls for
    `backup` heat, it runs flat out or not at all. A target moves the demand of all `free` units by
    the same amount.
    """

    free: Any = True
    _most_speed: Array | None = None

    def __init__(
        self, fleet: Fleet, demand: Array, backup: Any, needs: Needs, now: Conditions
    ) -> None:
        self._fleet, self._needs, self._now, self._draws = fleet, needs, now, fleet.uniform_draws()
        self._demand, self._backup = demand, backup

    def _least(self) -> Any:
        return np.where(self._backup, 1.0, self._fleet.device.least_speed)

    def _running(self, demand: Array) -> tuple[Array, Array]:
        """Each unit's stage and speed."""
        least, side = self._least(), self._needs.side
        if self._most_speed is not None:
            demand = np.minimum(demand, self._most_speed)
        speed = np.maximum(demand, least)
        stage = (self._draws * least < demand) * np.add(1, self._backup, dtype=np.intp)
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

    def limit(self, most_mw: Array) -> None:
        """Each unit gives up its backup heat, then slows, and rests if that is not enough."""
        fleet, side, least = self._fleet, self._needs.side, self._fleet.device.least_speed
        running = np.ones_like(fleet.stage)
        full_speed = running if side is None else side
        if fleet.device.stages > 2:
            self._backup = self._backup & (
                fleet.p_mw(self._table, 2 * running, full_speed) <= most_mw
            )
        share = most_mw / np.maximum(fleet.p_mw(self._table, running, full_speed), 1e-300)
        shares = power_share(fleet.device, least), 1
        self._most_speed = np.interp(share, shares, (least, 1), left=0)

    @cached_property
    def _table(self) -> Array:
        return self._fleet.output_table(self._now)

    def _p_mw(self, demand: Array) -> Array:
        return self._fleet.p_mw(self._table, *self._running(demand))

    @property
    def p_mw(self) -> Array:
        return self._p_mw(self._demand)

    @cached_property
    def _may(self) -> list[Array]:
        return [self.free & may for may in self._needs.may_switch(self._fleet.device)]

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
        """The cuts on offer: a unit can give up its backup heat, slow down in steps, and stop."""
        fleet, needs, (stage, speed) = self._fleet, self._needs, self.decided()
        speeds = np.append(np.linspace(1, fleet.device.least_speed, _SPEEDS), 0)
        side, running = 1 if needs.side is None else needs.side, np.minimum(stage, 1)
        slower = (side * np.minimum(np.abs(speed), most) for most in speeds)
        left_mw = [fleet.p_mw(self._table, running, slowed) for slowed in slower]
        p_mw = -np.diff([self.p_mw, *left_mw], axis=0)
        may_wait, backup_need_c, overdue = backup_cuts(fleet.device, needs)
        may = p_mw > 1e-12
        may[0] &= self.free & may_wait
        may[1:] &= self._may[0] & may_slow(fleet.device, needs, self._now)
        need_c = needs.excess_c - _FULL_SPEED_C * speeds[:, None]
        need_c[0] = np.where(overdue, backup_need_c, np.minimum(need_c[0], backup_need_c))
        rung, unit = np.nonzero(may)

        def make(chosen: Array) -> None:
            cut = np.isin(np.arange(len(stage)), unit[chosen])
            self._demand = np.where(cut, np.abs(speed), self._demand)
            np.minimum.at(self._demand, unit[chosen], speeds[rung[chosen]])
            self._backup = self._backup & ~cut

        return Cuts(unit, p_mw[may], need_c[may], overdue[unit], make)
