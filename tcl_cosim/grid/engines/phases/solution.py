"""An unbalanced flow as pandapower's `res_` tables, with further columns for each phase."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....common.arrays import Array
from ...phases import PHASES
from ..fast.branches import Branches
from ..fast.elements import Elements
from ..fast.solution import BalancedSolution
from ..interface import Columns, ResultTables
from ..switches import Results
from .connections import ACROSS, Connections


@dataclass
class PhaseSolution(ResultTables):
    """A solved unbalanced flow, as pandapower's `res_` tables with columns for each phase.

    `voltage`, `currents` and `slack_mva` have a row a phase, as if all three were like it.

    A column such as `vm_pu_a` is one phase's. Plain columns hold the total power, the mean voltage,
    phase a's angle, and the highest current or loading.
    """

    elements: Elements
    branches: Branches
    blank: dict[str, Columns]
    ports: Connections
    voltage: Array
    currents: Array
    port_mva: Array
    slack_mva: Array
    unbalance_pct: Array

    @cached_property
    def _phases(self) -> list[BalancedSolution]:
        """A balanced solution for each phase.

        A port between two phases takes from each in proportion to that phase's voltage.
        """
        ports, e, solutions = self.ports, self.elements, []
        parts = ACROSS[ports.across].T * self.voltage[:, ports.node]
        constant = ports.row == ports.constant_row
        for k, mva in enumerate(3 * self.port_mva * parts / parts.sum(axis=0)):
            state = self.voltage[k], self.currents[k], ports.by_row(mva), self.slack_mva[k]
            uneven = np.zeros(len(e.dead), dtype=complex)
            np.add.at(uneven, ports.bus[constant], (mva - self.port_mva)[constant])
            solutions.append(
                BalancedSolution(e, self.branches, self.blank, *state, np.zeros(0), uneven)
            )
        return solutions

    def of_phase(self, phase: int) -> Results:
        return lambda table, column: self._phases[phase].result(table, column)

    def _make(self, name: str) -> Columns:
        columns: Columns = {}
        for column in self._phases[0].table(name):
            values = np.array([phase.result(name, column) for phase in self._phases])
            if column.endswith(("_mw", "_mvar")):
                values, columns[column] = values / 3, values.mean(axis=0)
            elif column.startswith("v"):
                columns[column] = values.mean(axis=0) if "vm" in column else values[0]
            else:
                columns[column] = values.max(axis=0)
            columns |= {f"{column}_{p}": row for p, row in zip(PHASES, values, strict=True)}
            if (name, column) == ("bus", "vm_pu"):
                furthest = np.nan_to_num(np.abs(values - 1)).argmax(axis=0)
                columns["vm_worst_pu"] = furthest.choose(values)
                columns["unbalance_percent"] = self.unbalance_pct
        return columns
