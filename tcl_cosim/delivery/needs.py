"""How much each home needs its unit, and so which power a cap or a feeder's limit cuts first."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..basics.arrays import Array
from ..houses.fleet import Fleet
from ..houses.keys import Houses
from ..houses.physics import LEAST_RISE_C, Conditions, intervals_in

_ON_ITS_SIDE_C = 1e-9
EVERY_UNIT = -1
BACKUP_WAITS_C = 0.5
"""How far past its comfort limit a home may get while it waits for its turn at backup heat."""


class Needs(NamedTuple):
    """`told_c` is each home's excess over the setpoint that it was told, and `own_c` that over its
    occupants'. With `auto`, both go by its `side`: +1 to cool and −1 to heat. A table of odds is
    read at `lookup_c`.
    """

    lookup_c: Array
    told_c: Array
    own_c: Array
    side: Array | None
    may_backup: Any

    def running_stage(self, fleet: Fleet) -> Array | int:
        """The stage of each unit if it runs. Backup heat goes by the temperature alone."""
        if (houses := fleet.houses).stages == 2:
            return 1
        cold = self.told_c > np.where(fleet.stage == 2, houses.backup_off_c, houses.backup_on_c)
        return 1 + (cold & self.may_backup & (True if self.side is None else self.side < 0))

    def may_switch(self, houses: Houses) -> tuple[Array, Array]:
        """Which may be stopped, and which started, without going further past a comfort limit."""
        may_start = self.own_c > -houses.comfort_c
        if houses.auto:
            may_start &= self.told_c > -houses.furthest_c
        return self.own_c < houses.comfort_c, may_start


def needs_of(
    fleet: Fleet, offset_c: Array | None, widen_c: Array | None, may_backup: Any = True
) -> Needs:
    """A unit must stop before it changes its side."""
    houses, own_c = fleet.houses, fleet.excess_c
    told_c = own_c if offset_c is None else own_c - houses.sign * offset_c
    if not houses.auto:
        return Needs(told_c, told_c, own_c, None, may_backup)
    assert fleet.speed is not None
    side = np.copysign(1.0, np.where(fleet.stage > 0, fleet.speed, told_c))
    outwards_c = side * told_c if widen_c is None else side * told_c - widen_c
    lookup_c, half_c = side * np.maximum(outwards_c, _ON_ITS_SIDE_C), houses.half_gap_c
    return Needs(lookup_c, outwards_c - half_c, side * own_c - half_c, side, may_backup)


class BackupDelay:
    """Holds back each home's backup heat after a command has raised its heating setpoint."""

    def __init__(self, houses: Houses) -> None:
        self._wait = intervals_in(houses.backup_delay_s, houses.decision_s)
        self._offset_c: Any = 0.0
        self._left: Any = 0

    @property
    def over(self) -> Any:
        """For each home, or for all, whether its backup heat need not wait."""
        return self._left <= 0

    def tell(self, offset_c: Array | None, widen_c: Array | None) -> None:
        """Begin the next interval, with these commands."""
        if self._wait:
            told_c = (0.0 if offset_c is None else offset_c) - (0.0 if widen_c is None else widen_c)
            rises = told_c - self._offset_c > LEAST_RISE_C
            self._offset_c, self._left = told_c, np.where(rises, self._wait, self._left - 1)


class Cuts(NamedTuple):
    """Each cut takes `p_mw` from one `unit`, or from `EVERY_UNIT` alike.

    Those with the least `need_c` go first, so a unit's deeper cuts have a higher one. One that is
    `overdue` makes a home at its comfort limit wait for its backup heat. `make` carries out the
    cuts at the positions that it is given.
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


def backup_cuts(houses: Houses, needs: Needs) -> tuple[Array, Array, Array]:
    """For each home: whether its backup heat may be cut, that cut's need, and if it is overdue.

    Backup heat draws several times a compressor's power, for less heat from each kW. So it goes
    before the compressors of all homes that are under their setpoint.
    """
    overdue = needs.own_c >= houses.comfort_c
    need_c = np.where(overdue, needs.own_c, needs.own_c - houses.backup_on_c)
    return needs.own_c < houses.comfort_c + BACKUP_WAITS_C, need_c, overdue


def may_slow(houses: Houses, needs: Needs, now: Conditions) -> Any:
    """A home that is cold enough for backup heat keeps its compressor.

    Resting would take it to its comfort limit, where it must have that heat.
    """
    if not houses.backup_kw or now.t_amb_c >= houses.backup_below_c:
        return True
    return needs.own_c < houses.backup_on_c
