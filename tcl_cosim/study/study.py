"""A study that is ready to run: its feeder, its series, and its ensembles in their places."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..clock import Clock
from ..control.remarks import never_runs
from ..control.setup import Setup
from ..grid.apportionment import apportion
from ..grid.base_load import Powers
from ..grid.engines.interface import Demand, Engine
from ..grid.engines.selection import EngineMaker
from ..grid.engines.voltage_dependence import PERCENT_KEYS, parts_of, shares_of
from ..grid.feeder import Feeder
from ..grid.limits import GridLimits
from ..grid.own_demand import OwnDemand
from ..grid.placement import Site
from ..policies.analytic import Uncontrolled
from ..scenario.ensemble_series import EnsembleSeries
from ..scenario.keys import EnsembleKeys
from ..scenario.policy_tables import NamedPolicy
from ..scenario.scenario import Scenario
from ..series.step1_bytes import InputFiles
from ..series.step8_signal import Series
from ..signals import Constant, Signal


@dataclass(frozen=True)
class Member:
    """An ensemble in its place."""

    name: str
    keys: EnsembleKeys
    site: Site
    series: EnsembleSeries

    @property
    def units(self) -> int:
        return len(self.site.bus_of_unit)

    @cached_property
    def per_mw(self) -> Array:
        """For a MW at 1 pu: its MVA, and the parts of that which go with v and with v²."""
        mva, percents = self.keys.mva_per_mw, {key: getattr(self.keys, key) for key in PERCENT_KEYS}
        return np.append(mva, parts_of(np.array(mva), shares_of(percents)))


@dataclass(frozen=True)
class Study:
    """`attached` has the positions of all buses that may hold units."""

    scenario: Scenario
    clock: Clock
    feeder: Feeder
    limits: GridLimits
    own: OwnDemand
    forecasts: dict[str, Series]
    members: list[Member]
    attached: Array
    policies: list[NamedPolicy]
    files: InputFiles
    remarks: list[str]

    @property
    def step_s(self) -> int:
        return self.scenario.time.step_s

    @property
    def steps(self) -> int:
        return self.scenario.time.steps

    @property
    def units(self) -> int:
        return sum(member.units for member in self.members)

    @property
    def uncontrolled(self) -> NamedPolicy:
        return NamedPolicy("none", Uncontrolled(), self.scenario.control)

    @cached_property
    def slots(self) -> list[Array]:
        """For each member, where its buses are in `attached`."""
        return [self.attached.searchsorted(member.site.buses) for member in self.members]

    @cached_property
    def voltage_dependent(self) -> bool:
        """Whether the power of any units depends on their voltage."""
        return any(member.per_mw[1:].any() for member in self.members)

    def on_buses(self, bus_p_mw: Iterable[tuple[int, Array]]) -> Array:
        """From members' positions and MW at their buses to `(3, attached)`, as in `per_mw`."""
        power = np.zeros((3, len(self.attached)), dtype=complex)
        for position, p_mw in bus_p_mw:
            power[:, self.slots[position]] += self.members[position].per_mw[:, None] * p_mw
        return power

    def demand(self, on_buses: Array, base: Powers) -> Demand:
        load, sgen, storage, gen_mw = base
        parts = on_buses[1:] if self.voltage_dependent else None
        return Demand(on_buses[0], load, sgen, storage, gen_mw, bus_parts=parts)

    @property
    def understood(self) -> dict[str, dict[str, str]]:
        """What was read from each series."""
        found = {name: series.understood for name, series in self.forecasts.items()}
        for member in self.members:
            found |= {f"{member.name}: {k}": v for k, v in member.series.understood.items()}
        return found | self.own.understood

    def sampled(self, forecast: str) -> Array:
        """A forecast's mean over each step."""
        return self._signal(forecast).sample(0, self.step_s, self.steps)

    def _signal(self, forecast: str) -> Signal:
        """The sun is not read if no house feels it."""
        return self.forecasts[forecast].signal if forecast in self.forecasts else Constant(0.0)

    def idle(self, member: Member) -> list[str]:
        """A remark, if the weather never calls for the member's units."""
        return never_runs(member.name, member.keys, *self._weather)

    @cached_property
    def _weather(self) -> tuple[Array, Array]:
        return self.sampled("weather"), self.sampled("sun")

    @property
    def engines(self) -> EngineMaker:
        return self.feeder.engines(self.attached, self.scenario.grid.engine)

    def engine(self) -> Engine:
        return self.engines.make(self.own.cue)

    def setups(self, policy: NamedPolicy) -> list[Setup]:
        return [
            Setup(
                name=member.name,
                houses=member.keys,
                bus_of_unit=member.site.bus_of_unit,
                buses=len(member.site.buses),
                policy=policy.policy,
                control=policy.control,
                seed=self.scenario.seed,
                clock=self.clock,
                weather=self._signal("weather"),
                price=self._signal("price"),
                sun=self._signal("sun"),
                cap_mw=member.series.cap.signal if member.series.cap else None,
                history=member.series.history,
            )
            for member in self.members
        ]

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
