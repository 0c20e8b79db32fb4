"""Where a unit's choice leads under the `thermal` model."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array


class ThermalDrift:
    """D_t, interpolated between the matrices of the two nearest whole degrees outdoors.

    `matrices(n)` is `(2, groups, choices, bins, bins)`: the chance of going from one bin to another
    at n and at n + 1 °C. States are ordered (group, running, bin). A house keeps its group, and
    its choice is whether it runs next, so with M the interpolated matrix

        D_t((g, a, j) | (g, running, i), a) = M[g, a, i, j].
    """

    def __init__(self, matrices: Callable[[int], Array], t_amb_c: Array) -> None:
        whole = np.floor(t_amb_c)
        self._matrices = [matrices(int(degrees)) for degrees in whole]
        self._shares = np.column_stack([1 - (t_amb_c - whole), t_amb_c - whole])

    def expect(self, t: int, values: Array) -> Array:
        matrices = self._matrices[t]
        _, groups, _, size, _ = matrices.shape
        columns = values.reshape(groups, 2, size, -1)
        if columns.shape[-1] > 1:  # then mixing the matrices is less work than mixing the products
            mixed = self._shares[t] @ matrices.reshape(2, -1)
            after = mixed.reshape(matrices.shape[1:]) @ columns
        else:
            after = self._shares[t] @ (matrices @ columns).reshape(2, -1)
        after = after.reshape(groups, 2, 1, size, -1)
        # Where a choice leads does not depend on whether the unit was running.
        by_choice = after.swapaxes(0, 1).repeat(2, axis=2)
        return by_choice.reshape(2, *values.shape).swapaxes(0, 1)

    def push(self, t: int, occupancy: Array) -> Array:
        matrices = self._matrices[t]
        _, groups, _, size, _ = matrices.shape
        by_choice = occupancy.T.reshape(2, groups, 2, 1, size).sum(axis=2).swapaxes(0, 1)
        return self._shares[t] @ (by_choice @ matrices).reshape(2, -1)
