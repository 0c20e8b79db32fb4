"""The watched limits' stress as a straight line in the units' power, for the guard's trials.

The guard asks for several power flows in each interval, which on a large feeder is most of the
time. So in a spell it is answered from a flow nearby, and each terminal's slope. That only chooses
the cuts: full power flows judge the spell, and no plain run uses it.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from ...common.arrays import Array
from ...grid.engines.interface import DEMAND_FIELDS, Demand
from ...simulation.running_feeder import RunningFeeder
from .screening import UnitsMw

CAUTION = 0.001
"""The stress that is added to the line's, so that its error seldom takes a step past a limit."""
_REACH = 0.02  # of stress
_UNITS_A_PHASE = 10  # whose power is spread over its terminals, to find their mean slope
_SCATTER_FLOWS, _ALIKE = 6, 0.2  # slopes are alike if they scatter by this much of the steepest
_SAME_MVA, _KEPT_STEPS = 1e-9, 300


def slopes_of(feeder: RunningFeeder, step: int, bus_p_mw: list[Array], used: Array) -> Array | None:
    """`(watched limits, terminals)`: the stress that a MW adds, at the terminals that are `used`.

    Where all terminals of a phase have nearly the same, as on a substation's transformer, they get
    their mean. Otherwise each costs a power flow. None if a flow fails.
    """
    network, members = feeder.network, feeder.network.members
    unit_mw = np.mean([member.keys.rated_kw for member in members]) / 1000
    per_mw = np.average([m.per_mw for m in members], axis=0, weights=[m.units for m in members])
    on_buses, watched = network.on_buses(enumerate(bus_p_mw)), network.limits.watched
    flows = deque([feeder.solve(step, bus_p_mw)], 2)

    def rise(terminals: Array, units: Array | float) -> Array:
        """Since the last flow. The change stays, so a load that jumps spoils only one answer."""
        on_buses[:, terminals] += per_mw[:, None] * units * unit_mw
        flows.append(feeder.engine.solve(feeder.demand(step, on_buses), step, control=False))
        before, after = (np.maximum(network.limits.of(flow)[watched], -10) for flow in flows)
        return np.where(all(flow.converged for flow in flows), (after - before) / unit_mw, np.nan)

    phase, rng = np.arange(len(used)) % network.phases, np.random.default_rng(0)
    slopes, scatter = np.zeros((watched.sum(), len(used))), np.zeros(watched.sum())
    for terminals in (np.flatnonzero(used & (phase == p)) for p in np.unique(phase[used])):
        each = min(_UNITS_A_PHASE / len(terminals), 1)
        mean = (rise(terminals, -each) - rise(terminals, each)) / (-2 * each * len(terminals))
        slopes[:, terminals], unexplained = mean[:, None], []
        for _ in range(_SCATTER_FLOWS):
            signs = rng.permutation(np.resize([1, -1], len(terminals)))
            rise(terminals, -signs)  # from the opposite, so that added losses cancel
            unexplained.append(rise(terminals, 2 * signs) / 2 - mean * signs.sum())
            rise(terminals, -signs)
        scatter = np.maximum(scatter, np.mean(np.square(unexplained), axis=0) / len(terminals))
    if (np.sqrt(scatter) > _ALIKE * np.abs(slopes).max(axis=1)).any():
        for k, terminal in enumerate(np.flatnonzero(used)):
            slopes[:, terminal] = rise(np.array([terminal]), sign := (-1) ** k) * sign
    return None if np.isnan(slopes).any() else slopes


class Linearised:
    """One spell's feeder, near its flows with no control.

    `solved(step)` has the watched limits' stress with the power that `units` gives, or is None.
    """

    def __init__(
        self,
        feeder: RunningFeeder,
        units: UnitsMw,
        solved: Callable[[int], Array | None],
        slopes: Callable[[], Array | None],
    ) -> None:
        self._feeder, self._units, self._solved, self._slopes = feeder, units, solved, slopes
        self._known: dict[int, list[tuple[Demand, Array]]] = {}  # by step, the last used first

    def stress(self, step: int, demand: Demand, may_solve: bool) -> Array | None:
        """Each limit's stress, or None where only a power flow can tell.

        The line bends, as where another winding becomes the most loaded. So if it `may_solve`, it
        starts from the step's nearest flow, and solves one more if all are out of reach. Otherwise
        it starts where the last answer did, so that the difference between the two is a slope.
        """
        known = self._known_in(step)
        if not known or not _same_own_power(demand, known[0][0]):
            return None
        if (slopes := self._slopes()) is None:
            return None

        def change(since: tuple[Demand, Array]) -> Array:
            return slopes @ (demand.bus - since[0].bus).real

        if may_solve:
            known.sort(key=lambda flow: np.abs(change(flow)).max())
        limits = self._feeder.network.limits
        watched = known[0][1] + (changed := change(known[0]))
        if may_solve and watched.max() > -_REACH and np.abs(changed).max() > _REACH:
            if not (flow := self._feeder.engine.solve(demand, step)).converged:
                return None
            known.insert(0, (demand, watched := limits.of(flow)[limits.watched]))
        stress = np.full(len(limits.levels), -np.inf)
        stress[limits.watched] = watched + CAUTION
        return stress

    def _known_in(self, step: int) -> list[tuple[Demand, Array]]:
        """A step's flows, each with its watched stress. At first, the one with no control."""
        network = self._feeder.network
        if step not in self._known and step < network.steps:
            usual = self._feeder.demand(step, network.on_buses(enumerate(self._units(step))))
            self._known[step] = [] if (stress := self._solved(step)) is None else [(usual, stress)]
            self._known.pop(step - _KEPT_STEPS, None)
        return self._known.get(step, [])


def _same_own_power(one: Demand, other: Demand) -> bool:
    """A forecast of the feeder's own power may differ from the true one."""
    pairs = ((getattr(one, name), getattr(other, name)) for name in DEMAND_FIELDS.values())
    return all(a is b or np.abs(a - b).max(initial=0) < _SAME_MVA for a, b in pairs)
