"""A study that is ready to run: its feeder, its series, and its ensembles in their places."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..basics.arrays import Array
from ..control.remarks import never_runs
from ..control.setup import Setup
from ..grid.apportionment import apportion
from ..policies.analytic import Uncontrolled
from ..scenario.policy_tables import NamedPolicy
from ..scenario.scenario import Scenario
from ..series.forecasts import QUANTITIES, Forecasts
from ..series.step1_bytes import InputFiles
from ..series.step8_signal import Series
from ..timeline.signals import Constant, Signal
from .metrics.violations import Violations
from .network import Member, Network
from .without_units import violations_without_units


@dataclass(frozen=True)
class Study(Network):
    scenario: Scenario
    series: dict[str, Series]
    forecasts: Forecasts
    policies: list[NamedPolicy]
    files: InputFiles
    remarks: list[str]

    @property
    def uncontrolled(self) -> NamedPolicy:
        return NamedPolicy("none", Uncontrolled(), self.scenario.control)

    @property
    def understood(self) -> dict[str, dict[str, str]]:
        """What was read from each series."""
        found = {name: series.understood for name, series in self.series.items()}
        for member in self.members:
            found |= {f"{member.name}: {k}": v for k, v in member.series.understood.items()}
        return found | self.own.understood | self.forecasts.understood

    def sampled(self, name: str) -> Array:
        """What happens, as a mean over each step."""
        return self._signal(name).sample(0, self.step_s, self.steps)

    def _signal(self, name: str) -> Signal:
        """The sun is not read if no house feels it."""
        return self.series[name].signal if name in self.series else Constant(0.0)

    def idle(self, member: Member) -> list[str]:
        """A remark, if the weather never calls for the member's units."""
        return never_runs(member.name, member.keys, *self._weather)

    @cached_property
    def _weather(self) -> tuple[Array, Array]:
        return self.sampled("weather"), self.sampled("sun")

    def setups(self, policy: NamedPolicy) -> list[Setup]:
        return [
            Setup(
                name=member.name,
                houses=member.keys,
                bus_of_unit=outlet_of_unit,
                buses=outlets,
                policy=policy.policy,
                control=policy.control,
                seed=self.scenario.seed,
                clock=self.clock,
                weather=self._signal("weather"),
                price=self._signal("price"),
                sun=self._signal("sun"),
                cap_mw=member.series.cap.signal if member.series.cap else None,
                history=member.series.history,
                obedience=member.keys,
                outlooks={k: v for k, v in self.forecasts.outlooks.items() if k in QUANTITIES},
            )
            for member, (outlet_of_unit, outlets) in zip(self.members, self.outlets, strict=True)
        ]

    @property
    def uncertain(self) -> bool:
        """Whether anything can turn out otherwise than it is expected at the start."""
        return bool(self.forecasts.outlooks) or any(m.keys.override_rate for m in self.members)

    @cached_property
    def without_units(self) -> Violations:
        return violations_without_units(self)

    def resized(self, units: int) -> "Study":
        """The study with `units` in all, shared among the ensembles in the same proportions."""
        sizes = np.array([member.units for member in self.members], dtype=float)
        counts = np.bincount(apportion(units, sizes), minlength=len(sizes)).tolist()
        members = [
            replace(member, site=member.site.resized(count))
            for member, count in zip(self.members, counts, strict=True)
            if count
        ]
        return replace(self, members=members)
