"""Reads a solved circuit's voltages and loading, as whole arrays."""

from typing import Any

import numpy as np

from ....common.arrays import Array
from ...engines.interface import BRANCH_TABLES
from ...sources.nets import Net
from ..circuit import Circuit
from ..survey.tables import by_name
from ..survey.terminals import Terminals, refs_of

_TURNS = np.exp(2j * np.pi / 3 * np.outer([0, 1, 2], [1, 2]))


class Meters:
    """Reads the voltages and the loading of a solved circuit.

    Currents count on the phase of their conductor's node. A transformer of one phase counts on that
    of its first winding, and goes by its nameplate, of which OpenDSS's own rating is 110%.
    """

    def __init__(self, circuit: Circuit, net: Net, terminals: Terminals) -> None:
        self._terminals = terminals
        number = {name: k for k, name in enumerate(circuit.node_names)}

        def numbered(pairs: Array) -> Array:
            rows = zip(terminals.buses, pairs.reshape(len(pairs), -1).tolist(), strict=True)
            found = [[number.get((bus, node), 0) for node in nodes] for bus, nodes in rows]
            return np.array(found).reshape(-1, 2).T.copy()

        self._measured, self._service = numbered(terminals.measured), numbered(terminals.service)
        self._nodes = np.array(
            [[number.get((bus, node), 0) for node in (1, 2, 3)] for bus in terminals.buses]
        )
        self._per_volt = np.where(terminals.present, 1 / terminals.base_v, np.nan).ravel()
        self._whole = np.where(terminals.present.all(axis=1), 100.0, np.nan)
        self._conductors = circuit.dss.PDElement
        first, series = {}, list[int]()
        for element in self._conductors:
            first[element.FullName()] = len(series)
            count = element.NumTerminals() * element.NumConductors()
            has_losses = element.Enabled and not element.IsShunt()
            series += element.NodeRef()[:count].tolist() if has_losses else [0] * count
        self._series_nodes = np.array(series, dtype=np.intp)  # the ground, for what has no losses
        rows = [
            (3 * row + phase, first[element.FullName()] + offset, rated_a)
            for row, element in enumerate(by_name(circuit, net, *BRANCH_TABLES))
            for phase, offset, rated_a in _conductors(element, row < len(net.line))
        ]
        self._lay_out(np.array(rows).reshape(-1, 3), 3 * sum(len(net[t]) for t in BRANCH_TABLES))
        amps = 1000 * net.line.max_i_ka.to_numpy(dtype=float)
        of_lines = (1 / np.where(amps > 0, amps, np.nan)).repeat(3)
        of_transformers = np.ones(self._sources.shape[1] - len(of_lines))
        self._pct_per_amp = 100 * self._per_amp * np.append(of_lines, of_transformers)

    def _lay_out(self, rows: Array, size: int) -> None:
        """`(most, size)`: the conductors of each branch's phase. Spare places count for 0."""
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        slot = rows[:, 0].astype(int)
        rank = np.arange(len(slot)) - slot.searchsorted(slot)
        self._sources = np.zeros((rank.max(initial=0) + 1, size), dtype=int)
        self._per_amp = np.zeros(self._sources.shape)
        self._per_amp[0] = np.nan
        self._sources[rank, slot], self._per_amp[rank, slot] = rows[:, 1], 1 / rows[:, 2]

    def voltages_pu(self, voltage: Array) -> Array:
        high, low = self._measured
        return (voltage.take(high) - voltage.take(low)) * self._per_volt

    def services_pu(self, voltage: Array) -> Array:
        high, low = voltage.take(self._service)
        return np.abs(high - low) / self._terminals.service_v.ravel()

    def unbalance_pct(self, voltage: Array) -> Array:
        """The lesser sequence over the greater, whichever way the phases turn."""
        one, other = np.abs(voltage.take(self._nodes) @ _TURNS).T
        return self._whole * np.minimum(one, other) / np.maximum(np.maximum(one, other), 1e-9)

    def amps(self) -> Array:
        """The complex current into each conductor of the lines, transformers and capacitors."""
        return self._conductors.Currents() if len(self._series_nodes) else np.zeros(0)

    def losses_mw(self, voltage: Array, amps: Array) -> float:
        """OpenDSS's own sum, which would find all the currents again."""
        return float(np.vdot(amps, voltage.take(self._series_nodes)).real) / 1e6

    def currents(self, amps: Array) -> Array:
        """Each line's amperes by phase, and each transformer's share of its rating."""
        return self._highest(amps, self._per_amp)

    def loading_pct(self, amps: Array) -> Array:
        return self._highest(amps, self._pct_per_amp)

    def _highest(self, amps: Array, per_amp: Array) -> Array:
        if not self._sources.size:
            return np.zeros(0)
        return np.maximum.reduce(np.abs(amps).take(self._sources) * per_amp)


def _conductors(element: Any, is_line: bool) -> list[tuple[int, int, float]]:
    """Each conductor's phase, its place among the element's currents, and its winding's rating."""
    nodes, phases = element.NodeOrder().reshape(refs_of(element).shape), element.NumPhases()
    found = []
    for end, end_nodes in enumerate(nodes):
        rated_a = 1.0 if is_line else element.kVAs[end] / element.kVs[end]
        rated_a *= 3**0.5 / phases if phases > 1 and not is_line else 1  # kV are between phases
        for k in range(phases):
            node = end_nodes[k] if is_line or phases > 1 else nodes[0, 0] or nodes[0, 1]
            if 1 <= node <= 3:
                found.append((node - 1, end * len(end_nodes) + k, rated_a))
    return found
