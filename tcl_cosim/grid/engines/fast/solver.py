"""Solves one state of a net by fixed-point iteration on pandapower's own admittances."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from math import sqrt

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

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
from .elements import Branches, Elements
from .solution import BalancedSolution

_MAX_ITERATIONS = 100


class FactorisedNetwork:
    """The admittance matrix of one state of a net, factorised.

    `drop` takes the currents drawn at `nodes` to the fall of their voltages: it applies Z.

    If `lasting`, a small feeder's Z is kept dense, and only for the nodes with load. `currents`
    takes all voltages to the currents into the branches' ends, and then into the net at each slack.
    """

    def __init__(self, elements: Elements, branches: Branches, lasting: bool) -> None:
        self._slack, size = elements.slack, len(elements.fixed)
        everywhere, shape = np.arange(size), branches.stamps.shape
        values = np.append(branches.stamps, elements.shunt)
        rows = np.append(np.broadcast_to(branches.nodes[:, None], shape), everywhere)
        columns = np.append(np.broadcast_to(branches.nodes, shape), everywhere)
        is_slack = np.zeros(size, dtype=bool)
        is_slack[self._slack] = True
        self._free = free = np.flatnonzero(~is_slack)
        place = np.empty(size, dtype=int)
        place[free], place[self._slack] = np.arange(len(free)), np.arange(len(self._slack))

        inner, fed = ~is_slack[rows] & ~is_slack[columns], ~is_slack[rows] & is_slack[columns]
        self._factor = factorised(
            sparse.csc_array(
                (values[inner], (place[rows[inner]], place[columns[inner]])), (len(free),) * 2
            )
        )
        self._feeding = values[fed], place[rows[fed]], place[columns[fed]]
        self.ends, at_slack = branches.nodes.size, is_slack[rows]
        into = np.broadcast_to(np.arange(self.ends).reshape(2, 1, -1), shape)
        entries = (
            np.append(branches.stamps, values[at_slack]),
            (
                np.append(into, self.ends + place[rows[at_slack]]),
                np.append(columns[: branches.stamps.size], columns[at_slack]),
            ),
        )
        self.currents = compact(sparse.csr_array(entries, (self.ends + len(self._slack), size)))

        loaded = free[(np.diff(elements.gather.indptr) > 0)[free] | (elements.fixed[free] != 0)]
        self.drop: Callable[[Array], Array] = self._factor.solve
        self.nodes, self.spread = free, None
        # A dense product beats the sparse solve while it has under about 100 entries a node.
        small = len(loaded) ** 2 < 100 * len(free) + 5000 and len(loaded) * len(free) < 500_000
        if lasting and small:
            self.spread = np.zeros((size, len(loaded)), dtype=complex)
            self.spread[free] = self._factor.solve((free[:, None] == loaded).astype(complex))
            self.nodes, self.drop = loaded, self.spread[loaded].dot
        self.size_bytes = 2000 * size + (0 if self.spread is None else 2 * self.spread.nbytes)

    def unloaded(self, slack_voltage: Array) -> Array:
        """Every node's voltage when nothing draws current."""
        values, rows, columns = self._feeding
        fed = np.zeros(len(self._free), dtype=complex)
        np.add.at(fed, rows, values * slack_voltage[columns])
        voltage = np.empty(len(fed) + len(self._slack), dtype=complex)
        voltage[self._slack], voltage[self._free] = slack_voltage, -self._factor.solve(fed)
        return voltage


def factorised(admittance: sparse.sparray) -> SuperLU:
    return splu(
        sparse.csc_array(admittance),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.1,
        relax=1,
        options={"SymmetricMode": True},
    )


def compact(matrix: sparse.csr_array) -> Array | sparse.csr_array:
    """Small products are quicker dense."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] < 6000 else matrix


class HeldNodes:
    """The nodes whose voltage a generator holds. `at` has their places among the network's.

    Reactive power δq changes their voltages by X·δq, with X the reactances between them. So each
    round supplies X⁻¹ times the error, which is Newton's step but for the loads' response.
    """

    def __init__(self, network: FactorisedNetwork, held: Array, voltage: Array) -> None:
        self.at = network.nodes.searchsorted(held)
        self.impedance = network.drop((network.nodes[:, None] == held).astype(complex))
        phase = voltage[held] / np.abs(voltage[held])
        reactance = (phase.conj()[:, None] * self.impedance[self.at] / voltage[held].conj()).imag
        self.gain = np.linalg.inv(reactance)


class Iteration:
    """The fixed-point (Z-bus) iteration: with the slack voltages fixed, v = v₀ − Z·conj(s/v).

    It starts from its last solution: the `voltage` at the network's nodes, and the generators' `q`.

    All is per unit. `start` is v₀, and `held_pu` the voltages that the generators hold.
    """

    def __init__(
        self,
        drop: Callable[[Array], Array],
        held: HeldNodes | None,
        start: Array,
        held_pu: Array,
        tolerance: float,
    ) -> None:
        self._drop, self._held, self._held_pu = drop, held, held_pu
        self._start, self._tolerance = start, tolerance
        self.voltage, self.q = start, np.zeros(len(held_pu))

    def currents(self, drawn: Array, parts: Array | None) -> Array | None:
        """The currents that the nodes draw, or None if they do not converge."""
        voltage, q, held, last = self.voltage, self.q, self._held, 0.0
        for _ in range(_MAX_ITERATIONS):
            power = drawn if parts is None else at_voltage(drawn, parts, np.abs(voltage))
            current: Array = (power / voltage).conj()
            if held:
                per_q: Array = 1j / voltage[held.at].conj()
                current[held.at] += per_q * q
            updated = self._start - self._drop(current)
            if held:
                more = held.gain.dot(self._held_pu - np.abs(updated[held.at]))
                extra, q = per_q * more, q + more
                current[held.at] += extra
                updated -= held.impedance.dot(extra)
            difference = updated - voltage
            voltage, change = updated, sqrt(np.vdot(difference, difference).real)
            # Steps that shrink by r leave an error of change·r/(1 − r).
            if change < 1e-14 or change * change < self._tolerance * (last - change):
                self.voltage, self.q = voltage, q
                return current
            if not change < 1e3:
                break
            last = change
        return None


@contextmanager
def _spare_node(net: Net) -> Iterator[None]:
    """An idle node beside a source, since pandapower builds no model if only sources are live."""
    import pandapower as pp

    source = net.res_bus.vm_pu.first_valid_index()
    bus = pp.create_bus(net, net.bus.vn_kv[source])
    switch = pp.create_switch(net, source, bus, "b", z_ohm=1.0)
    yield
    for table, index in {"bus": bus, "res_bus": bus, "switch": switch}.items():
        net[table] = net[table].drop(index)


class Solver:
    """Solves one state of a net. Each method that returns a solver leaves this one as it was."""

    def __init__(self, net: Net, attached: Array, tolerance_pu: float) -> None:
        engine = PandapowerEngine(net, attached[:0])
        solved = engine.net
        self._nominal = [*(nominal_power(net, kind) for kind in POWER_TABLES), generator_mw(net)]
        unloaded = Demand(np.zeros(0), *(0 * p for p in self._nominal))
        if not engine.solve(unloaded).converged:
            raise NotModelledError("its power flow does not converge without load")
        if "bus" not in solved._ppc["internal"]:
            with _spare_node(solved):
                engine.solve(unloaded)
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
