"""A solved flow, and pandapower's `res_` tables made from it."""

from dataclasses import dataclass

import numpy as np

from ....common.arrays import Array
from ..interface import BRANCH_SIDES, POWER_TABLES, Columns, ResultTables
from .elements import Branches, Elements

RESULT_TABLES = ("bus", "ext_grid", "gen", *POWER_TABLES, *BRANCH_SIDES)


@dataclass(slots=True)
class BalancedSolution(ResultTables):
    """A solved balanced flow, which gives pandapower's `res_` tables.

    `voltage` is by node and `currents` by branch end, per unit. The rest is in MVA and Mvar.

    `blank` is NaN where pandapower leaves a branch's result empty, and otherwise 0.
    """

    elements: Elements
    branches: Branches
    blank: dict[str, Columns]
    voltage: Array
    currents: Array
    powers: Array
    slack_mva: Array
    held_mvar: Array
    more_at_buses: Array | float = 0.0

    def _make(self, name: str) -> Columns:
        return self._branch(name) if name in BRANCH_SIDES else self._element(name)

    def _element(self, name: str) -> Columns:
        e, columns = self.elements, {}
        if name in POWER_TABLES:
            power = (self.powers * e.served)[e.rows[name]]
            return {"p_mw": power.real, "q_mvar": power.imag}
        supplied = np.zeros(len(self.voltage), dtype=complex)
        supplied[e.slack], supplied[e.held] = self.slack_mva, 1j * self.held_mvar
        by_source = e.source_power(supplied)
        if name == "bus":
            columns = _polar(self.voltage[e.node_of_bus] + e.dead)
            power = e.bus_power(self.powers, by_source, columns["vm_pu"]) + self.more_at_buses
        else:
            power = by_source[e.source_rows[name]]
        if name == "gen":
            power = power + (self.powers * e.served)[e.rows[name]]
            columns = _polar((self.voltage[e.source_node] * e.source_on)[e.source_rows[name]])
        return columns | {"p_mw": power.real, "q_mvar": power.imag}

    def _branch(self, name: str) -> Columns:
        b, blank, sides = self.branches, self.blank[name], BRANCH_SIDES[name]
        ends = np.array([b.ends[name, side] for side in sides])
        voltage, current = self.voltage[b.nodes.ravel()[ends]], self.currents[ends]
        power = voltage * current.conj() * self.elements.base_mva
        ka, lost = np.abs(current) * b.ka_per_pu[ends], power.sum(axis=0)
        by_side = {"p_{}_mw": power.real, "q_{}_mvar": power.imag, "i_{}_ka": ka}
        by_side |= {"vm_{}_pu": np.abs(voltage), "va_{}_degree": np.angle(voltage, deg=True)}
        columns = {
            form.format(side): row
            for form, rows in by_side.items()
            for side, row in zip(sides, rows, strict=True)
        }
        columns |= {"pl_mw": lost.real, "ql_mvar": lost.imag, "i_ka": np.maximum.reduce(ka)}
        if "loading_percent" in blank:
            pct = b.loading_pct(self.currents, np.abs(self.voltage))
            columns["loading_percent"] = pct[b.rows[name]]
        return {key: values + blank[key] for key, values in columns.items() if key in blank}


def _polar(voltage: Array) -> Columns:
    return {"vm_pu": np.abs(voltage), "va_degree": np.angle(voltage, deg=True)}
