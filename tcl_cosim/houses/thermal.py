"""The `thermal` model: a plan over states that houses really have, followed by real units.

A state is (group of similar houses, running or not, temperature bin). A choice is off or on.
"""

import numpy as np

from ..arrays import Array
from ..policies.planning import Drift, Plan
from ..signals import Signal
from .drift import ThermalDrift
from .fleet import Fleet
from .keys import Houses
from .model import IN_STEP, Delivery, Steering
from .randomness import Streams
from .thermostat import Bins, observe

_DISCOMFORT_MARGIN_C = 0.5
# Three points with a normal distribution's first five moments.
_NOISE_POINTS = np.array([-np.sqrt(3), 0, np.sqrt(3)])
_NOISE_WEIGHTS = np.array([1, 4, 1]) / 6


class ThermalModel:
    def __init__(
        self,
        houses: Houses,
        bus_of_unit: Array,
        buses: int,
        streams: Streams,
        weather: Signal,
        steering: Steering = IN_STEP,
    ) -> None:
        self.fleet = fleet = Fleet(houses, len(bus_of_unit), streams)
        self._houses, self._streams, self._bus_of_unit = houses, streams, bus_of_unit
        self._bins = Bins(houses, steering.reach_c)
        self._rated_mw = fleet.rated_kw / 1000
        self.interval_s = houses.decision_s
        self.rated_mw = float(self._rated_mw.sum())
        self.bus_share = np.bincount(bus_of_unit, minlength=buses) / len(bus_of_unit)
        self.bus_rated_mw2 = np.bincount(bus_of_unit, self._rated_mw**2, buses)

        group, self.turns = _similar_houses(fleet), steering.turns
        turn = (streams.spread("turns", len(group)) * self.turns).astype(np.intp)
        pair = group * self.turns + turn
        present = np.bincount(pair) > 0
        group, self._groups = (present.cumsum() - 1)[pair], int(present.sum())
        self.turn_of_state = np.repeat(np.flatnonzero(present) % self.turns, 2 * len(self._bins))
        delay = steering.delays(streams, len(group), self.interval_s)
        self.delay_share = np.bincount(delay) / len(delay)
        self._first_state = (delay * self._groups + group) * 2 * len(self._bins)
        # Weighting by heat capacity gives each group exactly its units' energy balance.
        capacity = np.bincount(group, fleet.capacitance)
        self._leak = np.bincount(group, fleet.capacitance * fleet.leak) / capacity
        self._cooling_c = np.bincount(group, fleet.capacitance * fleet.cooling_c) / capacity
        self._group_share = np.bincount(group) / len(group)
        on_mw = np.bincount(group, self._rated_mw) / self._group_share
        self._power_mw = np.outer([0, 1], np.repeat(on_mw, 2 * len(self._bins))).T
        # Not functools.cache: caching a bound method would keep the fleet in a reference cycle.
        self._known_matrices: dict[int, Array] = {}

        self.observations = np.tile(self._observed(0), (1, self._groups, 1))
        self.default_tables = np.tile(self.thermostat(0), (len(self.delay_share), 1, 1))
        self._warm_up(weather)

    def _observed(self, shift_c: float) -> Array:
        houses, rng = self._houses, self._streams.generator("observed")
        return observe(houses, self._bins, houses.observation_count, rng, shift_c)

    def thermostat(self, shift_c: float) -> Array:
        """The mean default table, with the setpoint moved."""
        return np.tile(self._observed(shift_c).mean(axis=0), (self._groups, 1))

    def _warm_up(self, weather: Signal) -> None:
        count = round(self._houses.warmup_hours * 3600 / self.interval_s)
        temperatures = weather.sample(-count * self.interval_s, self.interval_s, count + 1)
        self.fleet.scatter(temperatures[0])
        for t_amb_c in temperatures[:count]:
            self.fleet.step(self._choose(self.default_tables), t_amb_c)

    def _states(self) -> Array:
        """Each unit's place in a flat array of `(delays, states)`."""
        running = self.fleet.on * len(self._bins)
        return self._first_state + running + self._bins.of(self.fleet.excess_c)

    def _choose(self, tables: Array) -> Array:
        return self.fleet.draw(tables[..., 1].take(self._states()))

    def fresh_observations(self, count: int) -> Array:
        return observe(self._houses, self._bins, count, self._streams.generator("fresh"))

    def distribution(self) -> Array:
        counts = np.bincount(self._states(), minlength=self.default_tables[..., 0].size)
        return counts.reshape(len(self.delay_share), -1) / len(self._rated_mw)

    def dynamics(self, start_s: float, t_amb_c: Array) -> tuple[Array, Drift]:
        power_mw = np.broadcast_to(self._power_mw, (len(t_amb_c), *self._power_mw.shape))
        return power_mw, ThermalDrift(self._matrices, t_amb_c)

    def _matrices(self, t_amb_c: int) -> Array:
        if t_amb_c not in self._known_matrices:
            self._known_matrices[t_amb_c] = self._drift_matrices(t_amb_c)
        return self._known_matrices[t_amb_c]

    def _drift_matrices(self, t_amb_c: int) -> Array:
        """Equation (24) between bins `(2 temperatures, groups, choices, bins, bins)`.

        The two are `t_amb_c` and one degree more. A landing point is shared between the two
        nearest bin centres, which keeps its mean.
        """
        centres, size = self._bins.centres_c, len(self._bins)
        lift = t_amb_c + np.arange(2)[:, None, None, None] - self._houses.setpoint_c
        cooling = self._cooling_c[:, None, None] * np.arange(2)[:, None]
        landing = centres + self._leak[:, None, None] * (lift - centres) - cooling
        noisy = landing.reshape(-1, 1) + self.fleet.noise_c * _NOISE_POINTS
        position = np.interp(noisy, centres, np.arange(size))
        below = np.minimum(position.astype(int), size - 2)
        cells = below + size * np.arange(len(noisy))[:, None]
        upper_share = position - below
        shares = np.stack([1 - upper_share, upper_share]) * _NOISE_WEIGHTS
        flat = np.bincount(
            np.stack([cells, cells + 1]).ravel(), shares.ravel(), landing.size * size
        )
        return flat.reshape(*landing.shape, size)

    def switching_variance(self, plan: Plan) -> Array:
        on = plan.distribution[:-1] * plan.transitions[..., 1]
        duty = on.reshape(len(on), self._groups, -1).sum(axis=2) / self._group_share
        return np.maximum(duty * (1 - duty), 0) @ self._group_share

    def advance(self, tables: Array, start_s: float, t_amb_c: float, cap_mw: float) -> Delivery:
        fleet, on = self.fleet, self._choose(tables)
        if cap_mw < self.rated_mw:
            self._shed(on, cap_mw)
        starts = np.count_nonzero(on > fleet.on)
        before_c = fleet.excess_c.sum()
        fleet.step(on, t_amb_c)
        too_warm = fleet.excess_c - (self._houses.deadband_c + _DISCOMFORT_MARGIN_C)
        return Delivery(
            bus_p_mw=np.bincount(self._bus_of_unit, self._rated_mw * on, len(self.bus_share)),
            t_indoor_c=self._houses.setpoint_c + (before_c + fleet.excess_c.sum()) / 2 / len(on),
            discomfort_k=np.maximum(too_warm, 0).sum() / len(on),
            starts=int(starts),
        )

    def _shed(self, on: Array, cap_mw: float) -> None:
        """Keep the coolest units off until the rest fit under the cap. Forced units still run."""
        excess_mw = self._rated_mw @ on - cap_mw
        if excess_mw > 0:
            free = np.flatnonzero(on & (self.fleet.excess_c < self._houses.comfort_c))
            free = free[np.argsort(self.fleet.excess_c[free])]
            on[free[: self._rated_mw[free].cumsum().searchsorted(excess_mw) + 1]] = False


def _similar_houses(fleet: Fleet) -> Array:
    """A group for each unit: thirds by duty cycle, each cut in two by speed of cycling."""
    units = len(fleet.on)
    if fleet.houses.parameter_spread == 0 or units < 6:
        return np.zeros(units, dtype=np.intp)
    group = np.empty(units, dtype=np.intp)
    for index, third in enumerate(np.array_split(np.argsort(fleet.cooling_c / fleet.leak), 3)):
        slow, fast = np.array_split(third[np.argsort(fleet.leak[third])], 2)
        group[slow], group[fast] = 2 * index, 2 * index + 1
    return group
