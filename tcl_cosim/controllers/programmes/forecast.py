"""The planned power of a programme: what the Markov model expects of its commands."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...basics.arrays import Array
from ...delivery.commands import NO_COMMAND, FullCommand
from ...delivery.states import States
from ...ensembles.ensemble import Ensemble
from ...ensembles.inputs import Present
from ...policies.analytic import Uncontrolled
from ...policies.planning import fixed_plan
from ..keys import Control
from ..markov.controller import MarkovController
from ..markov.horizon import Solver
from ..markov.thermal_model import ThermalModel
from .programme import Programme


class ProgrammeForecast(MarkovController):
    """Passes on the commands of a `programme`, with the power that they are expected to give."""

    def __init__(self, ensemble: Ensemble, programme: Programme, control: Control) -> None:
        super().__init__(ensemble, Uncontrolled(), control)
        self._programme, self._thermostats = programme, dict[float, Array]()

    @cached_property
    def model(self) -> ThermalModel:
        homes, programme = self.ensemble.simulated, self._programme
        states = States(homes.fleet, homes.delay, programme.turn, programme.reach_c)
        self._unit_of_state = np.unique(states.group, return_index=True)[1].repeat(states.per_group)
        return ThermalModel(homes, states)

    def _table(self, command: FullCommand) -> Array:
        """All units of a group get the same command, so any one of them tells the group's."""
        offset_c: Any = command.setpoint_offset_c or 0.0
        eased_c = self.model.homes.houses.sign * offset_c
        if eased_c not in self._thermostats:
            self._thermostats[eased_c] = self.model.states.thermostat(eased_c)
        table = self._thermostats[eased_c]
        if command.force_off is None:
            return table
        off = np.eye(table.shape[1])[0]
        return np.where(np.asarray(command.force_off)[self._unit_of_state, None], off, table)

    def _earlier_tables(self) -> list[Array]:
        sent = (self.ensemble.interval - 1 - delay for delay in range(len(self.model.homes.sent)))
        return [self._table(self._programme.command(k) if k >= 0 else NO_COMMAND) for k in sent]

    def _solver(self, first: int, count: int) -> Solver:
        tables = [self._table(self._programme.command(first + k)) for k in range(count)]
        return Solver(partial(fixed_plan, np.array(tables)), np.nan)

    def act(self, seen: Present) -> FullCommand:
        return replace(self._programme.act(seen), planned_mw=super().act(seen).planned_mw)
