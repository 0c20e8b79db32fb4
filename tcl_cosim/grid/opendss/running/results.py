"""A solved circuit as the columns of pandapower's `res_` tables, as `PhaseSolution` has them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....common.arrays import Array
from ...engines.interface import BRANCH_TABLES
from ...phases import PHASES
from ...sources.nets import Net
from ..survey.tables import by_name
from .instance import Instance

_SIGNS = {"load": 1, "sgen": -1, "ext_grid": -1}


@dataclass
class Solved:
    """Holds until the instance solves again. Our loads at the terminals `ours` draw `drawn`."""

    net: Net
    instance: Instance
    voltage_pu: Array
    unbalance_pct: Array
    ours: Array
    drawn: Array
    _tables: dict[str, dict[str, Array]] = field(default_factory=dict)

    def result(self, table: str, column: str) -> Array:
        if table not in self._tables:
            self._tables[table] = self._table(table)
        return self._tables[table][column]

    def _table(self, table: str) -> dict[str, Array]:
        if table in _SIGNS:
            return _powers(_SIGNS[table] * self._drawn_by(table))
        if table == "bus":
            return self._buses()
        meters, sizes = self.instance.meters, [len(self.net[own]) for own in BRANCH_TABLES]
        first = sum(sizes[: BRANCH_TABLES.index(table)])
        rows = slice(first, first + len(self.net[table]))
        columns = {"loading_percent": meters.loading_pct(), "i_ka": meters.currents() / 1000}
        by_phase = {name: values.reshape(-1, 3)[rows] for name, values in columns.items()}
        highest = (
            _phased(name, own, np.fmax.reduce(own, axis=1)) for name, own in by_phase.items()
        )
        return {name: values for own in highest for name, values in own.items()}

    def _drawn_by(self, table: str) -> Array:
        if table not in self.instance.elements:
            self.instance.elements[table] = by_name(self.instance.circuit, self.net, table)
        return np.array([_by_phase(own) for own in self.instance.elements[table]]).reshape(-1, 3)

    def _buses(self) -> dict[str, Array]:
        net, voltage = self.net, self.voltage_pu.reshape(-1, 3)
        mva = np.zeros(voltage.shape, dtype=complex)
        mva.reshape(-1)[self.ours] = self.drawn
        for table in _SIGNS:
            np.add.at(mva, net.bus.index.get_indexer(net[table].bus), self._drawn_by(table))
        vm_pu, va_degree, rows = np.abs(voltage), np.angle(voltage, deg=True), np.arange(len(mva))
        furthest = np.nan_to_num(np.abs(vm_pu - 1), nan=-1).argmax(axis=1)
        return {
            **_powers(mva),
            **_phased("vm_pu", vm_pu, vm_pu[rows, furthest]),
            **_phased("va_degree", va_degree, va_degree[rows, np.isnan(vm_pu).argmin(axis=1)]),
            "vm_worst_pu": vm_pu[rows, furthest],
            "unbalance_percent": self.unbalance_pct,
        }


def _by_phase(element: Any) -> Array:
    """MVA into its first terminal. What a neutral brings counts with the first phase."""
    count = element.NumConductors()
    nodes, kva = element.NodeOrder()[:count], element.Powers()[:count]
    phase = np.where((nodes >= 1) & (nodes <= 3), nodes, min(max(nodes[0], 1), 3)) - 1
    return (np.bincount(phase, kva.real, 3) + 1j * np.bincount(phase, kva.imag, 3)) / 1000


def _powers(mva: Array) -> dict[str, Array]:
    total = mva.sum(axis=1)
    return _phased("p_mw", mva.real, total.real) | _phased("q_mvar", mva.imag, total.imag)


def _phased(name: str, by_phase: Array, whole: Array) -> dict[str, Array]:
    return {name: whole} | {f"{name}_{p}": own for p, own in zip(PHASES, by_phase.T, strict=True)}
