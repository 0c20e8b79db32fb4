"""The `thermal` model's homes: each unit draws its own stage, and its house is simulated."""

from functools import cached_property
from typing import Any

import numpy as np

from ..basics.arrays import Array
from ..basics.result_cache import ResultCache
from ..houses.fleet import Fleet
from ..houses.meters import Meters, Readings
from ..houses.physics import Conditions, Surroundings, heat_and_power
from ..timeline.clock import DAY_S
from .homes import Command, FleetOptions, Homes
from .occupants import NO_OVERRIDES, Occupants
from .states import States

_WARM_FLEETS = ResultCache[tuple[Array, Array]](4)  # every policy starts from the same


class SimulatedHomes(Homes):
    def __init__(self, fleet: Fleet, options: FleetOptions, surroundings: Surroundings) -> None:
        super().__init__(fleet, options, fleet.houses.decision_s)
        self.fleet, self.states = fleet, States(fleet, self.delay)
        self.bus_rated_mw2 = np.bincount(options.bus_of_unit, fleet.rated_mw**2, options.buses)
        self._thermostat = self.states.thermostat()
        self.occupants: Occupants | None = None
        self._warm_up(surroundings)
        self._meters = Meters(fleet, options.bus_of_unit, options.buses)
        if not self.obedience.whole:
            self.occupants = Occupants(self.obedience, fleet, self.states.bins, options.day_at)

    def totals(self) -> dict[str, float]:
        houses, fleet = self.houses, self.fleet
        kwh_per_c = np.array([houses.capacitance_kwh_per_c, houses.mass_kwh_per_c])[: houses.nodes]
        return {
            "overrode": float(self.occupants.ever.mean()) if self.occupants else 0.0,
            "stored_heat_mwh": float(kwh_per_c @ fleet.nodes_c @ fleet.size / 1000),
        }

    def _warm_up(self, surroundings: Surroundings) -> None:
        count, fleet = round(self.houses.warmup_hours * 3600 / self.interval_s), self.fleet
        start_s = -count * self.interval_s
        conditions = surroundings.sample(start_s, self.interval_s, count + 1)
        first = conditions.at(0)
        if self.houses.nodes == 2:  # such a house remembers the day, not the moment
            day = surroundings.sample(start_s - DAY_S, 3600, 24).each(np.mean)
            first = first._replace(t_amb_c=day.t_amb_c, sun_w_m2=day.sun_w_m2)

        def warmed() -> tuple[Array, Array]:
            fleet.scatter(first)
            for t in range(count):
                fleet.step(self._choose(), conditions.at(t))
            return fleet.nodes_c, fleet.stage

        fleet_key = self.houses, self.streams, self.units
        nodes_c, stage = _WARM_FLEETS.get(warmed, *fleet_key, *first, *conditions)
        fleet.nodes_c, fleet.stage, fleet.interval = nodes_c.copy(), stage, count

    def advance(self, command: Command, start_s: float, now: Conditions) -> Readings:
        self.sent.appendleft(command)
        if people := self.occupants:
            people.decide(self.fleet.excess_c, start_s)
        stage, overrides = self._choose(), NO_OVERRIDES
        if people or command.cap_mw < np.inf:
            p_mw = self.fleet.rated_mw * heat_and_power(self.houses, now.t_amb_c)[1].take(stage)
            self._shed(stage, p_mw, command.cap_mw)
        if people:
            out = people.overridden
            overrides = {"overridden": out.mean(), "overridden_mw": p_mw[out].sum()}
        return self._meters.run(stage, now) | overrides

    def _choose(self) -> Array:
        """Each unit's next stage, drawn from the odds that its cohort has for its state."""
        rows, people = self.tables(self._thermostat), self.occupants
        if people:
            rows += self._thermostat, np.tile(people.table, (self.states.groups, 1))
        chance, with_backup = np.concatenate([own[:, 1] for own in rows]), self.houses.stages > 2
        if with_backup:
            backup = np.concatenate([own[:, 2] for own in rows])
            chance, stage_if_on = chance + backup, 1 + (backup > 0)
        offset_c = self._received([command.setpoint_offset_c for command in self.sent])
        stage, lots = np.empty_like(self.fleet.stage), self.fleet.lots()
        for block in self.fleet.blocks:
            states = self.states.of(people, block, offset_c)
            on = lots[block] < chance.take(states)
            stage[block] = on * stage_if_on.take(states) if with_backup else on
        locked = self._received([command.force_off for command in self.sent])
        return stage if locked is None else stage * (locked == 0)

    def _received(self, sent: list[Any]) -> Array | None:
        """For each unit, the value that was `sent` its own delay ago, or 0 if it ignores that."""
        if all(value is None for value in sent):
            return None
        received = np.zeros(self.units)
        for units, value in zip(self._units_by_delay, sent, strict=True):
            if value is not None:
                received[units] = value[units] if np.ndim(value) else value
        return received * self.occupants.obeying if self.occupants else received

    @cached_property
    def _units_by_delay(self) -> list[Array]:
        return [np.flatnonzero(self.delay == delay) for delay in range(len(self.sent))]

    def _shed(self, stage: Array, p_mw: Array, cap_mw: float) -> None:
        """Keep the least needed units off until the rest fit. Those past `comfort_c` still run."""
        if (excess_mw := p_mw.sum() - cap_mw) > 0:
            may = (stage > 0) & (self.fleet.excess_c < self.houses.comfort_c)
            free = np.flatnonzero(may & self.occupants.obeying if self.occupants else may)
            free = free[np.argsort(self.fleet.excess_c[free])]
            stage[free[: p_mw[free].cumsum().searchsorted(excess_mw) + 1]] = 0


def uncontrolled_homes(fleet: Fleet, surroundings: Surroundings) -> SimulatedHomes:
    """Warmed up, and all at one bus."""
    return SimulatedHomes(fleet, FleetOptions(np.zeros_like(fleet.stage)), surroundings)
