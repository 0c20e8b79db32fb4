"""The base class of a user's controller, and what it sees."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy, deepcopy
from math import ceil
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from pydantic import ConfigDict

from ...common.arrays import Array
from ...common.keys import Keys
from ...errors import InputError
from ...fleet.delivery.commands import Command
from ...fleet.delivery.needs import needs_of
from ...fleet.devices.fleet import Fleet
from ...fleet.ensembles.ensemble import Ensemble
from ...fleet.ensembles.inputs import Inputs, Present
from ..limits import FeederView

_MOST_HOURS = 8784


class _Read(NamedTuple):
    """What is kept of the last power flow."""

    vm_pu: Array
    import_mw: float
    branches: Sequence[str]
    loading_pct: Array


class Observation:
    """The state at one decision, for `Controller.act`. Arrays have a value for each enrolled home.

    It keeps that state, so it can still be read after later steps. The arrays are yours to change.

    Attributes:
        t_amb_c: The outdoor temperature in this interval, in °C.
        price_per_mwh: The price in this interval.

    Example:
        >>> def act(self, seen):
        ...     cool = seen.t_indoor_c < seen.setpoint_c + 1
        ...     return tcl_cosim.Command(force_off=cool & (seen.vm_pu < 0.95))
    """

    def __init__(
        self,
        ensemble: Ensemble,
        present: Present,
        feeder: FeederView | None,
        position: int,
        lazy: bool = False,
        live: bool = True,
    ) -> None:
        self._setup, self._present = ensemble.setup, present
        # Only the live values of other simulators change a forecast in place.
        self._inputs = (deepcopy if live else copy)(ensemble.inputs)
        self._fleet = copy(ensemble.simulated.fleet)  # a step changes only its nodes in place
        self._fleet.nodes_c = self._fleet.nodes_c.copy()
        self._feeder, self._position = feeder, position
        self._locked = ensemble.simulated.locked
        self._supply = ensemble.supply.at(present.interval * ensemble.inputs.interval_s)
        self._read: _Read | None = None
        if feeder and not lazy:  # or else its maker sees that the flow is read before the next step
            self._flow()
        self.t_amb_c = float(present.conditions.t_amb_c)
        self.price_per_mwh = float(present.price_per_mwh)

    def _flow(self) -> _Read:
        """Once the last power flow is read, the feeder is let go."""
        if feeder := self._feeder:
            read = feeder.vm_pu(self._position), feeder.import_mw(), *feeder.loadings_pct()
            self._read, self._feeder = _Read(*read), None
        if self._read is None:
            raise InputError(
                "loading_pct, vm_pu and import_mw need a power flow. Give the Ensemble a feeder."
            )
        return self._read

    @property
    def time(self) -> pd.Timestamp:
        """The start of this interval, in the study's zone if it has one."""
        start_s = self._present.interval * self._inputs.interval_s
        return self._setup.clock.time(start_s)

    def forecast(self, hours: float) -> pd.DataFrame:
        """A row for each interval of the next `hours`, from this one, indexed by time.

        The columns are `t_amb_c`, `sun_w_m2`, `setpoint_c` and `price_per_mwh`, with the errors
        that the scenario gives its forecasts. The setpoint is the homes' mean. With
        `mode = "auto"` there is also `heating_setpoint_c`.

        Parameters:
            hours: How far to look, up to a year.
        """
        if not 0 < hours <= _MOST_HOURS:
            raise InputError(f"forecast takes more than 0 hours and up to a year, not {hours!r}.")
        inputs, first = self._inputs, self._present.interval
        count = ceil(3600 * hours / inputs.interval_s - 1e-9)
        conditions, price = inputs.ahead(first, count)
        times = self._setup.clock.times((first + np.arange(count)) * inputs.interval_s)
        columns = {key: getattr(conditions, key) for key in ("t_amb_c", "sun_w_m2")}
        all_homes = np.zeros_like(self._fleet.stage)
        mean = self._fleet.setpoints.of_groups(conditions, all_homes, all_homes + 1.0)
        middle_c, half_c = mean.setpoint_c[:, 0], self._setup.device.half_gap_c + mean.widen_c[:, 0]
        columns["setpoint_c"] = middle_c + half_c
        if self._setup.device.auto:
            columns["heating_setpoint_c"] = middle_c - half_c
        return pd.DataFrame(columns | {"price_per_mwh": price}, times.rename("time"))

    @property
    def t_indoor_c(self) -> Array:
        """The air's temperature in each home, in °C."""
        return (
            self._present.conditions.setpoint_c + self._setup.device.sign * self._fleet.indoors_c()
        )

    @property
    def setpoint_c(self) -> Array:
        """Each home's own setpoint now, in °C, with no offset. With `auto`, that of its side."""
        middle_c = self._present.conditions.setpoint_c + self._fleet.offset_c
        if not self._setup.device.auto:
            return np.full(len(self._fleet.stage), middle_c)
        half_c = self._setup.device.half_gap_c + self._fleet.widen_c
        return middle_c + np.where(self.heating, -half_c, half_c)

    @property
    def heating(self) -> Array:
        """Whether each unit would heat if it ran. With `auto`, that differs between homes."""
        fleet = self._fleet
        side = needs_of(fleet, None, None).side if fleet.device.auto else None
        return np.full(len(fleet.stage), fleet.device.sign < 0) if side is None else side < 0

    @property
    def running(self) -> Array:
        """Whether each unit ran in the last interval."""
        return self._fleet.stage > 0

    @property
    def locked(self) -> Array:
        """Whether each unit must stay as it is, for its `min_on_minutes` or `min_off_minutes`."""
        return self._locked.copy()

    @property
    def supplied(self) -> Array:
        """Whether each home has supply now."""
        buses = self._setup.bus_of_unit
        return np.ones(len(buses), dtype=bool) if self._supply is None else self._supply[buses] > 0

    @property
    def rated_kw(self) -> Array:
        """Each unit's electric power in kW, at the rating temperature and without backup heat."""
        return self._fleet.rated_kw.copy()

    @property
    def bus(self) -> Array:
        """Each home's bus: its index in the feeder, or its OpenDSS name."""
        setup = self._setup
        return np.asarray(setup.bus_names)[setup.bus_of_unit * len(setup.bus_names) // setup.buses]

    @property
    def vm_pu(self) -> Array:
        """Each home's voltage in pu in the last step's power flow. NaN if that failed, or if the
        home had no supply.
        """
        return self._flow().vm_pu.copy()

    @property
    def loading_pct(self) -> dict[str, float]:
        """The loading of each watched line and transformer in the last step's flow, by its name.

        One with no name of its own is called as in `"line:3"`. With phases, it is the worst one's.
        """
        read = self._flow()
        return dict(zip(read.branches, read.loading_pct.tolist(), strict=True))

    @property
    def import_mw(self) -> float:
        """The power from the external grids in MW, in the last step's power flow."""
        return self._flow().import_mw


def behind(seen: Observation) -> tuple[Present, Inputs, Fleet]:
    """What an observation is made from, to be read without the cost of its copies and tables."""
    return seen._present, seen._inputs, seen._fleet  # noqa: SLF001


class Controller(Keys):
    """The base of a rule that commands the homes directly.

    Set `kind`, write `act`, and decorate the class with `register_policy`. Annotated class
    attributes become its options. Each run and ensemble gets a copy of its own, on which `act` may
    set any attribute to keep state.

    Attributes:
        kind: Its name in scenarios.

    Example:
        >>> @tcl_cosim.register_policy
        ... class Dear(tcl_cosim.Controller):
        ...     kind = "dear"
        ...     offset_c: float = 2.0
        ...
        ...     def act(self, seen):
        ...         dear = seen.price_per_mwh > 100
        ...         return tcl_cosim.Command(setpoint_offset_c=self.offset_c * dear)
        >>> results = tcl_cosim.run("study.toml", policies=["dear"])
    """

    model_config = ConfigDict(frozen=False)
    kind: ClassVar[str]

    def __setattr__(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @abstractmethod
    def act(self, seen: Observation) -> Command:
        """The `Command` for the interval that starts now. It is called in order of time.

        Parameters:
            seen: The state of the homes and the feeder, and the forecasts.
        """


class JointController(Controller):
    """A controller of all ensembles together. It decides once a step, and not once an interval."""

    @abstractmethod
    def act_on_all(self, seen: dict[str, Observation]) -> dict[str, Command]:
        """The commands for the step that starts now. Both dicts go by the ensembles' names."""

    def act(self, seen: Observation) -> Command:
        (command,) = self.act_on_all({"": seen}).values()
        return command


class External(Controller):
    """Leaves the thermostats alone, but follows targets, caps and other simulators' commands."""

    kind: ClassVar[str] = "external"

    def act(self, seen: Observation) -> Command:
        return Command()
