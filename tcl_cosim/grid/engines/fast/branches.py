"""Lines and transformers as admittances between nodes, and their loading."""

from copy import copy

import numpy as np
import pandas as pd

from ....common.arrays import Array
from ...sources.nets import Net
from ..interface import BRANCH_SIDES, BRANCH_TABLES, tap_positions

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
