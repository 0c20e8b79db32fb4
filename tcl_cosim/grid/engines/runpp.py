"""The engine that calls `pandapower.runpp` for every step: slow, and the standard of truth."""

from copy import copy, deepcopy

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..quiet import quiet_pandapower
from ..sources.faults import refuse_faulty_element
from ..sources.nets import Net
from .interface import BRANCH_TABLES, POWER_TABLES, Demand, Flow

_CONTROLLED = (("trafo", "tap_pos"), ("trafo3w", "tap_pos"), ("shunt", "step"))


def private_copy(net: Net) -> Net:
    """A deep copy, except for SimBench's large profiles, which nothing changes."""
    profiles = net.get("profiles")
    shallow = copy(net)
    shallow.pop("profiles", None)
    duplicate = deepcopy(shallow)
    if profiles is not None:
        duplicate["profiles"] = profiles
    return duplicate


def has_controllers(net: Net) -> bool:
    return "controller" in net and bool(net.controller.in_service.any())


class PandapowerEngine:
    """Adds a load and a generator at each attached bus, to a copy of `net` unless `in_place`."""

    name = "pandapower"

    def __init__(self, net: Net, attached: Array, in_place: bool = False) -> None:
        self._source = net, attached
        self._own = {kind: len(net[kind]) for kind in POWER_TABLES}
        with quiet_pandapower():
            import pandapower as pp

            self.net = net if in_place else private_copy(net)
            if len(attached):
                pp.create_loads(self.net, net.bus.index[attached], 0.0)
                pp.create_sgens(self.net, net.bus.index[attached], 0.0)

    def fresh(self) -> "PandapowerEngine":
        return PandapowerEngine(*self._source)

    def solve(self, demand: Demand, step: int = 0, control: bool = True) -> Flow:
        net = self.net
        with quiet_pandapower():
            for kind, own in self._own.items():
                self._write(kind, 0, getattr(demand, kind), own)
            self._write("load", self._own["load"], demand.bus, len(demand.bus))
            self._write("sgen", self._own["sgen"], demand.bus_generation, len(demand.bus))
            if demand.gen_mw is not None:
                net.gen["p_mw"], net.gen["scaling"] = demand.gen_mw, 1.0
            if not self._run(step, control):
                return Flow.failed(net)
        branches = [net[f"res_{kind}"] for kind in BRANCH_TABLES]
        lossy = [*branches, net.res_impedance, net.res_dcline]
        switches_mw = np.nansum(net.res_switch.filter(["p_from_mw", "p_to_mw"]).to_numpy(float))
        slack_gens = net.res_gen.p_mw.to_numpy()[net.gen.slack.to_numpy(dtype=bool)]
        return Flow(
            net.res_bus.vm_pu.to_numpy(copy=True),
            np.concatenate([table.loading_percent.to_numpy(dtype=float) for table in branches]),
            float(sum(table.pl_mw.sum() for table in lossy) + switches_mw),
            float(net.res_ext_grid.p_mw.sum() + np.nansum(slack_gens)),
        )

    def result(self, table: str, column: str) -> Array:
        return self.net[f"res_{table}"][column].to_numpy()

    def _write(self, kind: str, first: int, power: Array | None, count: int) -> None:
        if power is None or not count:
            return
        table, rows = self.net[kind], slice(first, first + count)
        columns = {
            name: table[name].to_numpy(float, copy=True) for name in ("p_mw", "q_mvar", "scaling")
        }
        scaling = columns["scaling"][rows]
        scaling[(scaling == 0) & (power != 0)] = 1
        unscaled = power / np.where(scaling == 0, 1, scaling)
        columns["p_mw"][rows], columns["q_mvar"][rows] = unscaled.real, unscaled.imag
        for name, values in columns.items():
            table[name] = values

    def _run(self, step: int, control: bool) -> bool:
        import pandapower as pp
        from pandapower.auxiliary import (
            ControllerNotConverged,
            LoadflowNotConverged,
            NetCalculationNotConverged,
        )

        net = self.net
        if has_controllers(net):
            _advance_controllers(net, step)
        settings = [(table, column, net[table][column].copy()) for table, column in _CONTROLLED]
        try:
            # numba would cost seconds of compilation in every process.
            pp.runpp(net, numba=False, lightsim2grid=False, run_control=control)
        except (LoadflowNotConverged, ControllerNotConverged, NetCalculationNotConverged):
            for table, column, values in settings:
                net[table][column] = values
            net.res_bus = net.res_bus.iloc[:0]  # no later step may start from this one
            return False
        except Exception as error:  # pandapower raises anything on a net it cannot model
            refuse_faulty_element(net)
            raise InputError(
                f"pandapower cannot solve this net ({type(error).__name__}: {error!s:.200}). "
                "Check it with pandapower.runpp and pandapower.diagnostic."
            ) from None
        return True


def check_controller_data(net: Net, steps: int) -> None:
    """Refuse controllers whose data ends before the study does."""
    if has_controllers(net):
        with quiet_pandapower():
            _advance_controllers(private_copy(net), steps - 1)


def _advance_controllers(net: Net, step: int) -> None:
    for index, controller in net.controller.object[net.controller.in_service].items():
        try:
            controller.time_step(net, step)
        except (KeyError, IndexError):
            raise InputError(
                f"the net's controller {index} has no data for step {step}. Give it a row for "
                "each step of the study, or take it out of service and use load_profile."
            ) from None
