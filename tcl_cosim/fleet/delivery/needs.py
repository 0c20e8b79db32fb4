"""How much each home needs its unit, and so which power a cap or a feeder's limit cuts first."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ..devices.conditions import Conditions
from ..devices.device import LEAST_RISE_C, Device, intervals_in
from ..devices.fleet import Fleet

_ON_ITS_SIDE_C = 1e-9
EVERY_UNIT = -1
BACKUP_WAITS_C = 0.5
"""How far past its comfort limit a home may get while it waits for its turn at backup heat."""


class Needs(NamedTuple):
    """How much each home calls for its unit in one interval.

    `excess_c` is its excess over its occupants' setpoint, and `commanded_c` that over the setpoint
    as commands have moved it. With `auto`, both go by its `side`: +1 to cool and −1 to heat. A
    table of odds is read at `lookup_c`, which has the two setpoints as far apart as any home's.
    """

    lookup_c: Array
    commanded_c: Array
    excess_c: Array
    side: Array | None
    may_backup: Any

    def running_stage(self, fleet: Fleet) -> Array | int:
        """The stage of each unit if it runs. Backup heat goes by the temperature alone."""
        if (device := fleet.device).stages == 2:
            return 1
        cold = self.commanded_c > np.where(
            fleet.stage == 2, device.backup_off_c, device.backup_on_c
        )
        return 1 + (cold & self.may_backup & (True if self.side is None else self.side < 0))

    def may_switch(self, device: Device) -> tuple[Array, Array]:
        """Which may be stopped, and which started, without going further past a comfort limit."""
        may_start = self.excess_c > -(device.comfort_c if device.auto else device.furthest_c)
        if device.auto:
            may_start &= self.commanded_c > -device.furthest_c
        return self.excess_c < device.comfort_c, may_start


def needs_of(
    fleet: Fleet, offset_c: Array | None, widen_c: Array | None, may_backup: Any = True
) -> Needs:
    """The homes' needs with their setpoints so moved. A unit must stop to change its side."""
    device, excess_c = fleet.device, fleet.excess_c
    commanded_c = excess_c if offset_c is None else excess_c - device.sign * offset_c
    if not device.auto:
        return Needs(commanded_c, commanded_c, excess_c, None, may_backup)
    assert fleet.speed is not None
    side = np.copysign(1.0, np.where(fleet.stage > 0, fleet.speed, commanded_c))
    own_c = fleet.widen_c
    outwards_c = side * commanded_c - (own_c if widen_c is None else own_c + widen_c)
    lookup_c = side * np.maximum(outwards_c + fleet.setpoints.widest_c, _ON_ITS_SIDE_C)
    half_c = device.half_gap_c
    return Needs(lookup_c, outwards_c - half_c, side * excess_c - own_c - half_c, side, may_backup)


class BackupDelay:
    """Holds back each home's backup heat after a command has raised its heating setpoint."""

    def __init__(self, device: Device) -> None:
        self._wait = intervals_in(device.backup_delay_s, device.decision_s)
        self._offset_c: Any = 0.0
        self._left: Any = 0

    @property
    def over(self) -> Any:
        """For each home, or for all, whether its backup heat need not wait."""
        return self._left <= 0

    @property
    def all_over(self) -> bool:
        return not self._wait or bool(np.all(self.over))

    def begin_interval(self, offset_c: Array | None, widen_c: Array | None) -> None:
        """Count down, or start the wait where these commands raise the setpoint."""
        if self._wait:
            now_c = (0.0 if offset_c is None else offset_c) - (0.0 if widen_c is None else widen_c)
            rises = now_c - self._offset_c > LEAST_RISE_C
            self._offset_c, self._left = now_c, np.where(rises, self._wait, self._left - 1)


class Cuts(NamedTuple):
    """The ways in which running units can draw less in one interval.

    Each cut takes `p_mw` from one `unit`, or from `EVERY_UNIT` alike. Those with the least `need_c`
    go first, so a unit's deeper cuts have a higher one. One that is `overdue` makes a home at its
    comfort limit wait for its backup heat. `make` carries out the cuts at the given positions.
    """

    unit: Array
    p_mw: Array
    need_c: Array
    overdue: Array
    make: Callable[[Array], None]

    def least_needed(self, p_mw: float) -> Array:
        """The positions of the first cuts within comfort that take `p_mw`, or else of all those."""
        order = np.argsort(self.need_c)
        order = order[~self.overdue[order]]
        return order[: self.p_mw[order].cumsum().searchsorted(p_mw) + 1]


def backup_cuts(device: Device, needs: Needs) -> tuple[Array, Array, Array]:
    """For each home: whether its backup heat may be cut, that cut's need, and if it is overdue.

    Backup heat draws several times a compressor's power, for less heat from each kW. So it goes
    before the compressors of all homes that are under their setpoint.
    """
    overdue = needs.excess_c >= device.comfort_c
    need_c = np.where(overdue, needs.excess_c, needs.excess_c - device.backup_on_c)
    return needs.excess_c < device.comfort_c + BACKUP_WAITS_C, need_c, overdue


def may_slow(device: Device, needs: Needs, now: Conditions) -> Any:
    """Whether each home's compressor may be cut. Not if it is cold enough for backup heat.

    Resting would take it to its comfort limit, where it must have that heat.
    """
    if not device.backup_kw or now.t_amb_c >= device.backup_below_c:
        return True
    return needs.excess_c < device.backup_on_c
