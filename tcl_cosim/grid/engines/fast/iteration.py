"""The fixed-point (Z-bus) iteration: with the slack voltages fixed, v = v₀ − Z·conj(s/v)."""

from collections.abc import Callable
from math import sqrt

import numpy as np

from ....basics.arrays import Array
from ..voltage_dependence import at_voltage
from .network import Network

_MAX_ITERATIONS = 100


class HeldNodes:
    """The nodes whose voltage a generator holds. `at` has their places among the network's.

    Reactive power δq changes their voltages by X·δq, with X the reactances between them. So each
    round supplies X⁻¹ times the error, which is Newton's step but for the loads' response.
    """

    def __init__(self, network: Network, held: Array, voltage: Array) -> None:
        self.at = network.nodes.searchsorted(held)
        self.impedance = network.drop((network.nodes[:, None] == held).astype(complex))
        phase = voltage[held] / np.abs(voltage[held])
        reactance = (phase.conj()[:, None] * self.impedance[self.at] / voltage[held].conj()).imag
        self.gain = np.linalg.inv(reactance)


class Iteration:
    """Starts from its last solution: the `voltage` at the network's nodes, and the generators' `q`.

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
