"""The `thermal` model's homes: each unit draws its own stage, and its house is simulated."""

from functools import cached_property
from typing import Any

import numpy as np

from ..basics import compiled
from ..basics.arrays import Array
from ..basics.result_cache import ResultCache
from ..houses.fleet import Fleet
from ..houses.meters import Meters, Readings
from ..houses.physics import Conditions, Surroundings
from ..timeline.clock import DAY_S
from .commands import FullCommand
from .homes import FleetOptions, Homes
from .occupants import NO_OVERRIDES, Occupants
from .states import States
from .switching import Protection, Switching, running_stage

_WARM_FLEETS = ResultCache[tuple[Array, Array, Array]](4)  # every policy starts from the same


class SimulatedHomes(Homes):
    def __init__(self, fleet: Fleet, options: FleetOptions, surroundings: Surroundings) -> None:
        super().__init__(fleet, options, fleet.houses.decision_s)
        self.fleet, self.states = fleet, States(fleet, self.delay)
        self.bus_rated_mw2 = np.bincount(options.bus_of_unit, fleet.rated_mw**2, options.buses)
        self._thermostat = self.states.thermostat()
        self.occupants: Occupants | None = None
        self._protection = Protection(fleet.houses, self.units)
        self._warm_up(surroundings)
        self._meters = Meters(fleet, options.bus_of_unit, options.buses)
        if not self.obedience.whole:
            self.occupants = Occupants(self.obedience, fleet, self.states.bins, options.day_at)

    def totals(self) -> dict[str, float]:
        houses, fleet = self.houses, self.fleet
        kwh_per_c = np.array([houses.capacitance_kwh_per_c, houses.mass_kwh_per_c])[: houses.nodes]
        return {
            "overrode": float(self.overrode.mean()),
            "stored_heat_mwh": float(kwh_per_c @ fleet.nodes_c @ fleet.size / 1000),
        }

    @property
    def overrode(self) -> Array:
        return self.occupants.ever if self.occupants else super().overrode

    def state(self) -> Array:
        left = np.broadcast_to(self._protection.left, self.units)
        return np.vstack([self.fleet.nodes_c, self.fleet.stage, left])

    def resume(self, state: Array, intervals: int) -> None:
        fleet, protection = self.fleet, self._protection
        fleet.nodes_c[:], fleet.stage = state[:-2], state[-2].astype(np.intp)
        protection.left = state[-1, : len(protection.left)].astype(np.intp)
        fleet.interval += intervals
        self._meters.begin()
        if self.occupants:
            self.occupants.skip(intervals)

    def _warm_up(self, surroundings: Surroundings) -> None:
        count, fleet = round(self.houses.warmup_hours * 3600 / self.interval_s), self.fleet
        start_s = -count * self.interval_s
        conditions = surroundings.sample(start_s, self.interval_s, count + 1)
        first = conditions.at(0)
        if self.houses.nodes == 2:  # such a house remembers the day, not the moment
            day = surroundings.sample(start_s - DAY_S, 3600, 24).each(np.mean)
            first = first._replace(t_amb_c=day.t_amb_c, sun_w_m2=day.sun_w_m2)

        def warmed() -> tuple[Array, Array, Array]:
            fleet.scatter(first)
            for t in range(count):
                self._protection.hold(stage := self._choose(None), fleet.stage)
                self._protection.count(stage, fleet.stage)
                fleet.step(stage, conditions.at(t))
            return fleet.nodes_c, fleet.stage, self._protection.left

        nodes_c, stage, self._protection.left = _WARM_FLEETS.get(
            warmed, *fleet.identity, *first, *conditions
        )
        fleet.nodes_c, fleet.stage, fleet.interval = nodes_c.copy(), stage, count

    def advance(self, command: FullCommand, start_s: float, now: Conditions) -> Readings:
        self.sent.appendleft(command)
        fleet, people = self.fleet, self.occupants
        if people:
            people.decide(fleet.excess_c, start_s, command.may_override)
        offset_c = self._received("setpoint_offset_c")
        stage, need_c = self._choose(offset_c), self._need_c(offset_c)
        unforced: Any = np.True_
        if (on := self._received("force_on")) is not None:
            stage, unforced = np.where(on, running_stage(fleet, need_c), stage), on == 0
        if (off := self._received("force_off")) is not None:
            stage, unforced = stage * (off == 0), unforced & (off == 0)
        self._protection.hold(stage, fleet.stage)
        readings = NO_OVERRIDES | {"p_target_mw": command.track_mw}
        targets = any(sent.p_target_mw is not None for sent in self.sent)
        if (
            people
            or targets
            or command.follow_plan
            or command.cap_mw < np.inf
            or command.track_mw >= 0
        ):
            units = Switching(fleet, stage, self._free(), need_c, now)
            if targets and np.isnan(command.track_mw):
                readings["p_target_mw"], reached = self._delayed_target(units.p_mw)
                unforced = unforced & reached
            if readings["p_target_mw"] >= 0:
                units.track(readings["p_target_mw"], unforced)
            elif command.follow_plan:
                units.follow(command.planned_mw, unforced)
            units.shed(command.cap_mw)
            if people:
                out = people.overridden
                readings |= {"overridden": out.mean(), "overridden_mw": units.p_mw[out].sum()}
        self._protection.count(stage, fleet.stage)
        return self._meters.run(stage, now) | readings

    def reach_mw(self, start_s: float, now: Conditions) -> tuple[float, float]:
        """Units that ignore commands count as their thermostats will have them."""
        offset_c, fleet = self._received("setpoint_offset_c"), self.fleet
        self._protection.hold(stage := self._choose(offset_c), fleet.stage)
        return Switching(fleet, stage, self._free(), self._need_c(offset_c), now).reach_mw()

    def _need_c(self, offset_c: Array | None) -> Array:
        excess_c = self.fleet.excess_c
        return excess_c if offset_c is None else excess_c - self.houses.sign * offset_c

    def _free(self) -> Array:
        """Which units a target or a cap may switch."""
        free = self._protection.left <= 0
        return free & self.occupants.obeying if self.occupants else free

    def _delayed_target(self, p_mw: Array) -> tuple[float, Array]:
        """The total to reach, and the units that a target has reached.

        Each delay's units owe their share of the target that they got, or else what they draw.
        """
        sent_mw = np.array([command.p_target_mw for command in self.sent], dtype=float)
        drawn_mw = np.bincount(self.delay, p_mw, len(sent_mw))
        total_mw = np.where(np.isnan(sent_mw), drawn_mw, self.delay_share * sent_mw).sum()
        return float(total_mw), ~np.isnan(sent_mw)[self.delay]

    def _choose(self, offset_c: Array | None) -> Array:
        """Each unit's next stage, drawn from the odds that its cohort has for its state."""
        rows, people = self.tables(self._thermostat), self.occupants
        if people:
            rows += self._thermostat, np.tile(people.table, (self.states.groups, 1))
        chance, with_backup = np.concatenate([own[:, 1] for own in rows]), self.houses.stages > 2
        stage_if_on = np.zeros(0, np.intp)
        if with_backup:
            backup = np.concatenate([own[:, 2] for own in rows])
            chance, stage_if_on = chance + backup, 1 + (backup > 0)
        stage, lots = np.empty_like(self.fleet.stage), self.fleet.lots()
        if compiled.use_for(1, self.units):
            from ..kernels.fleet import choose

            units = self._need_c(offset_c), self.fleet.stage, self.states.first_of(people), lots
            bins = self.states.bins
            choose(*units, bins.width_c, bins.bin_of_cell, chance, stage_if_on, stage)
            return stage
        for block in self.fleet.blocks:
            states = self.states.of(people, block, offset_c)
            on = lots[block] < chance.take(states)
            stage[block] = on * stage_if_on.take(states) if with_backup else on
        return stage

    def _received(self, name: str) -> Array | None:
        """For each unit, that field of the command of its own delay ago, or 0 if it ignores it."""
        sent = [getattr(command, name) for command in self.sent]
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


def uncontrolled_homes(fleet: Fleet, surroundings: Surroundings) -> SimulatedHomes:
    """Warmed up, and all at one bus."""
    return SimulatedHomes(fleet, FleetOptions(np.zeros_like(fleet.stage)), surroundings)
