"""The loading of switches that have a rating.

pandapower gives no current for a closed switch without impedance, because it fuses its buses. So
the current in switches between buses follows here from all else that flows at those buses.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...common.arrays import Array
from ..sources.nets import Net, in_service
from .interface import BRANCH_SIDES, rated_switches

Results = Callable[[str, str], Array]
"""An engine's `result`."""

_IDEAL_OHM = 1e-7  # only its ratio to others counts, where switches form a ring


class Switches:
    """Finds the loading of a net's rated switches from an engine's results."""

    def __init__(self, net: Net) -> None:
        rated = net.switch.iloc[rated_switches(net)]
        self._count = len(rated)
        if not self._count:
            return
        self._pct_per_ka = 100 / rated.in_ka.to_numpy(dtype=float)
        self._at_branches: list[tuple[Array, str, str, Array]] = []
        closed = rated.closed.to_numpy(dtype=bool)
        for et, kind in {"l": "line", "t": "trafo", "t3": "trafo3w"}.items():
            of_kind = np.flatnonzero(closed & (rated.et == et))
            rows = net[kind].index.get_indexer(rated.element.iloc[of_kind])
            for side in BRANCH_SIDES[kind]:
                here = net[kind][f"{side}_bus"].to_numpy()[rows] == rated.bus.to_numpy()[of_kind]
                column = "i_ka" if kind == "line" else f"i_{side}_ka"  # as in `res_switch`
                if here.any():
                    self._at_branches.append((of_kind[here], kind, column, rows[here]))
        self._between = np.flatnonzero(closed & (rated.et == "b"))
        if len(self._between):
            self._sharing = _sharing(net, rated.index[self._between])
            self._kv = np.sqrt(3) * net.bus.vn_kv.to_numpy(dtype=float)
            self._ends = [
                (kind, side, net.bus.index.get_indexer(net[kind][f"{side}_bus"]))
                for kind, sides in BRANCH_SIDES.items()
                for side in sides
                if len(net[kind])
            ]

    def loading_pct(self, result: Results) -> Array:
        ka = np.zeros(self._count)
        if not self._count:
            return ka
        for switches, kind, column, rows in self._at_branches:
            ka[switches] = result(kind, column)[rows]
        if len(self._between):
            ka[self._between] = np.abs(self._sharing @ self._leaving_ka(result))
        return ka * self._pct_per_ka

    def _leaving_ka(self, result: Results) -> Array:
        """What leaves each bus by all ways but its switches."""
        power = np.nan_to_num(result("bus", "p_mw") + 1j * result("bus", "q_mvar"))
        for kind, side, buses in self._ends:
            into = result(kind, f"p_{side}_mw") + 1j * result(kind, f"q_{side}_mvar")
            np.add.at(power, buses, np.nan_to_num(into))
        voltage = result("bus", "vm_pu") * np.exp(1j * np.radians(result("bus", "va_degree")))
        return (power / np.nan_to_num(voltage, nan=1.0) / self._kv).conj()


def _sharing(net: Net, wanted: Array) -> sparse.csr_array:
    """From the currents that leave the buses to those in the `wanted` switches: W·Aᵀ·(A·W·Aᵀ)⁺."""
    serving = net.bus.index[in_service(net.bus)]
    table = net.switch[(net.switch.et == "b") & net.switch.closed]
    table = table[table.bus.isin(serving) & table.element.isin(serving)]
    ends = np.array([net.bus.index.get_indexer(table[end]) for end in ("bus", "element")])
    weight = 1 / np.fmax(table.z_ohm.to_numpy(dtype=float), _IDEAL_OHM)
    graph = sparse.coo_array((weight, ends), (len(net.bus),) * 2)
    group = connected_components(graph, directed=False)[1][ends[0]]
    row = table.index.get_indexer(wanted)
    sharing = sparse.lil_array((len(wanted), len(net.bus)))
    for label in np.unique(group[row[row >= 0]]):
        members = np.flatnonzero(group == label)
        buses = np.unique(ends[:, members])
        incidence = 1.0 * (buses[:, None] == ends[0, members]) - (
            buses[:, None] == ends[1, members]
        )
        root = np.sqrt(weight[members])
        currents = root[:, None] * np.linalg.pinv(incidence * root, rcond=1e-10)
        for at in np.flatnonzero(np.isin(row, members)):
            sharing[at, buses] = currents[members.searchsorted(row[at])]
    return sparse.csr_array(sharing)
