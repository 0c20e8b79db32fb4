"""How much each home calls for its unit, under the setpoints that it was told."""

from typing import Any, NamedTuple

import numpy as np

from ..basics.arrays import Array
from ..houses.fleet import Fleet
from ..houses.keys import Houses
from ..houses.physics import LEAST_RISE_C, intervals_in

_ON_ITS_SIDE_C = 1e-9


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
