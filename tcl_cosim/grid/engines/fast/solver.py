"""Solves one state of a net by fixed-point iteration on pandapower's own admittances."""

from copy import copy

import numpy as np
from scipy import sparse

from ....common.arrays import Array
from ...sources.nets import Net
from ..interface import (
    BRANCH_SIDES,
    POWER_TABLES,
    Demand,
    Flow,
    NotModelledError,
    ResultTables,
    generator_mw,
    nominal_power,
)
from ..runpp import PandapowerEngine
from ..switches import Switches
from ..voltage_dependence import at_voltage, parts_of
from .branches import Branches
from .elements import Elements
from .network import FactorisedNetwork, HeldNodes, Iteration, compact
from .solution import BalancedSolution


class Solver:
    """Solves one state of a net. Each method that returns a solver leaves this one as it was."""

    def __init__(self, net: Net, attached: Array, tolerance_pu: float) -> None:
        engine = PandapowerEngine(net, attached[:0])
        solved = engine.net
        self._nominal = [*(nominal_power(net, kind) for kind in POWER_TABLES), generator_mw(net)]
        if not engine.solve(Demand(np.zeros(0), *(0 * p for p in self._nominal))).converged:
            raise NotModelledError("its power flow does not converge without load")
        self._elements, self.branches = Elements(solved, attached), Branches(solved)
        self._switches, self._tolerance = Switches(solved), tolerance_pu
        self.options = solved._options
        self._blank = {
            kind: {
                name: np.where(column.isna(), np.nan, 0)
                for name, column in solved[f"res_{kind}"].items()
            }
            for kind in BRANCH_SIDES
        }
        self._orders: dict[int, tuple[Array | sparse.csr_array, Array]] = {}
        self._arrange(solved, attached)
        self._factorise(lasting=True)

    def _arrange(self, solved: Net, attached: Array) -> None:
        """Whatever else a subclass takes from the solved net."""

    def _factorise(self, lasting: bool) -> None:
        e = self._elements
        self.network = network = FactorisedNetwork(e, self.branches, lasting)
        self.size_bytes = network.size_bytes
        if len(network.nodes) not in self._orders:
            order = np.append(network.nodes, e.slack)
            self._orders[len(network.nodes)] = compact(e.gather[order]), e.fixed[order]
        self._gather, self._fixed = self._orders[len(network.nodes)]
        self._held = HeldNodes(network, e.held, e.voltage) if len(e.held) else None
        self._start(e.source_vm_pu)

    def _start(self, source_vm_pu: Array) -> None:
        e = self._elements
        self._source_vm_pu, set_pu = source_vm_pu, np.abs(e.voltage)
        set_pu[e.source_node[e.source_on]] = source_vm_pu[e.source_on]
        self._slack_voltage = set_pu[e.slack] * np.exp(1j * np.angle(e.voltage[e.slack]))
        self._begin_iteration(set_pu)

    def _begin_iteration(self, set_pu: Array) -> None:
        self._unloaded = self.network.unloaded(self._slack_voltage)
        start = self._unloaded[self.network.nodes]
        self._iteration = Iteration(
            self.network.drop, self._held, start, set_pu[self._elements.held], self._tolerance
        )

    def fresh(self) -> "Solver":
        twin = copy(self)
        twin._iteration = copy(self._iteration)  # noqa: SLF001
        return twin

    def with_taps(self, tap_pos: Array) -> "Solver":
        """A solver with the movable taps at `tap_pos`. Positions between steps will not recur."""
        twin = copy(self)
        twin.branches = self.branches.with_taps(tap_pos)
        twin._factorise(lasting=not (tap_pos % 1 > 0).any())  # noqa: SLF001
        return twin

    def with_sources(self, vm_pu: Array) -> "Solver":
        """A solver with other voltages of the external grids and the generators."""
        twin = self.fresh()
        if not np.array_equal(vm_pu, self._source_vm_pu, equal_nan=True):
            twin._start(vm_pu)  # noqa: SLF001
        return twin

    def solve(self, demand: Demand) -> tuple[Flow, ResultTables] | None:
        """The flow and its tables, or None if the iteration fails, though a solution may exist."""
        e, network, iteration = self._elements, self.network, self._iteration
        powers, count = self._powers(demand), len(network.nodes)
        drawn, parts = self._gather @ powers + self._fixed, self._parts(powers, demand.bus_parts)
        node_parts = None if parts is None else (self._gather @ parts.T).T
        current = iteration.currents(
            drawn[:count], None if node_parts is None else node_parts[:, :count]
        )
        if current is None:
            return None
        if network.spread is None:
            voltage = self._unloaded.copy()
            voltage[network.nodes] = iteration.voltage
        else:
            voltage = self._unloaded - network.spread.dot(current)
        currents, vm_pu, at_slack = network.currents @ voltage, np.abs(voltage), drawn[count:]
        if parts is not None and node_parts is not None:
            powers = at_voltage(powers, parts, vm_pu[e.node_of_power])
            at_slack = at_voltage(at_slack, node_parts[:, count:], vm_pu[e.slack])
        into_net = self._slack_voltage * currents[network.ends :].conj()
        supplied, held_mvar = (into_net + at_slack) * e.base_mva, iteration.q * e.base_mva
        own_mw, shunts_mw = e.own_power(powers, vm_pu)
        lost = sum(into_net.real.tolist()) - np.vdot(current, iteration.voltage).real
        solution = BalancedSolution(
            e, self.branches, self._blank, voltage, currents, powers, supplied, held_mvar
        )
        flow = Flow(
            vm_pu[e.node_of_bus] + e.dead,
            self.branches.loading_pct(currents, vm_pu),
            self._switches.loading_pct(solution.result),
            self.branches.tap_pos,
            lost * e.base_mva - shunts_mw,
            sum(supplied.real.tolist()),
            own_mw,
        )
        return flow, solution

    def _powers(self, demand: Demand) -> Array:
        load, sgen, storage, gen_mw = self._nominal
        return np.concatenate(
            [
                load if demand.load is None else demand.load,
                sgen if demand.sgen is None else demand.sgen,
                storage if demand.storage is None else demand.storage,
                gen_mw if demand.gen_mw is None else demand.gen_mw,
                demand.net_bus,
            ]
        )

    def _parts(self, powers: Array, bus_parts: Array | None) -> Array | None:
        e = self._elements
        if e.load_shares is None and bus_parts is None:
            return None
        parts = np.zeros((2, len(powers)), dtype=complex)
        if e.load_shares is not None:
            parts[:, e.rows["load"]] = parts_of(powers[e.rows["load"]], e.load_shares)
        if bus_parts is not None:
            parts[:, e.rows["attached"]] = bus_parts
        return parts
