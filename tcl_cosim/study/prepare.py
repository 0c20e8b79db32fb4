"""Turns a scenario into a study that is ready to run. All bad input is found here."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..clock import Clock
from ..control.remarks import gamma_out_of_scale, never_runs, no_freedom, shared_schedule
from ..control.setup import Setup, optimises
from ..errors import Problems
from ..grid.apportionment import apportion
from ..grid.engines.controlled.controllers import controllers_of
from ..grid.engines.interface import Demand, Engine
from ..grid.feeder import Feeder, load_feeder
from ..grid.limits import GridLimits
from ..grid.own_demand import OwnDemand, own_demand
from ..grid.placement import Placement, Site
from ..policies.analytic import Uncontrolled
from ..scenario.ensemble_series import EnsembleSeries, load_ensemble_series
from ..scenario.house_files import with_house
from ..scenario.keys import EnsembleKeys
from ..scenario.policy_tables import NamedPolicy
from ..scenario.scenario import Scenario, ensemble_names, named_policies, origin_of
from ..series.irradiance import load_sun
from ..series.step1_bytes import InputFiles
from ..series.step7_signal import FORECASTS, STAND_INS, Series, load_series
from ..signals import Constant, Signal

_AGGREGATE_LIMITS = (
    "The aggregate model has no thermal memory, so it counts postponed cooling as energy saved, "
    "and its flexibility is only the fleet's random fluctuation. Use it to compare with the paper, "
    "and the thermal model for bills and comfort."
)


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


@dataclass(frozen=True)
class Study:
    """`attached` has the positions of all buses that may hold units."""

    scenario: Scenario
    clock: Clock
    feeder: Feeder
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
    def limits(self) -> GridLimits:
        grid = self.scenario.grid
        low_pu, high_pu = grid.voltage_limits
        return GridLimits(self.feeder, low_pu, high_pu, grid.loading_limit_pct)

    @cached_property
    def slots(self) -> list[Array]:
        """For each member, where its buses are in `attached`."""
        return [self.attached.searchsorted(member.site.buses) for member in self.members]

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

    def engine(self) -> Engine:
        return self.feeder.engines(self.attached, self.scenario.grid.engine).make(self.own.cue)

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


def prepare(scenario: Scenario, files: InputFiles | None = None) -> Study:
    """Raises one InputError that lists every problem."""
    origin = origin_of(scenario)
    files, problems = files or InputFiles(origin.folder), Problems()
    clock, end_s = scenario.time.clock, scenario.time.steps * scenario.time.step_s
    policies = named_policies(scenario, problems)
    forecasts, remarks = _forecasts(scenario, files, end_s, problems)
    feeder = None
    with problems.at("grid.source"):
        feeder = load_feeder(scenario.grid.source, files.read)
    if feeder:
        own = own_demand(scenario.grid, scenario.time, feeder, files, problems)
        placement = Placement(feeder, own.load_sizes_mw(), scenario.grid.house_kw)

    members = []
    for name, given in zip(ensemble_names(scenario), scenario.ensemble, strict=True):
        with problems.at(f"ensemble '{name}'"):
            keys = with_house(given, files)
            series = load_ensemble_series(keys, [p.policy for p in policies], files, clock, end_s)
            remarks += series.remarks
            if feeder:
                members.append(Member(name, keys, placement.place(keys), series))
    if "weather" in forecasts and (scenario.sun or any(m.keys.solar_aperture_m2 for m in members)):
        with problems.at("sun"):
            forecasts["sun"] = load_sun(scenario.sun, scenario.weather, files, clock, end_s)
            remarks += forecasts["sun"].remarks
    problems.report(origin.label)
    assert feeder is not None

    attached = np.unique(np.concatenate([member.site.buses for member in members]))
    with problems.at("grid.source"):
        maker = feeder.engines(attached, scenario.grid.engine)
        remarks += feeder.remarks + own.remarks + maker.remarks
        if controllers_of(feeder.net):  # one that fails does so here
            (base,) = own.base.steps(0, scenario.time.step_s, 1)
            maker.make(own.cue).solve(Demand(np.zeros(len(attached), dtype=complex), *base))
    problems.report(origin.label)
    if any(member.keys.model == "aggregate" for member in members):
        remarks.append(_AGGREGATE_LIMITS)
    study = Study(
        scenario, clock, feeder, own, forecasts, members, attached, policies, files, remarks
    )
    return replace(study, remarks=list(dict.fromkeys(remarks + _on_control(study))))


def _on_control(study: Study) -> list[str]:
    remarks, price = [], study.sampled("price")
    for member in study.members:
        remarks += study.idle(member) + shared_schedule(member.name, member.keys)
    for named in study.policies:
        if optimises(named.policy):
            remarks += gamma_out_of_scale(named.control, price)
            remarks += [remark for m in study.members for remark in no_freedom(m.name, m.keys)]
    return remarks


def _forecasts(
    scenario: Scenario, files: InputFiles, end_s: float, problems: Problems
) -> tuple[dict[str, Series], list[str]]:
    forecasts, remarks = {}, list(origin_of(scenario).remarks)
    for name, quantity in FORECASTS.items():
        with problems.at(name):
            keys = getattr(scenario, name) or STAND_INS[name]
            forecasts[name] = series = load_series(
                keys, quantity, files, scenario.time.clock, end_s
            )
            remarks += series.remarks
            if getattr(scenario, name) is None:
                remarks.append(
                    f"The scenario has no [{name}], so a made-up day of "
                    f"{series.understood['range']} is used."
                )
    return forecasts, remarks
