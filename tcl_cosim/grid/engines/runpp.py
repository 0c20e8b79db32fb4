"""The engine that calls `pandapower.runpp` for every step: slow, and the standard of truth."""

from copy import copy, deepcopy

import numpy as np

from ...common.arrays import Array
from ...errors import InputError
from ..quiet import quiet_pandapower
from ..sources.faults import refuse_faulty_element
from ..sources.nets import Net, in_service, power_in
from .interface import (
    BRANCH_TABLES,
    Demand,
    Engine,
    Flow,
    OwnPower,
    PowerTables,
    Service,
    tap_positions,
    write_rows,
    write_service,
    write_taps,
)
from .switches import Switches
from .voltage_dependence import at_voltage, load_shares, parts_of

_OTHER_LOADS = ("storage", "motor", "ward", "xward", "shunt", "asymmetric_load")
_SETTLED_PU = 1e-10
_MOST_ROUNDS = 100


def private_copy(net: Net) -> Net:
    """A deep copy, except for SimBench's large profiles, which nothing changes."""
    profiles = net.get("profiles")
    shallow = copy(net)
    shallow.pop("profiles", None)
    with quiet_pandapower():
        duplicate = deepcopy(shallow)
    if profiles is not None:
        duplicate["profiles"] = profiles
    return duplicate


class PandapowerEngine(Engine):
    """Solves whatever its `net` holds at the time, by `runpp`. It runs no controllers.

    It adds a load and a generator at each attached bus, to a copy of `net` unless `in_place`.
    """

    name = "pandapower"

    def __init__(self, net: Net, attached: Array, in_place: bool = False) -> None:
        self._source = net, attached
        self._units = slice(len(net.load), len(net.load) + len(attached))
        self._supplies = slice(len(net.sgen), len(net.sgen) + len(attached))
        with quiet_pandapower():
            import pandapower as pp

            self.net = net if in_place else private_copy(net)
            self._tables = PowerTables(self.net)
            if len(attached):
                pp.create_loads(self.net, net.bus.index[attached], 0.0)
                pp.create_sgens(self.net, net.bus.index[attached], 0.0)

    def fresh(self) -> "PandapowerEngine":
        return PandapowerEngine(*self._source)

    def copy(self) -> "PandapowerEngine":
        twin = copy(self)
        twin.net = private_copy(self.net)
        twin._tables = self._tables.copy(twin.net)  # noqa: SLF001
        return twin

    def set_taps(self, tap_pos: Array) -> None:
        write_taps(self.net, tap_pos)

    def switch(self, service: Service) -> None:
        write_service(self.net, service)

    def solve(self, demand: Demand, step: int = 0, control: bool = True) -> Flow:
        net = self.net
        with quiet_pandapower():
            self._tables.write(demand)
            self._attach("load", self._units, demand.bus)
            self._attach("sgen", self._supplies, demand.bus_generation)
            if not self._run_with_voltage_dependence(demand.bus_parts):
                return Flow.failed(net)
        branches = [net[f"res_{kind}"] for kind in BRANCH_TABLES]
        lossy = [*branches, net.res_impedance, net.res_dcline]
        switches_mw = np.nansum(net.res_switch.filter(["p_from_mw", "p_to_mw"]).to_numpy(float))
        gen_mw, slack = self.result("gen", "p_mw"), net.gen.slack.to_numpy(dtype=bool)
        sgen_mw = np.nansum(np.delete(self.result("sgen", "p_mw"), self._supplies))
        own_mw = OwnPower(
            np.nansum(np.delete(self.result("load", "p_mw"), self._units)),
            sgen_mw,
            sgen_mw + np.nansum(gen_mw[~slack]) + net.res_asymmetric_sgen.p_mw.sum(),
            sum(net[f"res_{kind}"].p_mw.sum() for kind in _OTHER_LOADS),
        )
        return Flow(
            net.res_bus.vm_pu.to_numpy(copy=True),
            np.concatenate([table.loading_percent.to_numpy(dtype=float) for table in branches]),
            Switches(net).loading_pct(self.result),
            tap_positions(net),
            float(sum(table.pl_mw.sum() for table in lossy) + switches_mw),
            float(net.res_ext_grid.p_mw.sum() + np.nansum(gen_mw[slack])),
            own_mw,
        )

    def result(self, table: str, column: str) -> Array:
        return self.net[f"res_{table}"][column].to_numpy(dtype=float)

    def _attach(self, kind: str, rows: slice, power: Array | None) -> None:
        if power is not None and len(power):
            for column, values in {"p_mw": power.real, "q_mvar": power.imag, "scaling": 1}.items():
                write_rows(self.net[kind], column, rows, values)

    def _run_with_voltage_dependence(self, bus_parts: Array | None) -> bool:
        """Repeats flows of constant power, until each load matches its own voltage.

        `runpp` itself would average the dependence over a bus's loads, whatever their sizes, and
        apply it to the bus's generators too.
        """
        net, shares = self.net, load_shares(self.net)
        if shares is None and bus_parts is None:
            return self._run()
        nominal = power_in(net.load)
        parts = parts_of(nominal, np.zeros((2, 1)) if shares is None else shares)
        if bus_parts is not None:
            parts[:, self._units] = bus_parts
        buses = net.bus.index.get_indexer(net.load.bus)
        try:
            # The second start is for loads that the feeder can carry only because they yield.
            return any(self._settle(nominal, parts, buses, start_pu) for start_pu in (1.0, 0.7))
        finally:
            net.load["p_mw"], net.load["q_mvar"] = nominal.real, nominal.imag

    def _settle(self, nominal: Array, parts: Array, buses: Array, start_pu: float) -> bool:
        vm_pu, last_change, damping = np.full(len(buses), start_pu), np.inf, 1.0
        for _ in range(_MOST_ROUNDS):
            power = at_voltage(nominal, parts, vm_pu)
            self.net.load["p_mw"], self.net.load["q_mvar"] = power.real, power.imag
            if not self._run():
                return False
            difference = np.nan_to_num(self.result("bus", "vm_pu")[buses] - vm_pu)
            if (change := np.abs(difference).max()) < _SETTLED_PU:
                return True
            damping = 0.6 if change > last_change / 3 else damping  # it overshoots each time
            vm_pu, last_change = vm_pu + damping * difference, change
        return False

    def _run(self) -> bool:
        import pandapower as pp

        net = self.net
        try:
            # numba would cost seconds of compilation in every process.
            options = {"numba": False, "lightsim2grid": False, "voltage_depend_loads": False}
            pp.runpp(net, **options, **_first_guess(net))
        except pp.LoadflowNotConverged:
            net.res_bus = net.res_bus.iloc[:0]  # no later step may start from this one
            return False
        except Exception as error:  # pandapower raises anything on a net it cannot model
            refuse_faulty_element(net)
            raise InputError(
                f"pandapower cannot solve this net ({type(error).__name__}: {error!s:.200}). "
                "Check it with pandapower.runpp and pandapower.diagnostic."
            ) from None
        return True


def _first_guess(net: Net) -> dict[str, float]:
    """The voltage that `runpp` starts from. Left to find it, it spends a third of its time so."""
    if len(net.vsc) or any(option.startswith("init") for option in net.user_pf_options):
        return {}
    vm_pu = np.concatenate([t.vm_pu.to_numpy()[in_service(t)] for t in (net.ext_grid, net.gen)])
    return {"init_vm_pu": float(vm_pu.mean())} if len(vm_pu) else {}
