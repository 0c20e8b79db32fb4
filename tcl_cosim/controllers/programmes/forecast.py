"""The planned power of a programme: what the Markov model expects of its commands."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...basics.arrays import Array
from ...delivery.homes import Command
from ...delivery.simulated_homes import SimulatedHomes
from ...delivery.states import States
from ...ensembles.ensemble import Ensemble
from ...ensembles.inputs import Observation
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
        homes, programme = self.ensemble.homes, self._programme
        assert isinstance(homes, SimulatedHomes)
        states = States(homes.fleet, homes.delay, programme.turn, programme.reach_c)
        self._unit_of_state = np.unique(states.group, return_index=True)[1].repeat(states.per_group)
        return ThermalModel(homes, states)

    def _table(self, command: Command) -> Array:
        """All units of a group get the same command, so any one of them tells the group's."""
        eased_c = self.model.homes.houses.sign * float(command.setpoint_offset_c or 0)
        if eased_c not in self._thermostats:
            self._thermostats[eased_c] = self.model.states.thermostat(eased_c)
        table = self._thermostats[eased_c]
        if command.force_off is None:
            return table
        off = np.eye(table.shape[1])[0]
        return np.where(command.force_off[self._unit_of_state, None], off, table)

    def _solver(self, first: int, count: int) -> Solver:
        tables = [self._table(self._programme.command(first + k)) for k in range(count)]
        return Solver(partial(fixed_plan, np.array(tables)), np.nan)

    def act(self, seen: Observation) -> Command:
        return replace(self._programme.act(seen), planned_mw=super().act(seen).planned_mw)
