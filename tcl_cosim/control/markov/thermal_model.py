"""The Markov model of simulated homes: its states are real, so units can deliver its plans."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...common.arrays import Array
from ...common.result_cache import ResultCache
from ...fleet.delivery.occupants import Occupants, Overrides
from ...fleet.delivery.simulated_homes import SimulatedHomes
from ...fleet.delivery.thermostat import States, true_days
from ...fleet.devices.conditions import Conditions
from ...fleet.devices.device import at_least_speed
from ..policies.planning import Plan
from .drift import Groups, Scatter, Sides, ThermalDrift
from .model import MarkovModel

_FRESH = ResultCache[Array](2)  # every policy is judged on the same observations


class ThermalModel(MarkovModel):
    """Simulated homes as a Markov model. Each group is one home, with its units' mean response.

    A variable unit is planned as one that runs flat out or rests, and it takes its chance of
    running as its speed. `changeover_c` gives the excess at which `auto` changes its side, for so
    many intervals from a time.
    """

    homes: SimulatedHomes

    def __init__(self, homes: SimulatedHomes, states: States) -> None:
        super().__init__(homes, states.thermostat())
        self.states, fleet = states, homes.fleet
        self._linear = linear = fleet.linear_model()
        share, response = np.bincount(states.group) / homes.units, linear.response.each(self._means)
        self._groups = Groups(share, response, states.bins.centres_c)
        self._group_mw = np.bincount(states.group, fleet.rated_mw) / share
        self.changeover_c: Callable[[float, int], Array] = lambda _, count: np.zeros(count)

    def _means(self, values: Array) -> Array:
        """Each group's mean, weighted by heat capacity to keep its units' energy balance."""
        size, group = self.homes.fleet.size, self.states.group
        totals = np.array([np.bincount(group, size * row) for row in values.reshape(-1, len(size))])
        return totals.reshape(*values.shape[:-1], -1) / np.bincount(group, size)

    @property
    def observations(self) -> Array:
        """All groups' observed days. They are large, so they are not kept."""
        return np.tile(self.states.observed(), (1, self.states.groups, 1))

    def fresh_observations(self, count: int) -> Array:
        device, bins, streams = self.homes.device, self.states.bins, self.homes.streams
        observed = partial(true_days, device, bins, count, streams.generator("fresh"))
        return _FRESH.get(observed, device, bins.centres_c, bins.widen_c, count, streams)

    def distribution(self) -> Array:
        return self._shares(None)[:-2]

    def cohorts(self) -> tuple[Array, Overrides | None]:
        people, excess_c = self.homes.occupants, np.resize(self._groups.centres_c, self.states.size)
        return self._shares(people), people.expected(excess_c) if people else None

    def _shares(self, people: Occupants | None) -> Array:
        size, fleet = self.states.size, self.homes.fleet
        excess_c = fleet.excess_c - fleet.device.sign * self.offset_c
        if widest_c := self.states.bins.widen_c:
            excess_c = excess_c + np.copysign(widest_c - fleet.widen_c, excess_c)
        states = self.states.of(people, excess_c)
        counts = np.bincount(states, minlength=(len(self.homes.sent) + 2) * size)
        return counts.reshape(-1, size) / self.homes.units

    def localised(self, conditions: Conditions) -> Conditions:
        """`(steps, groups)`, with each group's mean setpoint."""
        fleet = self.homes.fleet
        return fleet.setpoints.of_groups(conditions, self.states.group, fleet.size)

    def dynamics(
        self, start_s: float, conditions: Conditions, least_speed: bool = False
    ) -> tuple[Array, ThermalDrift]:
        """The power and the drift. `least_speed` adds a stage for running at that speed."""
        device, response = self.homes.device, self._groups.response
        conditions = conditions._replace(setpoint_c=conditions.setpoint_c + self.offset_c)
        output = self._linear.output(conditions, self._means)
        if least_speed:
            output = np.insert(output, device.stages, at_least_speed(device, output), axis=-2)
        heat, power = output
        idle_c = self._linear.idle_c(response, conditions.each(lambda values: values[:, None]))
        added_c = idle_c[..., None, None] - response.per_rating[..., None, None] * heat[:, None]
        # Until a plan says otherwise, the mass stays as warm as it is.
        moved_c = np.pad(conditions.move_c.cumsum(axis=0), ((1, 0), (0, 0)))
        mass_c = self._means(self.homes.fleet.nodes_c)[-1] - device.sign * (moved_c + self.offset_c)
        changeover_c, gap_c = self.changeover_c(start_s, len(heat)), np.zeros(mass_c[1:].shape)
        if widest_c := self.states.bins.widen_c:
            inwards_c = (widest_c - conditions.widen_c)[:, None] * response.kept[:, 0]
            added_c += inwards_c[..., None, None] * [1, -1]
            gap_c += widest_c - conditions.next_widen_c
        jumps = self.homes.fleet.jumps(conditions, self._means)
        scatter = Scatter.of(self._linear.noise_c, jumps, self.states.groups)
        drift = ThermalDrift(self._groups, added_c, scatter, Sides(changeover_c, gap_c), mass_c)
        return self._power_mw(drift, power), drift

    def _power_mw(self, drift: ThermalDrift, power: Array) -> Array:
        """`(steps, states, choices)`, from `(steps, groups, choices, sides)` for each rated kW."""
        steps, _, choices, _ = power.shape
        power_mw = np.empty((steps, choices, *drift.shape))
        by_bin = drift.by_bin(power.swapaxes(1, 2), slice(None))[:, :, :, None]
        np.multiply(by_bin, self._group_mw[:, None, None], out=power_mw)
        return power_mw.reshape(steps, choices, -1).swapaxes(1, 2)

    def planned_mw(self, plan: Plan, power_mw: Array) -> Array:
        return self.mean_mw(*self._by_choice(plan, power_mw))

    def switching_variance(self, plan: Plan, power_mw: Array) -> Array:
        return self.variance(*self._by_choice(plan, power_mw))

    def _by_choice(self, plan: Plan, power_mw: Array) -> tuple[Array, Array]:
        """`(steps, groups, choices, sides)`: the share of the units that make each choice, and the
        whole ensemble's MW if all were that group's and did so.
        """
        steps, states, choices = plan.transitions.shape
        by_group = steps, self.states.groups, (size := states // self.states.groups)
        tables = plan.transitions.reshape(*by_group, choices).swapaxes(2, 3)
        present = plan.distribution[:-1].reshape(by_group)
        if not self.homes.device.auto:
            return np.vecdot(tables, present[:, :, None])[..., None], power_mw[:, ::size, :, None]
        # A state's side shows in its power, wherever that matters.
        heats = (power_mw[:, :size] == power_mw[:, :1]).all(axis=2)[:, None]
        shares = [np.vecdot(tables, (present * on)[:, :, None]) for on in (heats, ~heats)]
        ends_mw = power_mw[:, ::size], power_mw[:, size - 1 :: size]
        return np.stack(shares, axis=-1), np.stack(ends_mw, axis=-1)

    def mean_mw(self, shares: Array, group_mw: Array) -> Array:
        return np.einsum("tgas,tgas->t", shares, group_mw)

    def variance(self, shares: Array, group_mw: Array) -> Array:
        share, power = self._groups.share, group_mw / self._group_mw[:, None, None]
        mean, square = (np.einsum("tgas,tgas->tg", shares, power**n) / share for n in (1, 2))
        return np.maximum(square - mean**2, 0) @ share

    def as_planned(self) -> bool:
        departs = self.homes.device.variable or self.homes.fleet.setpoints.delays_backup
        return not departs and super().as_planned()

    def needs_iterating(self) -> bool:
        device, scheduled = self.homes.device, self.homes.fleet.setpoints.scheduled
        return device.nodes == 2 or device.stages == 3 or scheduled or super().needs_iterating()
