"""The arrays of pandapower's internal model of a net, arranged for the fast engine.

They come from its private `_ppc`, so every engine built on them is checked against `runpp`.
"""

import numpy as np
from scipy import sparse

from ...arrays import Array
from ..sources.nets import Net
from .interface import BRANCH_TABLES, POWER_TABLES, Demand
from .runpp import PandapowerEngine

_PD, _QD, _GS, _BASE_KV = 2, 3, 4, 9  # columns of a MATPOWER bus table


class NotModelledError(Exception):
    """The fast engine cannot be exact for this net."""


class Matrices:
    """Nodes are pandapower's internal buses: closed switches fuse buses, and others are added.

    Powers are listed as loads, static generators, storage, then the attached buses.
    """

    def __init__(self, net: Net, attached: Array) -> None:
        engine = PandapowerEngine(net, attached[:0])
        unloaded = engine.solve(Demand(np.zeros(0), *(np.zeros(len(net[k])) for k in POWER_TABLES)))
        if not unloaded.converged:
            raise NotModelledError("its power flow does not converge without load")
        solved = engine.net
        internal = solved._ppc["internal"]
        nodes = internal["bus"].real
        self.base_mva = float(internal["baseMVA"])
        self.admittance = sparse.csr_array(internal["Ybus"])
        self.voltage, self.slack = internal["V"], np.asarray(internal["ref"])
        self.slack_voltage = self.voltage[self.slack]
        self.fixed = (nodes[:, _PD] + 1j * nodes[:, _QD]) / self.base_mva
        self.conductance = nodes[:, _GS] / self.base_mva if nodes[:, _GS].any() else None

        live = ~np.isnan(unloaded.vm_pu)
        self.dead = np.where(live, 0, np.nan)
        self.node_of_bus = np.where(live, solved._pd2ppc_lookups["bus"][net.bus.index], 0)
        self._arrange_powers(net, attached, live)
        self._arrange_branches(solved, unloaded.loading_pct)
        self._arrange_bus_results(solved, live)

    def _arrange_powers(self, net: Net, attached: Array, live: Array) -> None:
        counts = [len(net[kind]) for kind in POWER_TABLES]
        self.element_rows = _slices(POWER_TABLES, counts)
        buses = [net.bus.index.get_indexer(net[kind].bus) for kind in POWER_TABLES]
        bus = np.concatenate([*buses, attached])
        in_service = [net[kind].in_service.to_numpy(dtype=bool) for kind in POWER_TABLES]
        self.served = np.concatenate([*in_service, np.ones(len(attached), dtype=bool)]) & live[bus]
        sign = np.repeat([1, -1, 1, 1], [*counts, len(attached)]).astype(complex)
        at = np.flatnonzero(self.served)
        self._on_buses = sparse.csr_array((sign[at], (bus[at], at)), (len(live), len(bus)))
        entries = sign[at] / self.base_mva, (self.node_of_bus[bus[at]], at)
        self.gather = sparse.csr_array(entries, (len(self.fixed), len(bus)))

    def _arrange_branches(self, net: Net, unloaded_pct: Array) -> None:
        """`currents` gives kA at each branch's first end, at its second, at the third windings,
        and then the per-unit current into the net at each slack."""
        internal, spans = net._ppc["internal"], net._pd2ppc_lookups["branch"]
        line, trafo, three = (np.arange(*spans.get(kind, (0, 0))) for kind in BRANCH_TABLES)
        high, middle, low = three.reshape(3, -1)
        self.branch_rows = _slices(BRANCH_TABLES, [len(line), len(trafo), len(high)])
        self._branches, self._lines = len(unloaded_pct), len(line)

        present = internal["branch_is"]
        pick = sparse.eye_array(len(present), format="csr")[:, np.flatnonzero(present)]
        end_kv = internal["bus"][internal["branch"][:, :2].real.astype(int), _BASE_KV].real
        first, second = (
            pick @ sparse.diags_array(self.base_mva / (np.sqrt(3) * kv)) @ sparse.csr_array(y)
            for kv, y in zip(end_kv.T, (internal["Yf"], internal["Yt"]), strict=True)
        )
        rows = [first[np.r_[line, trafo, high]], second[np.r_[line, trafo, middle, low]]]
        self.currents = sparse.csr_array(sparse.vstack([*rows, self.admittance[self.slack]]))
        self.ends = self.currents.shape[0] - len(self.slack)

        line_ka = net.line.max_i_ka * net.line.df * net.line.parallel
        trafo_mva = net.trafo.sn_mva * net.trafo.df * net.trafo.parallel
        three_ka = {
            side: net.trafo3w[f"sn_{side}_mva"] / (np.sqrt(3) * net.trafo3w[f"vn_{side}_kv"])
            for side in ("hv", "mv", "lv")
        }
        trafo_ka = [trafo_mva / (np.sqrt(3) * net.trafo[f"vn_{side}_kv"]) for side in ("hv", "lv")]
        rating_ka = np.concatenate(
            [
                line_ka,
                trafo_ka[0],
                three_ka["hv"],
                line_ka,
                trafo_ka[1],
                three_ka["mv"],
                three_ka["lv"],
            ]
        ).astype(float)
        self._pct_per_ka = 100 / np.where(rating_ka == 0, np.inf, rating_ka)
        # Branches that pandapower leaves empty, or calls infinitely loaded, stay so.
        self._blank_pct = np.where(np.isfinite(unloaded_pct), 0, unloaded_pct)
        self._blank_ka = 0 * net.res_line.i_ka.to_numpy(dtype=float)

    def loading_pct(self, ka: Array) -> Array:
        ends, count = ka[: self.ends] * self._pct_per_ka, self._branches
        loading = np.maximum(ends[:count], ends[count : 2 * count])
        if third := self.ends - 2 * count:
            loading[-third:] = np.maximum(loading[-third:], ends[-third:])
        return loading + self._blank_pct

    def line_ka(self, ka: Array) -> Array:
        second = ka[self._branches : self._branches + self._lines]
        return np.maximum(ka[: self._lines], second) + self._blank_ka

    def _arrange_bus_results(self, net: Net, live: Array) -> None:
        """Split each bus's unloaded result into a constant and a part that goes with v²."""
        self._grid_bus = net.bus.index.get_indexer(net.ext_grid.bus)
        feeding = net.ext_grid.in_service.to_numpy(dtype=bool) & live[self._grid_bus]
        share = (self.node_of_bus[self._grid_bus, None] == self.slack) & feeding[:, None]
        self.ext_grid_share = share / np.maximum(share.sum(axis=0), 1)

        squared = np.nan_to_num(net.res_bus.vm_pu.to_numpy() ** 2, nan=1.0)
        shunts = self._per_bus(net, "shunt", _complex(net.res_shunt)) / squared
        wards = (net.ward.pz_mw + 1j * net.ward.qz_mvar) * net.ward.in_service
        self._impedance = (shunts + self._per_bus(net, "ward", wards.to_numpy(complex))) * live
        supplied = self._per_bus(net, "ext_grid", _complex(net.res_ext_grid))
        bus_result = net.res_bus.p_mw.to_numpy() + 1j * net.res_bus.q_mvar.to_numpy()
        self._constant = bus_result + supplied - self._impedance * squared

    @staticmethod
    def _per_bus(net: Net, kind: str, power: Array) -> Array:
        total = np.zeros(len(net.bus), dtype=complex)
        np.add.at(total, net.bus.index.get_indexer(net[kind].bus), power)
        return total

    def bus_power(self, powers: Array, supplied: Array, vm_pu: Array) -> Array:
        total = self._constant + self._on_buses @ powers + self._impedance * vm_pu**2
        np.subtract.at(total, self._grid_bus, supplied)
        return total


def _complex(results: Net) -> Array:
    return np.nan_to_num(results.p_mw.to_numpy(float) + 1j * results.q_mvar.to_numpy(float))


def _slices(names: tuple[str, ...], counts: list[int]) -> dict[str, slice]:
    stops = np.cumsum(counts).tolist()
    return {n: slice(stop - c, stop) for n, c, stop in zip(names, counts, stops, strict=True)}
