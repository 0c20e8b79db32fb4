"""Runs any of pandapower's controllers, by its own `run_control`."""

from copy import copy
from dataclasses import replace
from traceback import walk_tb
from typing import Any

from ....basics.arrays import Array
from ....errors import InputError, TclCosimError
from ...quiet import quiet_pandapower
from ...sources.nets import Net
from ..fast.engine import FastEngine
from ..interface import Demand, Flow, tap_positions
from ..power_tables import PowerTables
from ..runpp import PandapowerEngine, private_copy
from ..storage import ControlledStorage
from .controllers import (
    MOST_ROUNDS,
    Cue,
    a_row_a_step,
    blamed,
    controllers_of,
    data_of,
    describe_controller,
    failure_of,
    missing_row,
)
from .following import Following


class ControlLoop:
    """The flows are solved by `fast`, or else by `runpp`. It works on a copy of `net` unless
    `in_place`. What a controller writes takes the place of the demand's own value.

    If the `cue` has a `step_s`, storage under a controller empties and fills.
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
        with quiet_pandapower():
            self._real = net if in_place else private_copy(net)
        self._tables, self._demand = PowerTables(self._real, only_news=True), Demand(attached[:0])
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
        twin._take_own_net()  # noqa: SLF001
        return twin

    def _take_own_net(self) -> None:
        if isinstance(self._solver, Following):
            with quiet_pandapower():
                self._real = private_copy(self._real)
            self._solver = self._solver.copy(self._real, self._reached)
        else:
            self._solver = self._solver.copy()
            self._real = self._solver.net
        self._tables, self._variables = self._tables.copy(self._real), None
        self._storage = self._storage.copy()

    def set_taps(self, tap_pos: Array) -> None:
        self._solver.set_taps(tap_pos)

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
            with blamed(index, controller):
                _advance(index, controller, net, self.cue(index, step))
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


def _advance(index: int, controller: Any, net: Net, row: Any) -> None:
    frame = data_of(controller)
    if frame is not None and row not in frame.index:
        raise missing_row(index, f"step {row}")
    controller.time_step(net, row)


def _culprit(error: Exception, controllers: list[tuple[int, Any]]) -> str:
    acting = [frame.f_locals.get("self") for frame, _ in walk_tb(error.__traceback__)]
    found = (pair for pair in controllers if any(pair[1] is one for one in acting))
    return next((describe_controller(*pair) for pair in found), "control loop")
