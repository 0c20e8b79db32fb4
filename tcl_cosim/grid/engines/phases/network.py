"""The three sequence networks of one state of a net, factorised together."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ....common.arrays import Array
from ..fast.branches import Branches
from ..fast.elements import Elements
from ..fast.network import compact, factorised
from .connections import Connections
from .zero_sequence import ZeroSequence

_COLUMNS_AT_ONCE = 128


class SequenceNetwork:
    """Vectors over nodes hold the zero, the positive and the negative sequence in turn.

    With C taking those to the terminals' voltages, the terminals see Z = C·Y⁻¹·Cᴴ/3, which `drop`
    applies. Y2 is Y1's transpose, since a phase shift turns the negative sequence the other way.
    Where no neutral is earthed, V0 is held at 0, and the nodes are `unearthed`.
    """

    def __init__(
        self, e: Elements, branches: Branches, zero: ZeroSequence, ports: Connections, lasting: bool
    ) -> None:
        size, self._slack = len(e.fixed), e.slack
        stamps = zero.stamps(branches), branches.stamps, branches.stamps.transpose(1, 0, 2)
        ends = branches.nodes.size
        at_node = sparse.csr_array(
            (np.ones(ends), (branches.nodes.ravel(), range(ends))), (size, ends)
        )
        into_ends = [_end_currents(own, branches.nodes, size) for own in stamps]
        nodal = [at_node @ part + sparse.diags_array(e.shunt) for part in into_ends]
        self.end_currents = sparse.block_diag(into_ends, format="csr")
        admittance = sparse.block_diag(nodal, format="csr")

        island = connected_components(nodal[0] != 0, directed=False)[1]
        self.unearthed = ~np.isin(island, island[np.append(e.slack, zero.earthing_nodes(branches))])
        behind = np.concatenate([zero.source_y[0], np.zeros(size), zero.source_y[1]])
        held = np.isinf(behind)
        held[:size] |= self.unearthed
        held[size + e.slack] = True
        self._free = free = np.flatnonzero(~held)
        with_sources = admittance + sparse.diags_array(np.where(held, 0, behind))
        self._factor = factorised(with_sources[free][:, free])
        self._feeding = admittance[free][:, size + e.slack]

        self.to_terminals = ports.from_sequences(size)
        injection = sparse.csr_array(self.to_terminals.conj().T / 3)
        self._gather, self._inject = self.to_terminals[:, free], injection[free]
        self.at_slack = (e.slack + size * np.arange(3)[:, None]).ravel()
        self.slack_currents = compact(admittance[self.at_slack])
        self.slack_loads = compact(injection[self.at_slack])

        self.drop: Callable[[Array], Array] = self._sparse_drop
        self.size_bytes, terminals = 6000 * size, len(ports.terminal_node)
        if lasting and 0 < terminals**2 < min(80 * len(free) + 20_000, 1_000_000):
            blocks = range(0, terminals, _COLUMNS_AT_ONCE)
            dense = np.hstack(
                [
                    self._sparse_drop(np.eye(terminals)[:, at : at + _COLUMNS_AT_ONCE])
                    for at in blocks
                ]
            )
            self.drop, self.size_bytes = dense.dot, self.size_bytes + dense.nbytes

    def _sparse_drop(self, current: Array) -> Array:
        return self._gather @ self._factor.solve(self._inject @ current)

    def unloaded(self, slack_voltage: Array) -> Array:
        voltage = np.zeros(self.to_terminals.shape[1], dtype=complex)
        voltage[len(voltage) // 3 + self._slack] = slack_voltage
        voltage[self._free] = -self._factor.solve(self._feeding @ slack_voltage)
        return voltage

    def loaded(self, unloaded: Array, current: Array) -> Array:
        voltage = unloaded.copy()
        voltage[self._free] -= self._factor.solve(self._inject @ current)
        return voltage


def _end_currents(stamps: Array, nodes: Array, size: int) -> sparse.csr_array:
    """From the nodes' voltages to the currents into the branches' ends."""
    rows = np.broadcast_to(np.arange(nodes.size).reshape(2, 1, -1), stamps.shape)
    columns = np.broadcast_to(nodes, stamps.shape)
    return sparse.csr_array((stamps.ravel(), (rows.ravel(), columns.ravel())), (nodes.size, size))
