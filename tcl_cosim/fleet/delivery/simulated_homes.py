"""The `thermal` model's homes: each unit draws its own stage, and its device is simulated."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from operator import is_
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.clock import DAY_S
from ...common.result_cache import ResultCache
from ..devices.conditions import DAY_MINUTES, Conditions, Surroundings
from ..devices.fleet import Fleet, Trace
from ..devices.meters import FleetMeters
from .commands import FullCommand, only_odds
from .homes import Decision, FleetOptions, Homes
from .needs import BackupDelay, Needs, needs_of
from .occupants import Occupants
from .switching import Modulating, Protection, Switching
from .thermostat import Odds, States, odds_in, true_shift_c

# Every policy starts from the same. It keeps four large fleets, or up to 4,000 small ones.
_WARM_FLEETS = ResultCache[Array](4000, lambda state: min(state.shape[1] // 250 + 1, 1000))
_HOME_INTERVALS, _MOST_WAITING = 2**15, 288  # that are run at once
_WORTH_ONE_LOOP = 4  # intervals
_NO_SUPPLY_KW = -1.0  # a limit that even a locked-out compressor passes


class SimulatedHomes(Homes):
    """Homes whose devices are simulated one by one.

    A command is carried out in this order: the table of odds or the thermostat, forcing, the
    compressors' least times, each unit's limit and supply, a target, and a cap. With no
    `surroundings` they do not warm up, and must be given a state by `resume`.

    Intervals in which only tables decide are run many at a time. They wait until the homes are
    read, or someone asks for their `fleet`. So ask for that anew each time.
    """

    shared = (*Homes.shared, "_thermostat", "_units_by_delay", "_last_odds", "_mean_offsets_c")

    def __init__(
        self, fleet: Fleet, options: FleetOptions, surroundings: Surroundings | None
    ) -> None:
        super().__init__(fleet, options, fleet.device.decision_s)
        self._fleet, self.states = fleet, States(fleet, self.delay)
        self.bus_rated_mw2 = np.bincount(options.bus_of_unit, fleet.rated_mw**2, options.buses)
        self._thermostat = self.states.thermostat()
        self.occupants: Occupants | None = None
        self._overrides = bool(self.obedience.override_rate)
        self._last_odds: tuple[list[Array], Odds] = [], odds_in([self._thermostat])
        self._waiting: list[tuple[FullCommand, float, Conditions]] = []
        self._mean_offsets_c: dict[float, float] = {}  # by the minute of the day
        self._only_odds = len(self.sent)  # how many of the last commands were for no single home
        self._unread: list[tuple[float, float, float]] = []
        self._protection = Protection(fleet.device, self.units)
        self._backup_delay = BackupDelay(fleet.device)
        self._most_waiting = min(_HOME_INTERVALS // self.units, _MOST_WAITING)
        if self._most_waiting < _WORTH_ONE_LOOP or self._protection.held is not None:
            self._most_waiting = 0
        self._first = round(self.device.warmup_hours * 3600 / self.interval_s)
        if surroundings is not None:
            self._warm_up(surroundings, self._first)
        fleet.interval = self._first
        self._meters = FleetMeters(fleet, options.bus_of_unit, options.buses, options.judged)
        if not self.obedience.whole:
            self.occupants = Occupants(self.obedience, fleet, self.states.bins, options.day_at)

    @property
    def fleet(self) -> Fleet:
        """The devices, as they are now."""
        if self._waiting:
            self._run_waiting()
        return self._fleet

    def tables(self, thermostat: Array) -> list[Array]:
        self._run_waiting()
        return super().tables(thermostat)

    @property
    def overrode(self) -> Array:
        return self.occupants.ever if self.occupants else super().overrode

    @property
    def setpoint_offset_c(self) -> float:
        if not (setpoints := self._fleet.setpoints).scheduled:
            return 0.0
        if not self._waiting:
            return float(self._fleet.offset_c.sum() / self.units)
        if (minute := self._waiting[-1][2].next_minute % DAY_MINUTES) not in self._mean_offsets_c:
            self._mean_offsets_c[minute] = float(setpoints.at(minute).sum() / self.units)
        return self._mean_offsets_c[minute]

    @property
    def locked(self) -> Array:
        """Which compressors are within a least time."""
        return np.zeros(self.units, dtype=bool) | (self._protection.left > 0)

    def foresee(self, t_amb_c: Array) -> None:
        self._fleet.foresee(t_amb_c)

    def feed(self, supply: Array | None) -> None:
        if supply is not None or self._fleet.supply is not None:
            self.fleet.supply = None if supply is None else supply[self.bus_of_unit]

    def state(self) -> Array:
        fleet, left = self.fleet, np.broadcast_to(self._protection.left, self.units)
        speed = [] if fleet.speed is None else [fleet.speed]
        own = [fleet.own_c, fleet.lag_c] * fleet.setpoints.varied
        return np.vstack([fleet.nodes_c, *own, *speed, fleet.stage, left])

    def _take(self, state: Array) -> None:
        fleet, protection = self.fleet, self._protection
        fleet.nodes_c[:], fleet.stage = state[: self.device.nodes], state[-2].astype(np.intp)
        if fleet.setpoints.varied:
            own = state[self.device.nodes :][: 2 * len(fleet.own_c)]
            fleet.own_c, fleet.lag_c = np.split(np.array(own, order="C"), 2)
        fleet.speed = None if fleet.speed is None else state[-3].copy()
        protection.left = state[-1, : len(protection.left)].astype(np.intp)

    def resume(self, state: Array, intervals: int) -> None:
        self._take(state)
        self.fleet.interval = self._first + intervals
        self._meters.begin()
        if self.occupants:
            self.occupants.resume(intervals)

    def _warm_up(self, surroundings: Surroundings, count: int) -> None:
        fleet, start_s = self.fleet, -count * self.interval_s
        conditions = surroundings.sample(start_s, self.interval_s, count + 1)
        last_day = surroundings.sample(start_s - DAY_S, 3600, 24).each(np.mean)

        def warmed() -> Array:
            fleet.scatter(conditions.at(0), last_day)
            if self._settled():
                for _ in self._traces(conditions.at(slice(count))):
                    pass
                return self.state()
            for now in map(Conditions._make, np.transpose(conditions)[:-1].tolist()):
                may_backup = fleet.setpoints.may_backup(now.minute)
                units = self._choose(needs_of(fleet, None, None, may_backup), now)
                units.hold(self._protection.held)
                stage, speed = units.decided()
                self._protection.count(stage, fleet.stage)
                fleet.step(stage, now, speed)
            return self.state()

        self._take(_WARM_FLEETS.get(warmed, *fleet.identity, *last_day, *conditions))

    def carry_out(self, command: FullCommand, start_s: float, now: Conditions) -> None:
        plain = only_odds(command) and command.cap_mw == np.inf and not command.follow_plan
        plain &= not (command.track_mw >= 0 or (command.may_override and self._overrides))
        if plain and (self._waiting or self._settled()):
            self._waiting.append((command, start_s, now))
            if len(self._waiting) == self._most_waiting:
                self._run_waiting()
        else:
            self.decide(command, start_s, now).run()

    def _settled(self) -> bool:
        """Whether the fleet can step through many intervals, with no trace of earlier commands."""
        return bool(
            self._most_waiting
            and self._fleet.steps_through
            and self._only_odds >= len(self.sent)
            and self._backup_delay.all_over
            and not (self.occupants and self.occupants.overridden.any())
        )

    def _run_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        if len(waiting) < _WORTH_ONE_LOOP:
            for interval in waiting:
                self.decide(*interval).run()
            return
        commands, _, conditions = zip(*waiting, strict=True)
        tables, delays, count = [self._thermostat], len(self.sent), len(waiting)
        numbers = np.zeros(delays + count, dtype=np.intp)  # of each command's table, oldest first
        for k, command in enumerate([*reversed(self.sent), *commands]):
            if command.odds is not None:
                numbers[k] = len(tables)
                tables.append(command.odds)
        table_of = np.zeros((count, delays + 1), dtype=np.intp)  # the offline cohort comes last
        table_of[:, :-1] = numbers[np.arange(delays, delays + count)[:, None] - np.arange(delays)]
        values = np.fromiter(chain.from_iterable(conditions), float).reshape(count, -1)
        now = Conditions(*values.T.copy())
        self._record(self.states.step_through(self.occupants, now, odds_in(tables), table_of))
        self.sent.extendleft(commands)

    def coast(self, conditions: Conditions) -> bool:
        """Run many intervals under the thermostats alone, if one loop can. Says whether it did."""
        self._run_waiting()
        if coasts := self._settled() and all(command.odds is None for command in self.sent):
            for trace in self._traces(conditions):
                self._record(trace)
        return coasts

    def _traces(self, conditions: Conditions) -> Iterator[Trace]:
        odds = odds_in([self._thermostat])
        for first in range(0, len(conditions.t_amb_c), self._most_waiting):
            now = conditions.at(slice(first, first + self._most_waiting))
            table_of = np.zeros((len(now.t_amb_c), len(self.sent) + 1), dtype=np.intp)
            yield self.states.step_through(self.occupants, now, odds, table_of)

    def _record(self, trace: Trace) -> None:
        self._meters.add(trace)
        self._unread += [(np.nan, 0.0, 0.0)] * len(trace.stage)
        if self.occupants:
            self.occupants.resume(self._fleet.interval - self._first)

    def decide(self, command: FullCommand, start_s: float, now: Conditions) -> Decision:
        fleet, people = self.fleet, self.occupants
        self.sent.appendleft(command)
        self._only_odds = self._only_odds + 1 if only_odds(command) else 0
        if people and self._overrides:
            felt_c = fleet.felt_c() - true_shift_c(self.device, fleet.excess_c)
            if fleet.supply is not None:  # a dead thermostat cannot be overridden
                felt_c = felt_c * (fleet.supply > 0)
            people.decide(felt_c, start_s, command.may_override)
        moved_c = self._setpoints_moved_c()
        if not command.follow_plan:  # such a controller calls the backup heat as it has planned
            self._backup_delay.begin_interval(*moved_c)
        units = self._choose(self._needs(moved_c, now), now)
        on, off = self._received("force_on"), self._received("force_off")
        units.force(on, off)
        self._constrain(units)
        target_mw, targets = command.track_mw, self._only_odds < len(self.sent)
        targets = targets and any(sent.p_target_mw is not None for sent in self.sent)
        if targets or command.follow_plan or command.track_mw >= 0:
            unforced: Any = (on is None or on == 0) & (off is None or off == 0)
            if targets and np.isnan(command.track_mw):
                target_mw, reached = self._delayed_target(units.p_mw)
                unforced = unforced & reached
            if target_mw >= 0:
                units.track(target_mw, unforced)
            elif command.follow_plan:
                units.follow(command.planned_mw, unforced)
        if command.cap_mw < np.inf and (over_mw := units.p_mw.sum() - command.cap_mw) > 0:
            cuts = units.cuts()
            cuts.make(cuts.least_needed(over_mw))
        return Decision(
            lambda: np.bincount(self.bus_of_unit, units.p_mw, len(self.bus_share)),
            units.cuts,
            lambda: self._run(units, now, target_mw),
        )

    def _run(self, units: Switching | Modulating, now: Conditions, target_mw: float) -> None:
        if self.occupants and (out := self.occupants.overridden).any():
            self._unread.append((target_mw, out.mean(), units.p_mw[out].sum()))
        else:
            self._unread.append((target_mw, 0.0, 0.0))
        stage, speed = units.decided()
        self._protection.count(stage, self.fleet.stage)
        self._meters.run(stage, now, speed)

    def read(self) -> Array:
        self._run_waiting()
        unread, self._unread = self._unread, []
        return np.concatenate([unread, self._meters.read()], axis=1)

    def reach_mw(self, start_s: float, now: Conditions) -> tuple[float, float]:
        """Units that ignore commands count as their thermostats will have them."""
        self._run_waiting()
        units = self._choose(self._needs(self._setpoints_moved_c(), now), now)
        self._constrain(units)
        return units.reach_mw()

    def _constrain(self, units: Switching | Modulating) -> None:
        """Apply the least times and then the limits, and say which units may still be switched."""
        units.hold(self._protection.held)
        most_kw = self._sent("unit_max_kw", np.inf)
        if most_kw is not None and self.occupants:
            most_kw[self.occupants.offline] = np.inf
        if (supply := self.fleet.supply) is not None and not supply.all():
            most_kw = np.where(supply, np.inf if most_kw is None else most_kw, _NO_SUPPLY_KW)
        if most_kw is not None:
            units.limit(most_kw / 1000)
        units.free = self._free()

    def _setpoints_moved_c(self) -> tuple[Array | None, Array | None]:
        widen_c = self._received("widen_c") if self.device.auto else None
        return self._received("setpoint_offset_c"), widen_c

    def _needs(self, moved_c: tuple[Array | None, Array | None], now: Conditions) -> Needs:
        may_backup = self.fleet.setpoints.may_backup(now.minute) & self._backup_delay.over
        return needs_of(self.fleet, *moved_c, may_backup)

    def _free(self) -> Any:
        """For each unit, or for all, whether a target or a cap may switch it."""
        free = True if (held := self._protection.held) is None else ~held
        return free & self.occupants.obeying if self.occupants else free

    def _delayed_target(self, p_mw: Array) -> tuple[float, Array]:
        """The total to reach, and the units that a target has reached.

        Each delay's units owe their share of the target that they got, or else what they draw.
        """
        sent_mw = np.array([command.p_target_mw for command in self.sent], dtype=float)
        drawn_mw = np.bincount(self.delay, p_mw, len(sent_mw))
        total_mw = np.where(np.isnan(sent_mw), drawn_mw, self.delay_share * sent_mw).sum()
        return float(total_mw), ~np.isnan(sent_mw)[self.delay]

    def _choose(self, needs: Needs, now: Conditions) -> Switching | Modulating:
        """What each unit would do, by the odds that its cohort has for its state."""
        people, (chance, stage_if_on) = self.occupants, self._odds()
        if self.device.variable:
            demand = chance.take(self.states.of(people, needs.lookup_c))
            return Modulating(self.fleet, demand, needs.running_stage(self.fleet) == 2, needs, now)
        stage = self.states.draw_stages(people, needs.lookup_c, chance, stage_if_on)
        if needs.may_backup is not True:
            stage = np.minimum(stage, 1 + needs.may_backup)
        return Switching(self.fleet, stage, needs, now)

    def _odds(self) -> Odds:
        """Those of each cohort in turn."""
        rows, people = self.tables(self._thermostat), self.occupants
        rows += (self._thermostat, people.table) if people else ()
        if len(rows) != len(self._last_odds[0]) or not all(map(is_, rows, self._last_odds[0])):
            tables = [*rows[:-1], *rows[-1:] * (self.states.groups if people else 1)]
            self._last_odds = rows, odds_in(tables)
        return self._last_odds[1]

    def _sent(self, name: str, unsent: float) -> Array | None:
        """For each unit, that field of the command of its own delay ago. None if no unit has it."""
        sent = None
        if self._only_odds >= len(self.sent):
            return None
        for delay, command in enumerate(self.sent):
            if (value := getattr(command, name)) is not None:
                if len(self.sent) == 1:
                    return np.full(self.units, value, dtype=float)
                sent = np.full(self.units, unsent) if sent is None else sent
                units = self._units_by_delay[delay]
                sent[units] = value[units] if np.ndim(value) else value
        return sent

    def _received(self, name: str) -> Array | None:
        """As `_sent`, with 0 for the units that ignore it."""
        sent = self._sent(name, 0.0)
        return sent if sent is None or not self.occupants else sent * self.occupants.obeying

    @cached_property
    def _units_by_delay(self) -> list[Array]:
        return [np.flatnonzero(self.delay == delay) for delay in range(len(self.sent))]


def uncontrolled_homes(fleet: Fleet, surroundings: Surroundings) -> SimulatedHomes:
    """Warmed up, and all at one bus."""
    return SimulatedHomes(fleet, FleetOptions(np.zeros_like(fleet.stage)), surroundings)
