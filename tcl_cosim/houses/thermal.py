"""The `thermal` model: a plan over states that houses really have, followed by real units.

A state is (group of similar houses, stage, temperature bin). A choice is the next stage.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ..basics.arrays import Array
from ..basics.randomness import Streams
from ..basics.result_cache import ResultCache
from ..policies.planning import Drift, Plan
from ..timeline.clock import DAY_S
from .drift import Groups, ThermalDrift
from .fleet import Fleet
from .keys import Houses
from .model import IN_STEP, Delivery, Steering, Tables
from .obedience import Occupants, Overrides
from .physics import Conditions, Surroundings, heat_and_power, most_power, steady_load_kw
from .thermostat import DISCOMFORT_MARGIN_C, Bins, observe

_BUSY = {"cooling": Conditions(36, 600, 24), "heating": Conditions(-5, 0, 21)}
_ALL = slice(None)
_WARM_FLEETS = ResultCache[tuple[Array, Array]](4)  # every policy starts from the same
_FRESH = ResultCache[Array](2)  # and is judged on the same


class ThermalModel:
    def __init__(
        self,
        houses: Houses,
        bus_of_unit: Array,
        buses: int,
        streams: Streams,
        surroundings: Surroundings,
        steering: Steering = IN_STEP,
    ) -> None:
        self.fleet = fleet = Fleet(houses, len(bus_of_unit), streams)
        self._houses, self._streams = houses, streams
        self._bins = Bins(houses, steering.reach_c + np.ptp(houses.setpoints_c))
        self._rated_mw = fleet.rated_kw / 1000
        self.interval_s = houses.decision_s
        self.rated_mw = float(self._rated_mw.sum())
        self.most_mw = self.rated_mw * most_power(houses)
        self.bus_share = np.bincount(bus_of_unit, minlength=buses) / len(bus_of_unit)
        self.bus_rated_mw2 = np.bincount(bus_of_unit, self._rated_mw**2, buses)

        group, self.turns = _similar_houses(fleet), steering.turns
        turn = (streams.spread("turns", len(group)) * self.turns).astype(np.intp)
        pair = group * self.turns + turn
        present = np.bincount(pair) > 0
        group, per_group = (present.cumsum() - 1)[pair], houses.stages * len(self._bins)
        self._group, self._count = group, int(present.sum())
        self.turn_of_state = np.repeat(np.flatnonzero(present) % self.turns, per_group)
        delay = steering.delays(streams, len(group), self.interval_s)
        self.delay_share = np.bincount(delay) / len(delay)
        self._first_state = (delay * self._count + group) * per_group
        share, response = np.bincount(group) / len(group), fleet.response.each(self._group_means)
        self._groups = Groups(share, response, self._bins.centres_c, fleet.noise_c)
        self._state_mw = np.repeat(np.bincount(group, self._rated_mw) / share, per_group)

        usual = self.thermostat(0)
        self.default_tables = np.broadcast_to(usual, (len(self.delay_share), *usual.shape))
        self._occupants: Occupants | None = None
        self._warm_up(surroundings)
        self._total_c = fleet.excess_c.sum()
        self._to_buses = [_summing(bus_of_unit[b], self._rated_mw[b], buses) for b in fleet.blocks]
        if not (obedience := steering.obedience).whole:
            people = houses, self._bins, streams, len(group), steering.day_at
            self._occupants = Occupants(obedience, *people)

    @property
    def observations(self) -> Array:
        """Made anew each time, as they are large."""
        return np.tile(self._observed(0), (1, self._count, 1))

    @property
    def overrode(self) -> float:
        return float(self._occupants.ever.mean()) if self._occupants else 0.0

    @property
    def stored_heat_mwh(self) -> float:
        houses, fleet = self._houses, self.fleet
        kwh_per_c = np.array([houses.capacitance_kwh_per_c, houses.mass_kwh_per_c])[: houses.nodes]
        return float(kwh_per_c @ fleet.nodes_c @ fleet.size / 1000)

    def _group_means(self, values: Array) -> Array:
        """Weighting by heat capacity gives each group exactly its units' energy balance."""
        size, rows = self.fleet.size, values.reshape(-1, values.shape[-1])
        totals = np.array([np.bincount(self._group, size * row) for row in rows])
        return totals.reshape(*values.shape[:-1], -1) / np.bincount(self._group, size)

    def _observed(self, shift_c: float) -> Array:
        houses, rng = self._houses, self._streams.generator("observed")
        return observe(houses, self._bins, houses.observation_count, rng, shift_c)

    def thermostat(self, shift_c: float) -> Array:
        """The mean default table, with the setpoint moved so that the unit is needed less."""
        return np.tile(self._observed(shift_c).mean(axis=0), (self._count, 1))

    def _warm_up(self, surroundings: Surroundings) -> None:
        count = round(self._houses.warmup_hours * 3600 / self.interval_s)
        start_s = -count * self.interval_s
        conditions = surroundings.sample(start_s, self.interval_s, count + 1)
        first = conditions.at(0)
        if self._houses.nodes == 2:  # such a house remembers the day, not the moment
            day = surroundings.sample(start_s - DAY_S, 3600, 24).each(np.mean)
            first = first._replace(t_amb_c=day.t_amb_c, sun_w_m2=day.sun_w_m2)
        fleet = self.fleet

        def warmed() -> tuple[Array, Array]:
            fleet.scatter(first)
            for t in range(count):
                fleet.step(self._choose(self.default_tables), conditions.at(t))
            return fleet.nodes_c, fleet.stage

        fleet_key = self._houses, self._streams, len(fleet.stage), self._bins.centres_c
        nodes_c, stage = _WARM_FLEETS.get(warmed, *fleet_key, *first, *conditions)
        fleet.nodes_c, fleet.stage, fleet.interval = nodes_c.copy(), stage, count

    def _states(self, block: slice = _ALL) -> Array:
        """Each unit's place in a flat array of `(delays, states)`."""
        states = self._bins.of(self.fleet.excess_c[block])
        states += self._first_state[block]
        states += self.fleet.stage[block] * len(self._bins)
        return states

    def _cohort_states(self, block: slice = _ALL) -> Array:
        """The same, with two more rows: for the offline, and for the overridden."""
        states, (delays, size, _) = self._states(block), self.default_tables.shape
        if people := self._occupants:
            for row, among in enumerate((people.offline[block], people.overridden[block]), delays):
                states[among] = states[among] % size + row * size
        return states

    def _choose(self, tables: Tables) -> Array:
        rows = list(tables)
        if self._occupants:
            rows += self.default_tables[0], np.tile(self._occupants.table, (self._count, 1))
        chance, with_backup = np.concatenate([own[:, 1] for own in rows]), self._houses.stages > 2
        if with_backup:
            backup = np.concatenate([own[:, 2] for own in rows])
            chance, stage_if_on = chance + backup, 1 + (backup > 0)
        stage, lots = np.empty_like(self.fleet.stage), self.fleet.lots()
        for block in self.fleet.blocks:
            states = self._cohort_states(block)
            on = lots[block] < chance.take(states)
            stage[block] = on * stage_if_on.take(states) if with_backup else on
        return stage

    def fresh_observations(self, count: int) -> Array:
        houses, bins, streams = self._houses, self._bins, self._streams
        observed = partial(observe, houses, bins, count, streams.generator("fresh"))
        return _FRESH.get(observed, houses, bins.centres_c, count, streams)

    def distribution(self) -> Array:
        counts = np.bincount(self._states(), minlength=self.default_tables[..., 0].size)
        return counts.reshape(len(self.delay_share), -1) / len(self._rated_mw)

    def cohorts(self) -> tuple[Array, Overrides | None]:
        delays, size, _ = self.default_tables.shape
        counts = np.bincount(self._cohort_states(), minlength=(delays + 2) * size)
        people = self._occupants
        overrides = people.expected(size // len(self._bins)) if people else None
        return counts.reshape(-1, size) / len(self._rated_mw), overrides

    def dynamics(self, start_s: float, conditions: Conditions) -> tuple[Array, Drift]:
        houses, response = self._houses, self._groups.response
        heat, power = heat_and_power(houses, conditions.t_amb_c)
        idle_c = response.idle_c(houses, conditions.each(lambda values: values[:, None, None]))
        added_c = idle_c[..., None] - response.per_rating[..., None] * heat[:, None, None]
        # Until a plan says otherwise, the mass stays as warm as it is.
        moved_c = houses.sign * np.append(0, conditions.move_c.cumsum())
        mass_c = self._group_means(self.fleet.nodes_c)[-1] - moved_c[:, None]
        power_mw = (power[..., None] * self._state_mw).swapaxes(1, 2)
        return power_mw, ThermalDrift(self._groups, added_c, mass_c)

    def switching_variance(self, plan: Plan, power_mw: Array) -> Array:
        share = self._groups.share
        occupancy = plan.distribution[:-1, :, None] * plan.transitions
        stages = occupancy.reshape(len(occupancy), self._count, -1, occupancy.shape[2]).sum(axis=2)
        power = power_mw[:, 0] / self._state_mw[0]
        mean, square = (np.einsum("tga,ta->tg", stages, power**n) / share for n in (1, 2))
        return np.maximum(square - mean**2, 0) @ share

    def advance(self, tables: Tables, start_s: float, now: Conditions, cap_mw: float) -> Delivery:
        if people := self._occupants:
            people.decide(self.fleet.excess_c, start_s)
        houses, fleet, stage = self._houses, self.fleet, self._choose(tables)
        power = heat_and_power(houses, now.t_amb_c)[1]
        if cap_mw < self.rated_mw * power[-1]:
            self._shed(stage, self._rated_mw * power.take(stage), cap_mw)
        before, before_c = fleet.stage, self._total_c
        fleet.step(stage, now)
        moved_c = houses.sign * now.move_c  # the interval is judged by its own setpoint
        edge_c = houses.deadband_c + DISCOMFORT_MARGIN_C
        bus_p_mw, starts, self._total_c = np.zeros(len(self.bus_share)), 0, 0.0
        beyond_c, short_c, squares, worst_c = 0.0, 0.0, 0.0, -np.inf
        for block, to_buses in zip(fleet.blocks, self._to_buses, strict=True):
            own, excess_c = stage[block], fleet.excess_c[block]
            bus_p_mw += to_buses(power.take(own))
            starts += int(np.count_nonzero((own > 0) > (before[block] > 0))) if power[1] else 0
            self._total_c += np.add.reduce(excess_c)
            felt_c = excess_c + moved_c if moved_c else excess_c
            beyond_c += np.add.reduce(felt_c[felt_c > edge_c] - edge_c)
            short_c += np.add.reduce(-edge_c - felt_c[felt_c < -edge_c])
            squares += np.einsum("u,u->", felt_c, felt_c)
            worst_c = max(worst_c, felt_c.max())
        mean_c = ((before_c + self._total_c) / len(stage) + moved_c) / 2
        out = people.overridden if people else None
        return Delivery(
            bus_p_mw=bus_p_mw,
            t_indoor_c=now.setpoint_c + houses.sign * mean_c,
            discomfort_k=beyond_c / len(stage),
            overconditioning_k=short_c / len(stage),
            deviation_k2=squares / len(stage),
            t_indoor_worst_c=now.setpoint_c + houses.sign * worst_c,
            starts=starts,
            overridden=0.0 if out is None else out.mean(),
            overridden_mw=0.0 if out is None else self._rated_mw[out] @ power.take(stage[out]),
        )

    def _shed(self, stage: Array, p_mw: Array, cap_mw: float) -> None:
        """Keep the least needed units off until the rest fit. Forced and disobeying units run."""
        if (excess_mw := p_mw.sum() - cap_mw) > 0:
            may = (stage > 0) & (self.fleet.excess_c < self._houses.comfort_c)
            if people := self._occupants:
                may &= ~(people.offline | people.overridden)
            free = np.flatnonzero(may)
            free = free[np.argsort(self.fleet.excess_c[free])]
            stage[free[: p_mw[free].cumsum().searchsorted(excess_mw) + 1]] = 0


def _summing(bus_of_unit: Array, rated_mw: Array, buses: int) -> Callable[[Array], Array]:
    """From each unit's share of its rating to the MW at each bus."""
    places = bus_of_unit, np.arange(len(rated_mw))
    return sparse.csr_array((rated_mw, places), (buses, len(rated_mw))).dot


def _similar_houses(fleet: Fleet) -> Array:
    """One of six groups for each unit.

    With one node they are thirds by duty cycle, each cut in two by speed of cycling. With a mass,
    what matters is which units run flat out, so they are sixths by duty cycle.
    """
    houses, units = fleet.houses, len(fleet.stage)
    group = np.zeros(units, dtype=np.intp)
    if houses.parameter_spread == 0 or units < 6:
        return group
    load_kw = steady_load_kw(houses, _BUSY[houses.mode], fleet.resistance)
    duty, speed = load_kw / fleet.rated_kw, load_kw * fleet.response.per_gain_kw[0]
    within = speed if houses.nodes == 1 else duty
    for index, third in enumerate(np.array_split(np.argsort(-duty), 3)):
        low, high = np.array_split(third[np.argsort(within[third])], 2)
        group[low], group[high] = 2 * index, 2 * index + 1
    return group
