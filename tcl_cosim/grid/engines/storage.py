"""The energy in a net's storage, which pandapower itself does not track. Charging has no losses."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ..sources.nets import Net
from .controlled.controllers import rows_set


@dataclass(frozen=True)
class Batteries:
    """The MWh that each row of `net.storage` holds at the start, at least and at most."""

    start_mwh: Array
    least_mwh: Array
    most_mwh: Array

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Batteries":
        columns = table.reindex(columns=["soc_percent", "min_e_mwh", "max_e_mwh"])
        percent, least_mwh, most_mwh = columns.to_numpy(dtype=float, na_value=np.nan).T
        return cls(percent / 100 * most_mwh, np.nan_to_num(least_mwh), most_mwh)

    def after(self, mwh: Array, p_mw: Array, hours: Array | float) -> Array:
        """The charge after being asked to draw `p_mw`. It stops when empty or full."""
        return np.clip(mwh + p_mw * hours, np.minimum(mwh, self.least_mwh), self.most_mwh)


def under_control(net: Net) -> Array:
    """For each storage, whether a controller decides its active power within the step."""
    return rows_set(net, "storage", ("p_mw", "scaling", "in_service", None))


class ControlledStorage:
    """Holds the storage that is `under_control` to its charge, if there is a `step_s`.

    Each step starts from what the last flow of the step before has left. So a step may be solved
    any number of times, and a planner may go back.
    """

    def __init__(self, net: Net, step_s: float | None) -> None:
        self._batteries, self._hours = Batteries.of(net.storage), (step_s or 0) / 3600
        self.rows = under_control(net) & np.isfinite(self._batteries.start_mwh) & bool(step_s)
        self._before = self._after = self._batteries.start_mwh
        self._at_step = {0: self._before}

    def copy(self) -> "ControlledStorage":
        twin = copy(self)
        twin._at_step = self._at_step.copy()  # noqa: SLF001
        return twin

    @contextmanager
    def during(self, net: Net, step: int) -> Iterator[None]:
        """Around all flows of one step. It keeps `soc_percent` up to date for the controllers."""
        if not self.rows.any():
            yield
            return
        known = step if step in self._at_step else max(k for k in self._at_step if k < step)
        self._before = self._after = self._at_step[known]
        self._show_charge(net)
        yield
        self._at_step[step + 1] = self._after
        self._show_charge(net)

    def _show_charge(self, net: Net) -> None:
        percent = 100 * self._after / np.maximum(self._batteries.most_mwh, 1e-12)
        net.storage["soc_percent"] = np.where(self.rows, percent, net.storage.soc_percent)

    @contextmanager
    def within_its_charge(self, net: Net) -> Iterator[None]:
        """Around one flow. Meanwhile `p_mw` is the mean that the storage can keep up in a step."""
        if not self.rows.any():
            yield
            return
        asked = net.storage.p_mw.to_numpy(dtype=float, copy=True)
        scaling = (net.storage.scaling * net.storage.in_service).to_numpy(dtype=float)
        self._after = self._batteries.after(self._before, asked * scaling, self._hours)
        drawn_mw = (self._after - self._before) / self._hours
        limited = self.rows & (scaling != 0)
        net.storage["p_mw"] = np.divide(drawn_mw, scaling, out=asked.copy(), where=limited)
        try:
            yield
        finally:
            net.storage["p_mw"] = asked
