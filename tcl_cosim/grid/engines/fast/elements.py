"""A net as arrays: what stands at its nodes, and the admittances and loading of its branches."""

from copy import copy

import numpy as np
import pandas as pd
from scipy import sparse

from ....common.arrays import Array
from ...sources.nets import Net, in_service, power_in
from ..interface import BRANCH_SIDES, BRANCH_TABLES, POWER_TABLES, OwnPower, tap_positions
from ..voltage_dependence import load_shares

_PD, _QD, _GS, _BS = 2, 3, 4, 5  # columns of MATPOWER's bus table
_TABLES = (*POWER_TABLES, "gen")
_UNLIMITED_MVAR = 1e9  # pandapower's, for a generator with no limit


class Elements:
    """The loads, generators, shunts and sources at each node, from a net solved without load.

    Nodes are pandapower's internal buses: closed switches fuse buses, and others are added.

    Powers are listed as loads, static generators, storage, generators, then the attached buses.
    """

    def __init__(self, net: Net, attached: Array) -> None:
        internal = net._ppc["internal"]
        nodes = internal["bus"].real
        self.base_mva = float(internal["baseMVA"])
        self.voltage, self.slack = internal["V"], np.asarray(internal["ref"])
        self.held = np.asarray(internal["pv"])
        self.fixed = (nodes[:, _PD] + 1j * nodes[:, _QD]) / self.base_mva
        self.shunt = (nodes[:, _GS] + 1j * nodes[:, _BS]) / self.base_mva
        self._conductance = self.shunt.real if self.shunt.real.any() else None

        live = net.res_bus.vm_pu.notna().to_numpy()
        self.dead = np.where(live, 0, np.nan)
        self.node_of_bus = np.where(live, net._pd2ppc_lookups["bus"][net.bus.index], 0)
        self._arrange_powers(net, attached, live)
        self._arrange_sources(net, live)
        self._arrange_bus_results(net, live)

    def _arrange_powers(self, net: Net, attached: Array, live: Array) -> None:
        counts = [*(len(net[kind]) for kind in _TABLES), len(attached)]
        stops = np.cumsum(counts).tolist()
        spans = (slice(stop - count, stop) for count, stop in zip(counts, stops, strict=True))
        self.rows = dict(zip((*_TABLES, "attached"), spans, strict=True))
        buses = [net.bus.index.get_indexer(net[kind].bus) for kind in _TABLES]
        bus = np.concatenate([*buses, attached])
        serving = [in_service(net[kind]) for kind in _TABLES]
        self.served = np.concatenate([*serving, np.ones(len(attached), dtype=bool)]) & live[bus]
        self.served[self.rows["gen"]] &= ~net.gen.slack.to_numpy(dtype=bool)
        self.node_of_power = self.node_of_bus[bus]
        sign = np.repeat([1, -1, 1, -1, 1], counts).astype(complex)
        at = np.flatnonzero(self.served)
        self._on_buses = sparse.csr_array((sign[at], (bus[at], at)), (len(live), len(bus)))
        entries = sign[at] / self.base_mva, (self.node_of_power[at], at)
        self.gather = sparse.csr_array(entries, (len(self.fixed), len(bus)))
        self.load_shares = load_shares(net)
        self._by_table = np.repeat(np.eye(4, 5), counts, axis=1) * self.served
        self._single_phase_mw = float(net.res_asymmetric_sgen.p_mw.sum())
        self._fixed_mw = self.fixed.real.sum() * self.base_mva + self._single_phase_mw

    def own_power(self, powers: Array, vm_pu: Array) -> tuple[OwnPower, float]:
        """The totals of the feeder's own elements, and the MW that its shunts take."""
        load, sgen, storage, gen = self._by_table.dot(powers.real).tolist()
        shunts = 0.0 if self._conductance is None else self._conductance @ vm_pu**2 * self.base_mva
        generation, other = sgen + gen + self._single_phase_mw, storage + self._fixed_mw + shunts
        return OwnPower(load, sgen, generation, other), shunts

    def _arrange_sources(self, net: Net, live: Array) -> None:
        """Sources are the external grids, then the generators. Those at one node share its
        reactive power by their ranges, as in MATPOWER."""
        tables, grids = (net.ext_grid, net.gen), len(net.ext_grid)
        self._source_bus = np.concatenate([net.bus.index.get_indexer(t.bus) for t in tables])
        on = np.concatenate([in_service(t) for t in tables])
        self.source_on = on = on & live[self._source_bus]
        self.source_node = node = self.node_of_bus[self._source_bus]
        self.source_rows = {"ext_grid": slice(grids), "gen": slice(grids, None)}
        self.source_vm_pu = source_voltages(net)

        def at_node(values: Array) -> Array:
            return np.bincount(node, values * on)[node]

        def share(weights: Array) -> Array:
            total = at_node(weights)
            return weights * on / np.where(total == 0, 1, total)

        self._p_share = share(np.append(np.ones(grids), net.gen.slack.to_numpy(dtype=float)))
        limits = net.gen.reindex(columns=["min_q_mvar", "max_q_mvar"]).astype(float)
        low = np.append(np.zeros(grids), limits.min_q_mvar.fillna(-_UNLIMITED_MVAR))
        span = np.append(np.zeros(grids), limits.max_q_mvar.fillna(_UNLIMITED_MVAR)) - low
        self._q_share = share(np.where(at_node(span) == 0, 1, span))
        self._q_offset = (low * on - self._q_share * at_node(low)) * (at_node(span) != 0)

    def source_power(self, supplied: Array) -> Array:
        """Each source's part of what is `supplied` at the nodes, beyond any set active power."""
        at_source = supplied[self.source_node]
        return self._p_share * at_source.real + 1j * (
            self._q_share * at_source.imag + self._q_offset
        )

    def _arrange_bus_results(self, net: Net, live: Array) -> None:
        """Split each bus's unloaded result into a constant and a part that goes with v²."""
        squared = np.nan_to_num(net.res_bus.vm_pu.to_numpy() ** 2, nan=1.0)
        shunts = _result_per_bus(net, "shunt") / squared
        wards = (net.ward.pz_mw + 1j * net.ward.qz_mvar) * net.ward.in_service
        self._impedance = (shunts + _per_bus(net, "ward", wards.to_numpy(complex))) * live
        supplied = sum(_result_per_bus(net, kind) for kind in self.source_rows)
        self._constant = power_in(net.res_bus) + supplied - self._impedance * squared

    def bus_power(self, powers: Array, by_source: Array, vm_pu: Array) -> Array:
        total = self._constant + self._on_buses @ powers
        total += self._impedance * np.nan_to_num(vm_pu) ** 2
        np.subtract.at(total, self._source_bus, by_source)
        return total


def source_voltages(net: Net) -> Array:
    return np.concatenate(
        [net[kind]["vm_pu"].to_numpy(dtype=float) for kind in ("ext_grid", "gen")]
    )


def _per_bus(net: Net, kind: str, power: Array) -> Array:
    total = np.zeros(len(net.bus), dtype=complex)
    np.add.at(total, net.bus.index.get_indexer(net[kind].bus), power)
    return total


def _result_per_bus(net: Net, kind: str) -> Array:
    return _per_bus(net, kind, np.nan_to_num(power_in(net[f"res_{kind}"])))


_BASE_KV = 9  # a column of MATPOWER's bus table


class Branches:
    """pandapower's internal branches, of which a three-winding transformer has three.

    `stamps[a, b]` takes the voltage at each branch's end b to the current into its end a. Arrays
    over ends have all first ends, then all second ones. `ends` has those of each table and side.
    """

    def __init__(self, net: Net) -> None:
        from pandapower.pypower.makeYbus import branch_vectors

        internal = net._ppc["internal"]
        present, node_kv = internal["branch_is"], internal["bus"][:, _BASE_KV].real
        nodes = net._ppc["branch"][:, :2].real.astype(int).T
        self.nodes = np.where(nodes < len(node_kv), nodes, 0)
        self.nodes[:, present] = internal["branch"][:, :2].real.T
        tt, ff, ft, tf = branch_vectors(internal["branch"], len(internal["branch"]))
        self.stamps = np.zeros((2, 2, len(present)), dtype=complex)
        self.stamps[:, :, present] = [[ff, ft], [tf, tt]]
        self._end_kv = node_kv[self.nodes.ravel()]
        self.ka_per_pu = internal["baseMVA"] / (np.sqrt(3) * self._end_kv)

        self.ends: dict[tuple[str, str], Array] = {}
        for kind, sides in BRANCH_SIDES.items():
            rows = np.arange(*net._pd2ppc_lookups["branch"].get(kind, (0, 0)))
            by_side = rows.reshape(3, -1) if kind == "trafo3w" else (rows, rows)
            for position, (side, side_rows) in enumerate(zip(sides, by_side, strict=True)):
                self.ends[kind, side] = side_rows + len(present) * bool(position)
        self._arrange_loading(net)
        self._arrange_taps(net)

    def _arrange_loading(self, net: Net) -> None:
        """Lay out the ends that are judged, and their ratings.

        There is a row for each side. A branch with fewer sides than others repeats its last.
        """
        count = 3 if len(net.trafo3w) else 2
        by_power = net._options["trafo_loading"] == "power"
        ends, rating_ka, first = [], [], 0
        self.rows: dict[str, slice] = {}
        for kind in BRANCH_TABLES:
            self.rows[kind] = slice(first, first := first + len(net[kind]))
            sides = (*BRANCH_SIDES[kind], BRANCH_SIDES[kind][-1])[:count]
            ends.append([self.ends[kind, side] for side in sides])
            rating_ka.append([self._rating_ka(net[kind], kind, side, by_power) for side in sides])
        self._judged, rating = np.hstack(ends), np.hstack(rating_ka).astype(float)
        self._pct_per_pu = (
            100 * self.ka_per_pu[self._judged] / np.where(rating == 0, np.inf, rating)
        )
        self._by_power = slice(len(net.line), None) if by_power else None
        unloaded = np.concatenate([net[f"res_{kind}"].loading_percent for kind in BRANCH_TABLES])
        # Branches that pandapower leaves empty, or calls infinitely loaded, stay so.
        self._blank_pct = np.where(np.isfinite(unloaded.astype(float)), 0, unloaded).astype(float)

    def _rating_ka(self, table: pd.DataFrame, kind: str, side: str, by_power: bool) -> Array:
        if kind == "line":
            return (table.max_i_ka * table.df * table.parallel).to_numpy()
        mva = (
            table.sn_mva * table.df * table.parallel if kind == "trafo" else table[f"sn_{side}_mva"]
        )
        kv = self._end_kv[self.ends[kind, side]] if by_power else table[f"vn_{side}_kv"]
        return (mva / (np.sqrt(3) * kv)).to_numpy()

    def loading_pct(self, currents: Array, vm_pu: Array) -> Array:
        """Each branch's loading, from the per-unit currents into the ends and nodal voltages."""
        pct = np.abs(currents)[self._judged] * self._pct_per_pu
        if self._by_power:
            pct[:, self._by_power] *= vm_pu[self.nodes.ravel()[self._judged[:, self._by_power]]]
        return np.maximum.reduce(pct) + self._blank_pct

    def _arrange_taps(self, net: Net) -> None:
        """`movable` marks the transformers whose tap is a plain ideal transformer at one end."""
        table = net.trafo.reindex(
            columns=[
                *("tap_pos", "tap_neutral", "tap_step_percent", "tap_step_degree"),
                *("tap_side", "tap_changer_type", "tap_dependency_table"),
            ]
        )
        position, neutral, percent, degree = table.iloc[:, :4].astype(float).to_numpy().T
        plain = table.tap_changer_type.isin(["Ratio"]) & table.tap_side.isin(["hv", "lv"])
        plain &= ~table.tap_dependency_table.isin([True])
        plain &= np.isfinite(position + neutral + percent)
        self.tap_pos = tap_positions(net)
        self.movable = np.append(plain.to_numpy(dtype=bool), np.zeros(len(net.trafo3w), dtype=bool))
        rows = np.flatnonzero(self.movable)
        high = table.tap_side.isin(["hv"]).to_numpy()
        self._tapped = np.where(high, self.ends["trafo", "hv"], self.ends["trafo", "lv"])[rows]
        self._neutral = neutral[rows]
        self._tap_step = (percent / 100 * np.exp(1j * np.radians(np.nan_to_num(degree))))[rows]

    def with_taps(self, tap_pos: Array) -> "Branches":
        """A copy with the taps at `tap_pos`.

        Only the `movable` taps may differ. With ratios t at the ends, Y becomes t⁻ᴴ·Y·t⁻¹.
        """
        old, new = (
            1 + (positions[self.movable] - self._neutral) * self._tap_step
            for positions in (self.tap_pos, tap_pos)
        )
        factor = np.ones(self.nodes.shape, dtype=complex)
        factor.flat[self._tapped] = old / new
        moved = copy(self)
        moved.stamps, moved.tap_pos = factor.conj()[:, None] * self.stamps * factor, tap_pos
        return moved
