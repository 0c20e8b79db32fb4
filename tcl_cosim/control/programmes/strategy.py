"""A programme behind the controllers' interface, and the forecast of its power."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...common.arrays import Array
from ...errors import InputError, counted
from ...fleet.delivery.commands import NO_COMMAND, FullCommand
from ...fleet.delivery.thermostat import States
from ...fleet.devices.device import LEAST_RISE_C, Device, intervals_in
from ...fleet.ensembles.ensemble import Ensemble
from ...fleet.ensembles.inputs import Present
from ...fleet.ensembles.setup import Setup
from ..event_times import EventTime
from ..interface import Commander, Coordinator, Dial, Plant, Strategy
from ..keys import Control, with_gamma
from ..limits import FeederView
from ..markov.controller import MarkovController
from ..markov.coordinator import MarkovCoordinator
from ..markov.horizon import PolicySolver
from ..markov.thermal_model import ThermalModel
from ..policies.analytic import Uncontrolled
from ..policies.planning import fixed_plan
from .programme import PEAK, Programme

_NO_BACKUP = np.eye(3)[[0, 1, 1]]  # takes the choice of backup heat to that of running without


class ProgrammeForecast(MarkovController):
    """Passes on the commands of a `programme`, with the power that they are expected to give."""

    _sends_tables = False

    def __init__(self, ensemble: Ensemble, programme: Programme, control: Control) -> None:
        super().__init__(ensemble, Uncontrolled(), control)
        self._costed = False  # a programme has no objective
        self._programme, self._thermostats = programme, dict[tuple[float, float], Array]()

    @cached_property
    def model(self) -> ThermalModel:
        homes, programme = self.ensemble.simulated, self._programme
        states = States(homes.fleet, homes.delay, programme.turn, programme.reach_c)
        self._unit_of_state = np.unique(states.group, return_index=True)[1].repeat(states.per_group)
        model = ThermalModel(homes, states)
        if homes.device.auto and programme.prepares:
            model.changeover_c = self._changeover_c
        return model

    def _commands(self, first: int, count: int) -> list[FullCommand]:
        numbers = range(first, first + count)
        return [self._programme.command(k) if k >= 0 else NO_COMMAND for k in numbers]

    def _changeover_c(self, start_s: float, count: int) -> Array:
        """It moves with both setpoints, from when the first unit is commanded until the last is."""
        longest, first = self.model.stagger.longest, round(start_s / self.model.homes.interval_s)
        commands = self._commands(first - longest, count + 2 * longest)
        offset_c = np.array([sent.setpoint_offset_c or 0.0 for sent in commands])
        nearby_c = sliding_window_view(offset_c, 2 * longest + 1)
        return nearby_c.max(axis=1).clip(0) + nearby_c.min(axis=1).clip(None, 0)

    def _tables(self, first: int, count: int) -> list[Array]:
        homes = self.model.homes
        wait = intervals_in(homes.device.backup_delay_s, homes.interval_s)
        commands = self._commands(first - wait, wait + count)
        tables = [*map(self._table, commands[wait:])]
        if wait:
            moved_c = [
                np.subtract(sent.setpoint_offset_c or 0, sent.widen_c or 0) for sent in commands
            ]
            rises = np.diff(moved_c) > LEAST_RISE_C
            for k in np.flatnonzero(np.convolve(rises, np.ones(wait), "valid")):
                tables[k] = tables[k] @ _NO_BACKUP
        return tables

    def _table(self, command: FullCommand) -> Array:
        """All units of a group get the same command, so any one of them tells the group's."""
        offset_c: Any = command.setpoint_offset_c or 0.0
        moved_c = self.model.homes.device.sign * offset_c, command.widen_c or 0.0
        if moved_c not in self._thermostats:
            self._thermostats[moved_c] = self.model.states.thermostat(*moved_c)
        table = self._thermostats[moved_c]
        if command.force_off is None:
            return table
        off = np.eye(table.shape[1])[0]
        return np.where(np.asarray(command.force_off)[self._unit_of_state, None], off, table)

    def _earlier_tables(self) -> list[Array]:
        delays = len(self.model.homes.sent)
        return self._tables(self.ensemble.interval - delays, delays)[::-1]

    def _solver(self, first: int, count: int) -> PolicySolver:
        by_choice = np.array([table.T for table in self._tables(first, count)])  # as plans lie
        return PolicySolver(partial(fixed_plan, by_choice.swapaxes(1, 2)), np.nan)

    def close(self) -> tuple[float, Array]:
        return np.nan, np.full(1, np.nan)

    def act(self, seen: Present) -> FullCommand:
        command, (schedule, at) = self._programme.act(seen), self._next_interval(seen)
        planned_mw = schedule.p_mw[at]
        if command is NO_COMMAND:
            return FullCommand(planned_mw=planned_mw)
        return replace(command, planned_mw=planned_mw)


_MILDNESS = 0.5, 0.1, 100.0  # the first try, the least and the most


class Scheduled(Strategy):
    policy: Programme
    refuses: ClassVar = {"grid_aware": "makes no plan"}
    ignores = "target_saving_pct", "target_discomfort_kh"

    def start(self, plant: Plant) -> Coordinator:
        ensembles = plant.ensembles
        programmes = [self.policy.attached(e) for e in ensembles]
        coordinator = Coordinator(programmes)
        if self.policy.forecast and any(e.setup.reported for e in ensembles):
            coordinator = MarkovCoordinator([*map(self._forecasting, ensembles, programmes)], None)
        coordinator.between_events = programmes  # an event may reach into the next day or the last
        return coordinator

    def _forecasting(self, ensemble: Ensemble, programme: Programme) -> Commander:
        """The programme, with a forecast of its power if the device has a model for that."""
        if not ensemble.setup.device.plannable:
            return programme
        control = self.control.model_copy(update={"lookahead_hours": 0})  # nothing is optimised
        if ensemble.controlled:
            return ProgrammeForecast(ensemble, programme, control)
        return MarkovController(ensemble, Uncontrolled(), control)

    @property
    def event_times(self) -> str | list[EventTime] | None:
        return self.policy.event_times

    @property
    def timed_to_peak(self) -> bool:
        return self.policy.start == PEAK

    @property
    def begins_on_the_eve(self) -> bool:
        return self.policy.prepares

    def event_spans(self, ensemble: Ensemble) -> Array:
        return self.policy.attached(ensemble).event_spans()

    def strength(self, device: Device) -> float:
        return getattr(self.policy.at_intervals(device.decision_s), self.policy.strength_key)

    def dial(self, setups: Sequence[Setup], price: Array, feeder: FeederView | None) -> Dial:
        slowest = max((setup.device for setup in setups), key=lambda device: device.decision_s)

        def at(mildness: float) -> Strategy:
            policy = self.policy.as_mild_as(mildness).at_intervals(slowest.decision_s)
            return replace(self, policy=policy, control=with_gamma(self.control, None))

        key = self.policy.strength_key
        return Dial(*_MILDNESS, at, lambda mildness: f"{key} = {at(mildness).strength(slowest):g}")

    def settings(self) -> dict[str, Any]:
        shown = self.policy.model_dump()
        if isinstance(self.event_times, list):
            shown["event_times"] = counted(len(self.event_times), "event")
        else:
            shown["start"] = self.policy.start or "the dearest hours"
        if self.target:
            shown |= {self.policy.strength_key: "to be found", **dict([self.target])}
        return shown

    def check_live(self, missing: Collection[str]) -> None:
        timed = self.policy.start or self.event_times is not None or self.follows_loading
        if not timed and "price" in missing:
            raise InputError(
                f"'{self.policy.kind}' cannot find the dearest hours from live prices. Give a "
                "forecast as price, or the event's start."
            )
        super().check_live(missing)

    def warnings(self, name: str, device: Device) -> list[str]:
        rounded = [] if self.target else self.policy.rounding(name, device)
        return [f"Policy '{self.name}': {warning}" for warning in rounded]
