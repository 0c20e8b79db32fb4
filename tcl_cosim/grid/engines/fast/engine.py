"""The fast engine: a solver for each state that the net is put in, and `runpp` behind them."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from copy import copy
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....common.arrays import Array
from ...quiet import quiet_pandapower
from ...sources.nets import Net
from ..interface import (
    Demand,
    Engine,
    Flow,
    NotModelledError,
    ResultTables,
    Service,
    tap_positions,
    write_service,
    write_taps,
)
from ..runpp import PandapowerEngine, private_copy
from .solution import RESULT_TABLES
from .solver import Solver

_KEPT_BYTES = 64 * 2**20


class Solvers:
    """The solvers of one net's recent states. All of a study's runs share them."""

    def __init__(self, net: Net, build: Callable[[Net], Solver]) -> None:
        self._build, self.first = build, build(net)
        self._kept: OrderedDict[Hashable, Solver | None] = OrderedDict()
        self._most = max(_KEPT_BYTES // self.first.size_bytes, 8)

    def of(self, net: Net, settings: Hashable, tap_pos: Array) -> Solver | None:
        """The solver for `net` with these taps. `settings` is a key for any other changes."""
        branches = self.first.branches
        unmoved = np.where(branches.movable, branches.tap_pos, tap_pos)
        if settings is None and unmoved.tobytes() == branches.tap_pos.tobytes():
            base: Solver | None = self.first
        else:
            base = self._cached((settings, unmoved.tobytes()), lambda: self._built(net, unmoved))
        if base is None or tap_pos.tobytes() == unmoved.tobytes():
            return base
        if (tap_pos % 1 > 0).any():
            return base.with_taps(tap_pos)
        return self._cached((settings, tap_pos.tobytes()), lambda: base.with_taps(tap_pos))

    def _built(self, net: Net, tap_pos: Array) -> Solver | None:
        try:
            with quiet_pandapower():
                return self._build(_with_taps(net, tap_pos))
        except NotModelledError:
            return None

    def _cached(self, key: Hashable, make: Callable[[], Solver | None]) -> Solver | None:
        self._kept[key] = found = self._kept.pop(key, None) or make()
        if len(self._kept) > self._most:
            self._kept.popitem(last=False)
        return found


class FastEngine(Engine):
    """The balanced engine. It runs no controllers, and sees changes to `net` only by `follow`."""

    name = "fast"

    def __init__(
        self,
        net: Net,
        attached: Array,
        tolerance_pu: float = 1e-8,
        kind: Callable[..., Solver] = Solver,
    ) -> None:
        self.net, self._attached = net, attached
        self._solvers = Solvers(net, lambda state: kind(state, attached, tolerance_pu))
        self.movable = self._solvers.first.branches.movable
        self.options = self._solvers.first.options
        self._solver: Solver | None = self._solvers.first.fresh()
        self._state: tuple[Hashable, Array, Array | None] = None, tap_positions(net), None
        self._solution: ResultTables | None = None
        self._runpp: PandapowerEngine | None = None
        self._runpp_is_current = False

    def fresh(self) -> "FastEngine":
        twin = copy(self)
        twin._solver = self._solvers.first.fresh()  # noqa: SLF001
        return twin

    def copy(self) -> "FastEngine":
        twin = copy(self)
        twin._solver = self._solver and self._solver.fresh()  # noqa: SLF001
        twin._runpp = self._runpp and self._runpp.copy()  # noqa: SLF001
        return twin

    @property
    def fell_back(self) -> bool:
        """Whether `runpp` had to solve the last flow."""
        return self._solution is None

    def set_taps(self, tap_pos: Array) -> None:
        self.follow(self._state[0], tap_pos, self._state[2])

    def switch(self, service: Service) -> None:
        settings: Any = self._state[0]
        changes = dict(settings or ()) | dict(service)
        out = frozenset(change for change in changes.items() if not change[1])
        self.net = write_service(private_copy(self.net), service)
        self.follow(out or None, *self._state[1:])

    def follow(self, settings: Hashable, tap_pos: Array, source_vm_pu: Array | None) -> None:
        """Take up a state of `net`, as `Solvers.of` and `Solver.with_sources` describe it."""
        before, self._state = self._state, (settings, tap_pos, source_vm_pu)
        if _comparable(before) != _comparable(self._state):
            solver, self._runpp = self._solvers.of(self.net, settings, tap_pos), None
            if solver and source_vm_pu is not None:
                self._solver = solver.with_sources(source_vm_pu)
            else:
                self._solver = solver and solver.fresh()

    def solve(self, demand: Demand, step: int = 0, control: bool = True) -> Flow:
        self._demand, self._runpp_is_current = demand, False
        found = self._solver and self._solver.solve(demand)
        if found:
            flow, self._solution = found
            return flow
        self._solution = None
        if demand.trial and self._solver:
            return self._failed
        return self._by_runpp()  # whether a solution exists is pandapower's to say

    @cached_property
    def _failed(self) -> Flow:
        return Flow.failed(self.net)

    def _by_runpp(self) -> Flow:
        if self._runpp is None:
            net = _with_taps(self.net, self._state[1])
            self._runpp = PandapowerEngine(net, self._attached, in_place=True)
        self._runpp_is_current = True
        return self._runpp.solve(self._demand)

    def result(self, table: str, column: str) -> Array:
        if self._solution:
            return self._solution.result(table, column)
        return self.result_table(table)[column].to_numpy(dtype=float)

    def result_table(self, table: str) -> pd.DataFrame:
        """Any `res_` table of the last flow. The rarer ones cost a `runpp`."""
        if self._solution and table in RESULT_TABLES:
            columns = self._solution.table(table)
            values = np.array(list(columns.values())).T
            return pd.DataFrame(values, self.net[table].index, _labels(tuple(columns)))
        if not self._runpp_is_current:
            self._by_runpp()
        assert self._runpp is not None
        return self._runpp.net[f"res_{table}"].iloc[: len(self.net.get(table, ()))]


_labels = cache(pd.Index)


def _comparable(state: tuple[Hashable, Array, Array | None]) -> Hashable:
    settings, tap_pos, source_vm_pu = state
    return settings, tap_pos.tobytes(), None if source_vm_pu is None else source_vm_pu.tobytes()


def _with_taps(net: Net, tap_pos: Array) -> Net:
    duplicate = private_copy(net)
    write_taps(duplicate, tap_pos)
    return duplicate
