"""The factorised admittance matrix of one state of a net."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ....basics.arrays import Array
from .branches import Branches
from .elements import Elements


class Network:
    """`drop` takes the currents drawn at `nodes` to the fall of their voltages: it applies Z.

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
