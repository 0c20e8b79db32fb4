"""Writes a `Demand` into a net's tables, where controllers and `runpp` find it."""

from collections.abc import Container
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ..sources.nets import Net
from .interface import POWER_TABLES, Demand

DEMAND_FIELDS = {**{kind: kind for kind in POWER_TABLES}, "gen": "gen_mw"}
"""The field of a `Demand` for each table."""
POWER_COLUMNS = ("p_mw", "q_mvar", "scaling")


class PowerTables:
    """Writes a `Demand` into a net's tables, where controllers and `runpp` find it.

    Powers are divided by the `scaling` that the net came with, so a later change of it counts.

    With `only_changes`, a value that is as it was last time is not written again. That keeps what a
    controller has made of it, as `run_timeseries` does.
    """

    def __init__(self, net: Net, only_changes: bool = False) -> None:
        self._net, self._only_changes = net, only_changes
        self._scaling = {k: net[k].scaling.to_numpy(dtype=float, copy=True) for k in DEMAND_FIELDS}
        self._written: dict[tuple[str, str], Array] = {}

    def copy(self, net: Net) -> "PowerTables":
        """A copy that goes on alike in `net`, which is a copy of this one's net."""
        return deepcopy(self, {id(self._net): net})

    def write(self, demand: Demand, kinds: Container[str] = DEMAND_FIELDS) -> None:
        for kind, field in DEMAND_FIELDS.items():
            power = getattr(demand, field)
            if kind not in kinds or power is None or not len(power):
                continue
            scaling = self._scaling[kind]
            if (woken := (scaling == 0) & (power != 0)).any():
                scaling[woken] = 1
                self._put(kind, "scaling", scaling, woken)
            unscaled = power / np.where(scaling == 0, 1, scaling)
            self._put(kind, "p_mw", unscaled.real, scaling != 0)
            if kind != "gen":
                self._put(kind, "q_mvar", unscaled.imag, scaling != 0)

    def _put(self, kind: str, column: str, values: Array, wanted: Array) -> None:
        if self._only_changes and column != "scaling":
            wanted = wanted & (values != self._written.get((kind, column), np.nan))
            self._written[kind, column] = values
        if len(rows := np.flatnonzero(wanted)):
            write_rows(self._net[kind], column, rows, values[rows])


def write_rows(table: pd.DataFrame, column: str, rows: Array | slice, values: Any) -> None:
    whole = table[column].to_numpy(dtype=float, copy=True)
    whole[rows] = values
    table[column] = whole
