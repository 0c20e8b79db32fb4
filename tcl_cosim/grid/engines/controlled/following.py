"""Lets the fast engine stand in for `runpp` under any controller."""

import pickle
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from io import BytesIO
from typing import Any

import pandas as pd

from ....basics.arrays import Array
from ...sources.nets import Net
from ..fast.elements import source_voltages
from ..fast.engine import FastEngine
from ..interface import Demand, Flow, generator_mw, nominal_power, tap_positions, write_taps
from ..power_tables import DEMAND_FIELDS

_POWER = ("p_mw", "q_mvar", "scaling")
_FOLLOWED = {
    **dict.fromkeys(("load", "sgen"), _POWER),
    "storage": (*_POWER, "soc_percent"),
    **dict.fromkeys(("trafo", "trafo3w"), ("tap_pos",)),
    "gen": (*_POWER, "vm_pu"),
    "ext_grid": ("vm_pu",),
}
"""The columns that can change without a new model of the net."""


class Following:
    """Controllers work on `net`, which notes the tables that they reach for.

    Only those can have changed, so only those are read before a flow. A table of results is made
    when it is asked for. `on_reach` is told of each table before its first use.
    """

    def __init__(self, engine: FastEngine, net: Net, on_reach: Callable[[str], None]) -> None:
        self._engine, self._real, self._on_reach = engine, net, on_reach
        engine.net, self.name = net, engine.name
        net["_options"] = dict(engine.options)  # as `runpp` leaves them, for controllers to read
        self.net = _watched_class()(net, self._get)
        self.reached: dict[str, bytes | None] = {}
        self._results: dict[str, pd.DataFrame] | None = None
        self._columns: dict[str, tuple[pd.Index, Array]] = {}

    def copy(self, net: Net, on_reach: Callable[[str], None]) -> "Following":
        """One that goes on alike in `net`, a copy of this one's."""
        twin = Following(self._engine.copy(), net, on_reach)
        twin.reached = self.reached.copy()
        twin._results = None if self._results is None else {}
        return twin

    def _get(self, key: str) -> Any:
        if key.startswith("res_") and key[4:] in self._real and self._results is not None:
            if key not in self._results:
                self._results[key] = self._engine.result_table(key[4:])
            return self._results[key]
        if key not in self.reached:
            table = self._real[key]
            element = isinstance(table, pd.DataFrame) and "object" not in table
            self.reached[key] = self._settings(key) if element else None
            self._on_reach(key)
        return self._real[key]

    def _settings(self, key: str) -> bytes:
        table = self._real[key]
        if self._columns.get(key, (None,))[0] is not table.columns:
            self._columns[key] = table.columns, ~table.columns.isin(_FOLLOWED.get(key, ()))
        pickler = pickle.Pickler(written := BytesIO())
        pickler.fast = True  # or equal values would differ by which of them are one object
        pickler.dump(table.to_numpy(dtype=object)[:, self._columns[key][1]].tolist())
        return written.getvalue()

    def set_taps(self, tap_pos: Array) -> None:
        write_taps(self._real, tap_pos)

    def solve(self, demand: Demand) -> Flow:
        """The powers in the tables that were reached take the place of those in `demand`."""
        net = self._real
        changed = frozenset(
            (key, now)
            for key, first in self.reached.items()
            if first is not None and (now := self._settings(key)) != first
        )
        self._engine.follow(changed or None, tap_positions(net), source_voltages(net))
        powers: dict[str, Any] = {
            field: generator_mw(net) if kind == "gen" else nominal_power(net, kind)
            for kind, field in DEMAND_FIELDS.items()
            if kind in self.reached
        }
        flow = self._engine.solve(replace(demand, **powers))
        self._results = {} if flow.converged else None
        return flow

    def result(self, table: str, column: str) -> Array:
        return self._engine.result(table, column)


@cache
def _watched_class() -> type:
    from pandapower import pandapowerNet

    class WatchedNet(pandapowerNet):
        def __init__(self, net: Net, get: Callable[[str], Any]) -> None:
            dict.update(self, net)
            self.__dict__.update(_allow_invalid_attributes=False, net=net, get_item=get)

        def __getitem__(self, key: str) -> Any:
            return self.get_item(key)

        def get(self, key: str, default: Any = None) -> Any:
            return self.get_item(key) if key in self else default

        def __setitem__(self, key: str, value: Any) -> None:
            if key in self:
                self.get_item(key)
            self.net[key] = value
            dict.__setitem__(self, key, value)

    return WatchedNet
