"""A fast power flow: fixed-point (Z-bus) iteration on pandapower's own admittance matrix.

With the slack voltages fixed, v = v₀ − Z·conj(s/v). The matrix is factorised once, and each step
starts from the last solution. On small feeders Z is kept dense, and only for the nodes with load.
"""

from collections.abc import Callable
from copy import copy
from math import sqrt

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...arrays import Array
from ..sources.nets import Net
from .interface import POWER_TABLES, Demand, Flow, nominal_power
from .matrices import Matrices
from .runpp import PandapowerEngine

_MAX_ITERATIONS = 100


class FastEngine:
    name = "fast"

    def __init__(self, net: Net, attached: Array, tolerance_pu: float = 1e-8) -> None:
        self._net, self._attached, self._tolerance = net, attached, tolerance_pu
        self._m = m = Matrices(net, attached)
        self._nominal = [nominal_power(net, kind) for kind in POWER_TABLES]
        free = np.setdiff1d(np.arange(len(m.fixed)), m.slack)
        inner = m.admittance[free]
        factor = splu(
            sparse.csc_array(inner[:, free]),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.1,
            relax=1,
            options={"SymmetricMode": True},
        )
        self._unloaded = m.voltage.copy()
        self._unloaded[free] = -factor.solve(inner[:, m.slack] @ m.voltage[m.slack])

        loaded = np.flatnonzero((np.diff(m.gather.indptr) > 0)[free] | (m.fixed[free] != 0))
        self._drop: Callable[[Array], Array] = factor.solve
        self._spread: Array | None = None
        # A dense product beats the sparse solve while it has under about 100 entries a node.
        if len(loaded) ** 2 < 100 * len(free) + 5000 and len(loaded) * len(free) < 500_000:
            self._spread = np.zeros((len(m.fixed), len(loaded)), dtype=complex)
            unit = np.zeros((len(free), len(loaded)), dtype=complex)
            unit[loaded, np.arange(len(loaded))] = 1
            self._spread[free] = factor.solve(unit)
            free = free[loaded]
            self._drop = self._spread[free].dot
        self._nodes = free
        order = np.append(free, m.slack)
        self._gather, self._fixed = _compact(m.gather[order]), m.fixed[order]
        self._currents = _compact(m.currents)
        self._start = self._guess = self._unloaded[free]
        self._fallback: PandapowerEngine | None = None
        self._fell_back = False

    def fresh(self) -> "FastEngine":
        twin = copy(self)
        twin._guess, twin._fallback = self._start, None  # noqa: SLF001
        return twin

    def solve(self, demand: Demand, step: int = 0, control: bool = True) -> Flow:
        m, (load, sgen, storage) = self._m, self._nominal
        self._powers = np.concatenate(
            [
                load if demand.load is None else demand.load,
                sgen if demand.sgen is None else demand.sgen,
                storage if demand.storage is None else demand.storage,
                demand.bus if demand.bus_generation is None else demand.bus - demand.bus_generation,
            ]
        )
        drawn = self._gather @ self._powers + self._fixed
        current = self._iterate(drawn[: len(self._nodes)])
        self._fell_back = current is None
        if current is None:
            # Whether a solution exists is pandapower's to say.
            self._fallback = self._fallback or PandapowerEngine(self._net, self._attached)
            return self._fallback.solve(demand)

        if self._spread is None:
            voltage = self._unloaded.copy()
            voltage[self._nodes] = self._guess
        else:
            voltage = self._unloaded - self._spread @ current
        currents = self._currents @ voltage
        self._voltage, self._ka = voltage, np.abs(currents)
        magnitude = np.abs(voltage)
        into_net = m.slack_voltage * currents[m.ends :].conj()
        self._supplied = (into_net + drawn[len(self._nodes) :]) * m.base_mva
        lost = into_net.sum().real - np.vdot(current, self._guess).real
        if m.conductance is not None:
            lost -= m.conductance @ magnitude**2
        return Flow(
            magnitude[m.node_of_bus] + m.dead,
            m.loading_pct(self._ka),
            lost * m.base_mva,
            self._supplied.sum().real,
        )

    def _iterate(self, drawn: Array) -> Array | None:
        """The currents that the nodes draw. The last voltages are kept only if they converged."""
        voltage, last = self._guess, 0.0
        for _ in range(_MAX_ITERATIONS):
            current = (drawn / voltage).conj()
            updated = self._start - self._drop(current)
            difference = updated - voltage
            voltage, change = updated, sqrt(np.vdot(difference, difference).real)
            # Steps that shrink by r leave an error of change·r/(1 − r).
            if change < 1e-14 or change * change < self._tolerance * (last - change):
                self._guess = voltage
                return current
            if not change < 1e3:
                break
            last = change
        return None

    def result(self, table: str, column: str) -> Array:
        if self._fell_back and self._fallback:
            return self._fallback.result(table, column)
        m, voltage = self._m, self._voltage[self._m.node_of_bus]
        if column == "vm_pu":
            return np.abs(voltage) + m.dead
        if column == "va_degree":
            return np.angle(voltage, deg=True) + m.dead
        if column == "i_ka":
            return m.line_ka(self._ka)
        if column == "loading_percent":
            return m.loading_pct(self._ka)[m.branch_rows[table]]
        supplied = m.ext_grid_share @ self._supplied
        if table == "ext_grid":
            power = supplied
        elif table == "bus":
            power = m.bus_power(self._powers, supplied, np.abs(voltage))
        else:
            power = (self._powers * m.served)[m.element_rows[table]]
        return power.real if column == "p_mw" else power.imag


def _compact(matrix: sparse.csr_array) -> Array | sparse.csr_array:
    """Small products are quicker dense."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] < 6000 else matrix
