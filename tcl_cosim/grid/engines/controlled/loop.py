"""Runs any of pandapower's controllers by its own `run_control`, on either engine's flows."""

import pickle
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cache
from io import BytesIO
from traceback import walk_tb
from typing import Any

import pandas as pd

from ....common.arrays import Array
from ....errors import InputError, TclCosimError
from ...quiet import quiet_pandapower
from ...sources.nets import Net
from ..fast.elements import source_voltages
from ..fast.engine import FastEngine
from ..interface import (
    DEMAND_FIELDS,
    POWER_COLUMNS,
    Demand,
    Engine,
    Flow,
    PowerTables,
    Service,
    generator_mw,
    nominal_power,
    tap_positions,
    write_service,
    write_taps,
)
from ..runpp import PandapowerEngine, private_copy
from ..storage import ControlledStorage
from .controllers import (
    MOST_ROUNDS,
    Cue,
    a_row_a_step,
    blamed,
    controllers_of,
    describe_controller,
    failure_of,
    play_row,
)

_FOLLOWED = {
    **dict.fromkeys(("load", "sgen"), POWER_COLUMNS),
    "storage": (*POWER_COLUMNS, "soc_percent"),
    **dict.fromkeys(("trafo", "trafo3w"), ("tap_pos",)),
    "gen": (*POWER_COLUMNS, "vm_pu"),
    "ext_grid": ("vm_pu",),
}
"""The columns that can change without a new model of the net."""


class Following:
    """Lets the fast engine stand in for `runpp` under any controller.

    Controllers work on `net`, which notes the tables that they reach for. Only those can have
    changed, so only those are read before a flow. A table of results is made when it is asked for.
    `on_reach` is called with each table's name before its first use.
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
        """A copy that goes on alike in `net`, which is a copy of this one's net."""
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
        """One flow. The powers in the tables that were reached replace those in `demand`."""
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


class ControlLoop(Engine):
    """An engine that runs the net's controllers, whatever their kind.

    The flows are solved by `fast`, or else by `runpp`. It works on a copy of `net` unless
    `in_place`. What a controller writes takes the place of the demand's value. If the `cue` has a
    `step_s`, storage under a controller empties and fills.
    """

    def __init__(
        self,
        net: Net,
        attached: Array,
        fast: FastEngine | None,
        cue: Cue = a_row_a_step,
        in_place: bool = False,
    ) -> None:
        self._source, self.cue = (net, attached, fast), cue
        self._real = net if in_place else private_copy(net)
        self._tables, self._demand = (
            PowerTables(self._real, only_changes=True),
            Demand(attached[:0]),
        )
        self._solver: Following | PandapowerEngine
        if fast:
            self._solver = Following(fast.fresh(), self._real, self._reached)
        else:
            self._solver = PandapowerEngine(self._real, attached, in_place=True)
        self.name = self._solver.name
        self._variables: dict[str, Any] | None = None
        self._flow = Flow.failed(self._real)
        self._storage = ControlledStorage(self._real, getattr(cue, "step_s", None))
        if self._storage.rows.any():
            self._solver.net.get("storage")  # so its power is read from the table in every flow

    def fresh(self) -> "ControlLoop":
        return ControlLoop(*self._source, self.cue)

    def copy(self) -> "ControlLoop":
        twin = copy(self)
        twin._detach_net()  # noqa: SLF001
        return twin

    def _detach_net(self) -> None:
        if isinstance(self._solver, Following):
            self._real = private_copy(self._real)
            self._solver = self._solver.copy(self._real, self._reached)
        else:
            self._solver = self._solver.copy()
            self._real = self._solver.net
        self._tables, self._variables = self._tables.copy(self._real), None
        self._storage = self._storage.copy()

    def set_taps(self, tap_pos: Array) -> None:
        self._solver.set_taps(tap_pos)

    def switch(self, service: Service) -> None:
        write_service(self._solver.net, service)

    def result(self, table: str, column: str) -> Array:
        return self._solver.result(table, column)

    def _reached(self, table: str) -> None:
        self._tables.write(self._demand, [table])

    def solve(self, demand: Demand, step: int = 0, control: bool = True) -> Flow:
        with quiet_pandapower():
            if isinstance(self._solver, Following):
                self._demand = demand
                self._tables.write(demand, self._solver.reached)
            else:
                self._tables.write(demand)
                self._demand = replace(demand, load=None, sgen=None, storage=None, gen_mw=None)
                self._variables = None  # whoever holds the net may have changed its controllers
            with self._storage.during(self._real, step):
                return self._controlled(step) if control else self._solved()

    def _solved(self) -> Flow:
        with self._storage.within_its_charge(self._real):
            return self._solver.solve(self._demand)

    def _controlled(self, step: int) -> Flow:
        from pandapower import auxiliary
        from pandapower.control import run_control

        net, variables = self._solver.net, self._prepared()
        for index, controller in self._in_order:
            play_row(index, controller, net, self.cue(index, step))
        tap_pos, shunt_steps = tap_positions(self._real), self._real["shunt"]["step"].array.copy()
        try:
            run_control(net, variables, MOST_ROUNDS)
        except (auxiliary.ControllerNotConverged, *variables["errors"]):
            self.set_taps(tap_pos)
            self._real.shunt["step"] = shunt_steps
            self._flow = self._flow.unknown()
        except TclCosimError:
            raise
        except Exception as error:
            raise failure_of(_culprit(error, self._in_order), error) from None
        for index, controller in self._in_order:
            with blamed(index, controller):
                controller.finalize_step(net, self.cue(index, step))
        return self._flow

    def _prepared(self) -> dict[str, Any]:
        from pandapower.control.run_control import ctrl_variables_default

        if self._variables is None:
            for index, controller in controllers_of(self._real).items():
                if not hasattr(controller, "control_step"):
                    raise InputError(f"the net's controller {index} was not saved whole. Drop it.")
            variables = ctrl_variables_default(self._real, run=self._run)
            levels = [[c for c, _ in level] for level in variables["controller_order"]]
            order = [[(c, self._solver.net) for c in level] for level in levels]
            # The demand is new at every step, whether or not a controller asks for a flow.
            self._variables = variables | {"controller_order": order, "initial_run": True}
            indices = {id(c): index for index, c in controllers_of(self._real).items()}
            self._in_order = [(indices[id(c)], c) for level in levels for c in level]
        return self._variables

    def _run(self, net: Net, **options: Any) -> None:
        from pandapower import LoadflowNotConverged

        self._flow = self._solved()
        net["converged"] = self._flow.converged
        if not self._flow.converged:
            raise LoadflowNotConverged("The power flow did not converge.")


def _culprit(error: Exception, controllers: list[tuple[int, Any]]) -> str:
    acting = [frame.f_locals.get("self") for frame, _ in walk_tb(error.__traceback__)]
    found = (pair for pair in controllers if any(pair[1] is one for one in acting))
    return next((describe_controller(*pair) for pair in found), "control loop")
