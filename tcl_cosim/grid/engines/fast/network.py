"""The factorised admittance matrix of one state of a net, and the iteration that solves it.

That is the fixed-point (Z-bus) one: with the slack voltages fixed, v = v₀ − Z·conj(s/v).
"""

from collections.abc import Callable
from math import sqrt

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ....common.arrays import Array
from ..voltage_dependence import at_voltage
from .branches import Branches
from .elements import Elements

_MAX_ITERATIONS = 100


class FactorisedNetwork:
    """The admittance matrix of one state of a net, factorised.

    `drop` takes the currents drawn at `nodes` to the fall of their voltages: it applies Z.

    If `lasting`, a small feeder's Z is kept dense, and only for the nodes with load. `currents`
    takes all voltages to the currents into the branches' ends, and then into the net at each slack.
    """

    def __init__(self, elements: Elements, branches: Branches, lasting: bool) -> None:
        self._slack, size = elements.slack, len(elements.fixed)
        everywhere, shape = np.arange(size), branches.stamps.shape
        values = np.append(branches.stamps, elements.shunt)
        rows = np.append(np.broadcast_to(branches.nodes[:, None], shape), everywhere)
        columns = np.append(np.broadcast_to(branches.nodes, shape), everywhere)
        is_slack = np.zeros(size, dtype=bool)
        is_slack[self._slack] = True
        self._free = free = np.flatnonzero(~is_slack)
        place = np.empty(size, dtype=int)
        place[free], place[self._slack] = np.arange(len(free)), np.arange(len(self._slack))

        inner, fed = ~is_slack[rows] & ~is_slack[columns], ~is_slack[rows] & is_slack[columns]
        self._factor = factorised(
            sparse.csc_array(
                (values[inner], (place[rows[inner]], place[columns[inner]])), (len(free),) * 2
            )
        )
        self._feeding = values[fed], place[rows[fed]], place[columns[fed]]
        self.ends, at_slack = branches.nodes.size, is_slack[rows]
        into = np.broadcast_to(np.arange(self.ends).reshape(2, 1, -1), shape)
        entries = (
            np.append(branches.stamps, values[at_slack]),
            (
                np.append(into, self.ends + place[rows[at_slack]]),
                np.append(columns[: branches.stamps.size], columns[at_slack]),
            ),
        )
        self.currents = compact(sparse.csr_array(entries, (self.ends + len(self._slack), size)))

        loaded = free[(np.diff(elements.gather.indptr) > 0)[free] | (elements.fixed[free] != 0)]
        self.drop: Callable[[Array], Array] = self._factor.solve
        self.nodes, self.spread = free, None
        # A dense product beats the sparse solve while it has under about 100 entries a node.
        small = len(loaded) ** 2 < 100 * len(free) + 5000 and len(loaded) * len(free) < 500_000
        if lasting and small:
            self.spread = np.zeros((size, len(loaded)), dtype=complex)
            self.spread[free] = self._factor.solve((free[:, None] == loaded).astype(complex))
            self.nodes, self.drop = loaded, self.spread[loaded].dot
        self.size_bytes = 2000 * size + (0 if self.spread is None else 2 * self.spread.nbytes)

    def unloaded(self, slack_voltage: Array) -> Array:
        """Every node's voltage when nothing draws current."""
        values, rows, columns = self._feeding
        fed = np.zeros(len(self._free), dtype=complex)
        np.add.at(fed, rows, values * slack_voltage[columns])
        voltage = np.empty(len(fed) + len(self._slack), dtype=complex)
        voltage[self._slack], voltage[self._free] = slack_voltage, -self._factor.solve(fed)
        return voltage


def factorised(admittance: sparse.sparray) -> SuperLU:
    return splu(
        sparse.csc_array(admittance),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.1,
        relax=1,
        options={"SymmetricMode": True},
    )


def compact(matrix: sparse.csr_array) -> Array | sparse.csr_array:
    """Small products are quicker dense."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] < 6000 else matrix


class HeldNodes:
    """The nodes whose voltage a generator holds. `at` has their places among the network's.

    Reactive power δq changes their voltages by X·δq, with X the reactances between them. So each
    round supplies X⁻¹ times the error, which is Newton's step but for the loads' response.
    """

    def __init__(self, network: FactorisedNetwork, held: Array, voltage: Array) -> None:
        self.at = network.nodes.searchsorted(held)
        self.impedance = network.drop((network.nodes[:, None] == held).astype(complex))
        phase = voltage[held] / np.abs(voltage[held])
        reactance = (phase.conj()[:, None] * self.impedance[self.at] / voltage[held].conj()).imag
        self.gain = np.linalg.inv(reactance)


class Iteration:
    """The fixed-point (Z-bus) iteration: with the slack voltages fixed, v = v₀ − Z·conj(s/v).

    It starts from its last solution: the `voltage` at the network's nodes, and the generators' `q`.

    All is per unit. `start` is v₀, and `held_pu` the voltages that the generators hold.
    """

    def __init__(
        self,
        drop: Callable[[Array], Array],
        held: HeldNodes | None,
        start: Array,
        held_pu: Array,
        tolerance: float,
    ) -> None:
        self._drop, self._held, self._held_pu = drop, held, held_pu
        self._start, self._tolerance = start, tolerance
        self.voltage, self.q = start, np.zeros(len(held_pu))

    def currents(self, drawn: Array, parts: Array | None) -> Array | None:
        """The currents that the nodes draw, or None if they do not converge."""
        voltage, q, held, last = self.voltage, self.q, self._held, 0.0
        for _ in range(_MAX_ITERATIONS):
            power = drawn if parts is None else at_voltage(drawn, parts, np.abs(voltage))
            current: Array = (power / voltage).conj()
            if held:
                per_q: Array = 1j / voltage[held.at].conj()
                current[held.at] += per_q * q
            updated = self._start - self._drop(current)
            if held:
                more = held.gain.dot(self._held_pu - np.abs(updated[held.at]))
                extra, q = per_q * more, q + more
                current[held.at] += extra
                updated -= held.impedance.dot(extra)
            difference = updated - voltage
            voltage, change = updated, sqrt(np.vdot(difference, difference).real)
            # Steps that shrink by r leave an error of change·r/(1 − r).
            if change < 1e-14 or change * change < self._tolerance * (last - change):
                self.voltage, self.q = voltage, q
                return current
            if not change < 1e3:
                break
            last = change
        return None
