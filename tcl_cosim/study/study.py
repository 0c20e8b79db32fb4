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
from ..grid.engines.interface import Demand, Engine
from ..grid.engines.selection import EngineMaker
from ..grid.engines.voltage_dependence import PERCENT_KEYS, parts_of, shares_of
from ..grid.feeder import Feeder
from ..grid.limits import GridLimits
from ..grid.own_power.base_load import Powers
from ..grid.own_power.own_demand import OwnDemand
from ..grid.phases import OUTLETS, on_phases
from ..grid.placement import Site
from ..houses.randomness import Streams
from ..policies.analytic import Uncontrolled
from ..scenario.ensemble_series import EnsembleSeries
from ..scenario.keys import EnsembleKeys
from ..scenario.policy_tables import NamedPolicy
from ..scenario.scenario import Scenario
from ..series.forecasts import QUANTITIES, Forecasts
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
    """`attached` has the positions of all buses that may hold units.

    An ensemble gives its power by *outlet*: one for each of its buses, or with three phases, one
    for each bus and way of connecting. The engine takes it by *terminal*: a bus, or a phase of one.
    """

    scenario: Scenario
    clock: Clock
    feeder: Feeder
    limits: GridLimits
    own: OwnDemand
    series: dict[str, Series]
    forecasts: Forecasts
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

    @property
    def phases(self) -> int:
        return self.scenario.grid.phases

    def terminals(self, buses: Array) -> Array:
        """The places of these buses' phases, in an array that has every bus's in turn."""
        return (self.phases * buses[:, None] + np.arange(self.phases)).ravel()

    @cached_property
    def slots(self) -> list[Array]:
        """For each member, where its terminals are among the attached ones."""
        return [self.terminals(self.attached.searchsorted(m.site.buses)) for m in self.members]

    @cached_property
    def outlets(self) -> list[tuple[Array, int]]:
        """For each member, the outlet of each unit, and how many outlets it has."""
        if self.phases == 1:
            return [(member.site.bus_of_unit, len(member.site.buses)) for member in self.members]
        ways = (
            member.site.outlets(member.keys.phase, Streams(self.scenario.seed, member.name))
            for member in self.members
        )
        return [
            (len(OUTLETS) * m.site.bus_of_unit + way, len(OUTLETS) * len(m.site.buses))
            for m, way in zip(self.members, ways, strict=True)
        ]

    def at_terminals(self, by_outlet: Array) -> Array:
        return by_outlet if self.phases == 1 else on_phases(by_outlet)

    @cached_property
    def voltage_dependent(self) -> bool:
        """Whether the power of any units depends on their voltage."""
        return any(member.per_mw[1:].any() for member in self.members)

    def on_buses(self, bus_p_mw: Iterable[tuple[int, Array]]) -> Array:
        """From members' positions and MW by outlet to `(3, terminals)`, as in `per_mw`."""
        power = np.zeros((3, self.phases * len(self.attached)), dtype=complex)
        for position, p_mw in bus_p_mw:
            per_mw = self.members[position].per_mw[:, None]
            power[:, self.slots[position]] += per_mw * self.at_terminals(p_mw)
        return power

    def demand(self, on_buses: Array, base: Powers) -> Demand:
        load, sgen, storage, gen_mw = base
        parts = on_buses[1:] if self.voltage_dependent else None
        return Demand(on_buses[0], load, sgen, storage, gen_mw, bus_parts=parts)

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

    @property
    def engines(self) -> EngineMaker:
        return self.feeder.engines(self.attached, self.scenario.grid)

    def engine(self) -> Engine:
        return self.engines.make(self.own.cue)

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
