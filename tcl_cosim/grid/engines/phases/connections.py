"""How each power is connected: from a phase to the neutral, or between two phases."""

import numpy as np
import pandas as pd
from scipy import sparse

from ....common.arrays import Array
from ...phases import PHASES, asymmetric_powers, shares_of_phases
from ...sources.nets import Net, in_service
from ..fast.elements import Elements
from ..interface import POWER_TABLES, NotModelledError

FORTESCUE = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))
"""From the zero, positive and negative sequence to the phases."""
ACROSS = np.vstack([np.eye(3), (np.eye(3) - np.roll(np.eye(3), 1, axis=1)) / np.sqrt(3)])
"""From the phases' voltages to those of a, b, c, ab, bc and ca, each near 1 pu."""


class Connections:
    """The wires across which each of a net's powers is drawn.

    A *port* is one power across one pair of wires, and a *terminal* that pair at one node.

    A port takes a share of the P and of the Q of its `row` among the elements' powers. Those of
    constant power have the row after the last, which stands for 1 MW and 1 Mvar.
    """

    def __init__(self, net: Net, e: Elements, attached: Array) -> None:
        self.constant_row = len(e.served)
        units = np.arange(len(attached))
        ports = [
            *(_of_table(net, kind, e.rows[kind].start) for kind in POWER_TABLES),
            (e.rows["attached"].start + units, attached, units % 3, np.full(len(units), 1 + 1j)),
            *(_spread(net, *part, self.constant_row) for part in _constant_powers(net)),
        ]
        row, bus, across, share = map(np.concatenate, zip(*ports, strict=True))
        kept = np.append(e.served, True)[row] & (e.dead[bus] == 0) & (share != 0)
        self.row, self.bus, self.across, self.share = (a[kept] for a in (row, bus, across, share))
        self.node = e.node_of_bus[self.bus]
        terminals, self.terminal = np.unique(6 * self.node + self.across, return_inverse=True)
        self.terminal_node, self.terminal_across = np.divmod(terminals, 6)

        supplies = np.isin(self.row, np.arange(self.constant_row)[e.rows["sgen"]])
        weight = np.where(supplies, -3, 3) / e.base_mva
        shape = len(terminals), self.constant_row + 1
        self._of_p, self._of_q = (
            sparse.csr_array((weight * part, (self.terminal, self.row)), shape)
            for part in (self.share.real, self.share.imag)
        )
        constant = np.zeros(len(e.fixed), dtype=complex)
        np.add.at(constant, self.terminal_node, self.drawn(np.zeros(self.constant_row)) / 3)
        if not np.allclose(constant * e.base_mva, e.fixed * e.base_mva, rtol=1e-9, atol=1e-10):
            raise NotModelledError("it has constant powers whose phases are not known")

    def drawn(self, powers: Array, constant: float = 1.0) -> Array:
        """The terminals' power, per unit of a phase, from the elements' MVA."""
        p, q = np.append(powers.real, constant), np.append(powers.imag, constant)
        return self._of_p @ p + 1j * (self._of_q @ q)

    def port_mva(self, powers: Array, constant: float = 1.0) -> Array:
        of_row = np.append(powers, constant * (1 + 1j))[self.row]
        return of_row.real * self.share.real + 1j * of_row.imag * self.share.imag

    def by_row(self, port_mva: Array) -> Array:
        total = np.zeros(self.constant_row + 1, dtype=complex)
        np.add.at(total, self.row, port_mva)
        return total[:-1]

    def from_sequences(self, nodes: int) -> sparse.csr_array:
        """Takes all nodes' voltages, one sequence after another, to the terminals'."""
        values = (ACROSS @ FORTESCUE)[self.terminal_across]
        rows = np.arange(len(values)).repeat(3)
        columns = self.terminal_node[:, None] + nodes * np.arange(3)
        entries = values.ravel(), (rows, columns.ravel())
        return sparse.csr_array(entries, (len(values), 3 * nodes))


def _of_table(net: Net, kind: str, first: int) -> tuple[Array, ...]:
    table = net[kind]
    return _spread(net, table, shares_of_phases(table), first + np.arange(len(table)))


def _spread(net: Net, table: pd.DataFrame, shares: Array, row: Array | int) -> tuple[Array, ...]:
    delta = (table["type"] == "delta").to_numpy() if "type" in table else np.zeros(len(table))
    across = np.arange(len(PHASES)) + 3 * delta.astype(int)[:, None]
    bus = net.bus.index.get_indexer(table.bus)
    return np.broadcast_to(row, len(table)).repeat(3), bus.repeat(3), across.ravel(), shares.ravel()


def _constant_powers(net: Net) -> list[tuple[pd.DataFrame, Array]]:
    """Tables that no `Demand` sets, with their MVA by phase."""
    parts = [
        (net.motor, net.res_motor.p_mw + 1j * net.res_motor.q_mvar),
        (net.ward, (net.ward.ps_mw + 1j * net.ward.qs_mvar) * net.ward.in_service),
    ]
    found = [(t, np.outer(np.nan_to_num(s.to_numpy(complex)), [1 / 3] * 3)) for t, s in parts]
    for kind, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        table = net[kind][in_service(net[kind])]
        found.append((table, sign * asymmetric_powers(table) * table[["scaling"]].to_numpy(float)))
    return found
