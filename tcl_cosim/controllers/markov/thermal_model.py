"""The Markov model of simulated houses: its states are real, so units can deliver its plans."""

from functools import partial

import numpy as np

from ...basics.arrays import Array
from ...basics.result_cache import ResultCache
from ...delivery.occupants import Occupants, Overrides
from ...delivery.simulated_homes import SimulatedHomes
from ...delivery.states import States
from ...delivery.thermostat import observe
from ...houses.physics import Conditions, heat_and_power
from ...policies.planning import Drift, Plan
from .drift import Groups, ThermalDrift
from .model import MarkovModel

_FRESH = ResultCache[Array](2)  # every policy is judged on the same observations


class ThermalModel(MarkovModel):
    """Each group of `states` is planned as one house, with its units' mean response."""

    homes: SimulatedHomes

    def __init__(self, homes: SimulatedHomes, states: States) -> None:
        super().__init__(homes, states.thermostat())
        self.states, fleet = states, homes.fleet
        share, response = np.bincount(states.group) / homes.units, fleet.response.each(self._means)
        self._groups = Groups(share, response, states.bins.centres_c, fleet.noise_c)
        self._state_mw = np.repeat(
            np.bincount(states.group, fleet.rated_mw) / share, states.per_group
        )

    def _means(self, values: Array) -> Array:
        """By group. Weighting by heat capacity gives each exactly its units' energy balance."""
        size, group = self.homes.fleet.size, self.states.group
        totals = np.array([np.bincount(group, size * row) for row in values.reshape(-1, len(size))])
        return totals.reshape(*values.shape[:-1], -1) / np.bincount(group, size)

    @property
    def observations(self) -> Array:
        """Made anew each time, as they are large."""
        return np.tile(self.states.observed(), (1, self.states.groups, 1))

    def fresh_observations(self, count: int) -> Array:
        houses, bins, streams = self.homes.houses, self.states.bins, self.homes.streams
        observed = partial(observe, houses, bins, count, streams.generator("fresh"))
        return _FRESH.get(observed, houses, bins.centres_c, count, streams)

    def distribution(self) -> Array:
        return self._shares(None)[:-2]

    def cohorts(self) -> tuple[Array, Overrides | None]:
        people, excess_c = self.homes.occupants, np.resize(self._groups.centres_c, self.states.size)
        return self._shares(people), people.expected(excess_c) if people else None

    def _shares(self, people: Occupants | None) -> Array:
        size, offset_c = self.states.size, np.broadcast_to(self.offset_c, self.homes.units)
        states = self.states.of(people, offset_c=offset_c)
        counts = np.bincount(states, minlength=(len(self.homes.sent) + 2) * size)
        return counts.reshape(-1, size) / self.homes.units

    def dynamics(self, start_s: float, conditions: Conditions) -> tuple[Array, Drift]:
        houses, response = self.homes.houses, self._groups.response
        conditions = conditions._replace(setpoint_c=conditions.setpoint_c + self.offset_c)
        heat, power = heat_and_power(houses, conditions.t_amb_c)
        idle_c = response.idle_c(houses, conditions.each(lambda values: values[:, None, None]))
        added_c = idle_c[..., None] - response.per_rating[..., None] * heat[:, None, None]
        # Until a plan says otherwise, the mass stays as warm as it is.
        moved_c = houses.sign * (np.append(0, conditions.move_c.cumsum()) + self.offset_c)
        mass_c = self._means(self.homes.fleet.nodes_c)[-1] - moved_c[:, None]
        power_mw = (power[..., None] * self._state_mw).swapaxes(1, 2)
        return power_mw, ThermalDrift(self._groups, added_c, mass_c)

    def planned_mw(self, plan: Plan, power_mw: Array) -> Array:
        return self.mean_mw(self._stage_shares(plan), power_mw)

    def switching_variance(self, plan: Plan, power_mw: Array) -> Array:
        return self.variance(self._stage_shares(plan), power_mw)

    def _stage_shares(self, plan: Plan) -> Array:
        """`(steps, groups, choices)`: the share of the units that make each choice."""
        by_group = len(plan.transitions), self.states.groups, self.states.per_group
        tables = plan.transitions.reshape(*by_group, -1).swapaxes(2, 3)
        return np.vecdot(tables, plan.distribution[:-1].reshape(by_group)[:, :, None])

    def mean_mw(self, stage_shares: Array, power_mw: Array) -> Array:
        return np.einsum("tga,tga->t", stage_shares, power_mw[:, :: self.states.per_group])

    def variance(self, stage_shares: Array, power_mw: Array) -> Array:
        share, power = self._groups.share, power_mw[:, 0] / self._state_mw[0]
        mean, square = (np.einsum("tga,ta->tg", stage_shares, power**n) / share for n in (1, 2))
        return np.maximum(square - mean**2, 0) @ share

    def needs_iterating(self, conditions: Conditions) -> bool:
        houses = self.homes.houses
        nonlinear = houses.nodes == 2 or houses.stages == 3 or conditions.move_c.any()
        return nonlinear or super().needs_iterating(conditions)
