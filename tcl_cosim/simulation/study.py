"""A study that is ready to run: its feeder, its series, and its ensembles in their places."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common.arrays import Array
from ..control.catalogue import baseline
from ..control.dispatch.controlled_fleets import ControlledFleets
from ..control.dispatch.event_days import LoadingForecast
from ..control.dispatch.usual_days import UsualDays
from ..control.interface import Strategy
from ..errors import InputError
from ..fleet.devices.device import comfort_weights
from ..fleet.ensembles.fleet_warnings import never_runs
from ..fleet.ensembles.setup import Setup
from ..grid.background_load.background import FLAT_LOAD
from ..grid.placement import apportion
from ..inputs.scenario.scenario import Scenario
from ..inputs.series.forecasts import Forecasts
from ..inputs.series.step1_bytes import InputFiles
from ..inputs.series.step8_signal import Series
from .builder import build_setup, forecast_loading, on_feeder, placed_on, signals_of, size_of_prices
from .member import Member
from .metrics.violations import Violations, ignoring_existing, violations_without_units
from .network import Network


@dataclass(frozen=True)
class Study(Network):
    """A network with a scenario's series and policies, ready to run."""

    scenario: Scenario
    series: dict[str, Series]
    forecasts: Forecasts
    policies: list[Strategy]
    files: InputFiles
    warnings: list[str]
    existing: Violations | None = None  # `without_units`, if that is known already
    zone_reason: str = ""  # what shows the local time, if the scenario did not give it
    long_work: bool = False  # whether the kernels make its plans

    @property
    def uncontrolled(self) -> Strategy:
        size = size_of_prices(self.series, self.forecasts, self.steps * self.step_s)
        return baseline(self.scenario.control).at_prices(size)

    @property
    def understood(self) -> dict[str, dict[str, str]]:
        """What was read from each series."""
        found = {name: series.understood for name, series in self.series.items()}
        for member in self.members:
            found |= {f"{member.name}: {k}": v for k, v in member.series.understood.items()}
        if self.background.flat:
            found[FLAT_LOAD] = {"source": self.background.flat}
        return found | self.background.understood | self.forecasts.understood

    def sampled(self, name: str, first: int = 0, steps: int | None = None) -> Array:
        """The true weather, sun or price, as a mean over each of these steps, or of all."""
        signal = signals_of(self.series)[name]
        return signal.sample(first * self.step_s, self.step_s, steps or self.steps)

    @property
    def comfort_weights(self) -> Array:
        return comfort_weights((member.keys for member in self.members), self.enrolled)

    def idle(self, member: Member) -> list[str]:
        """A warning, if the weather never calls for the member's units."""
        return never_runs(member.name, member.keys, *self._weather)

    @cached_property
    def _weather(self) -> tuple[Array, Array]:
        return self.sampled("weather"), self.sampled("sun")

    @property
    def setups(self) -> list[Setup]:
        names, drivers = self.feeder.net.bus.index, (self.series, self.forecasts)
        setups = (build_setup(m, names[m.site.buses], *drivers) for m in self.members)
        return placed_on(self, (replace(setup, long_work=self.long_work) for setup in setups))

    def fleets(self, strategy: Strategy) -> ControlledFleets:
        return on_feeder(self, self.setups, strategy, lambda: self.loading_forecast)

    @cached_property
    def loading_forecast(self) -> LoadingForecast:
        return forecast_loading(self, self.setups, self.usual_days)

    @cached_property
    def usual_days(self) -> UsualDays:
        return UsualDays()

    @property
    def uncertain(self) -> bool:
        """Whether anything can turn out otherwise than it is expected at the start."""
        return bool(self.forecasts.forecast_series) or any(
            m.keys.override_rate for m in self.members
        )

    @cached_property
    def without_units(self) -> Violations:
        return self.existing or violations_without_units(self)

    def ignoring_existing(self) -> "Study":
        """Under `ignore_existing`, the study without the limits that the feeder alone passes."""
        if not self.grid.ignore_existing:
            return self
        limits, warnings = ignoring_existing(self, existing := self.without_units)
        return replace(self, limits=limits, existing=existing, warnings=self.warnings + warnings)

    def until(self, steps: int) -> "Study":
        """The same study, ending after so many steps."""
        if steps == self.steps:
            return self
        time = self.time.model_copy(update={"hours": steps * self.step_s / 3600})
        scenario = self.scenario.model_copy(update={"time": time})
        return replace(self, time=time, scenario=scenario, existing=None)

    def resized(self, units: int) -> "Study":
        """The study with `units` in all, shared among the ensembles in the same proportions."""
        sizes = np.array([member.units for member in self.members], dtype=float)
        if listed := [member.name for member in self.members if member.keys.home_table]:
            raise InputError(
                f"this study changes the number of homes, and the home_table of '{listed[0]}' "
                "lists each one. Give units or share in its place."
            )
        counts = np.bincount(apportion(units, sizes), minlength=len(sizes)).tolist()
        members = [
            replace(member, site=member.site.resized(count))
            for member, count in zip(self.members, counts, strict=True)
            if count
        ]
        return replace(self, members=members)
