"""The ways in which running units can draw less in one interval, for a cap or a feeder's limit."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..basics.arrays import Array
from ..houses.keys import Houses
from ..houses.physics import Conditions
from .needs import Needs

EVERY_UNIT = -1
BACKUP_WAITS_C = 0.5
"""How far past its comfort limit a home may get while it waits for its turn at backup heat."""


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
