"""Turns the parameters of a mosaik `Ensemble` into an ensemble's set-up."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.clock import DAY_S
from ...common.keys import Keys, checked
from ...common.randomness import Streams
from ...common.sun import ClearSky
from ...control.catalogue import make_policy, policy_class, policy_kinds, strategy_of
from ...control.control_keys import split_control
from ...control.dispatch.controlled_fleets import ControlledFleets
from ...control.dispatch.dispatcher import Dispatcher
from ...control.dispatch.event_days import call_events
from ...control.dispatch.targets import tuned
from ...control.interface import Strategy
from ...control.keys import Control, events_by_weather
from ...errors import InputError, Problems, located
from ...fleet.ensembles.fleet_warnings import averaged_price
from ...fleet.ensembles.setup import Setup
from ...grid.placement import Placement, Shares, Site
from ...inputs.scenario.design_weather import design_weather
from ...inputs.scenario.ensemble_series import load_ensemble_series
from ...inputs.scenario.event_files import with_events_read
from ...inputs.scenario.house_files import with_device
from ...inputs.scenario.keys import ENSEMBLE_KEYS, EnsembleKeys, ensemble_class
from ...inputs.series.forecasts import Forecasts
from ...inputs.series.keys import truth_of
from ...inputs.series.step1_bytes import InputFiles
from ...inputs.series.step8_signal import FORECASTS, Series
from ...simulation.builder import (
    DriverKeys,
    add_sun,
    build_setup,
    load_weather_and_price,
    member_at,
    on_local_time,
    warnings_on_member,
)
from ...simulation.member import Member
from ...simulation.network import Network
from ...simulation.study import Study
from ..common import Ticks
from ..feeders import GivenFeeder


class _EntityKeys(Keys):
    house_entities: bool = False


@dataclass(frozen=True)
class Created:
    """An `Ensemble` entity before its first step. `context` has the keys of its `series`.

    `setup` gives its power by bus, and `buses` names those. `nodes` are the buses that get a child.
    Units that were `sized_blind` had no weather to go by, and are those of a mild site.
    """

    member: Member
    setup: Setup
    strategy: Strategy
    buses: list[int | str]
    series: dict[str, Series]
    forecasts: Forecasts
    feeder: GivenFeeder | None = None
    context: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    house_entities: bool = False
    nodes: Sequence[int | str] = ()
    sized_blind: bool = False

    @cached_property
    def covered_until_s(self) -> dict[str, float]:
        """When each series from a file runs out."""
        return {name: s.covered_until_s for name, s in (self.series | self.forecasts.read).items()}

    @property
    def counts(self) -> list[int]:
        return np.bincount(self.setup.bus_of_unit, minlength=len(self.buses)).tolist()

    def without_feeder(self, seed: int, step_s: float, steps: int) -> ControlledFleets:
        """The ensemble on its own, giving its power by bus and by way of connecting."""
        of_unit, outlets = self.member.outlets(seed)
        setup = replace(self.setup, seed=seed, bus_of_unit=of_unit, buses=outlets)
        calendar = call_events(setup, self.strategy, step_s, steps)
        return ControlledFleets([setup], self.strategy, step_s, steps, calendar=calendar)


class Prepared(NamedTuple):
    """A scenario's ensembles, in place of the keys from which an `Ensemble` would read the same."""

    study: Study
    fleets: ControlledFleets
    dispatcher: Dispatcher

    def ensembles(self) -> list[Created]:
        study, strategy, labels = self.study, self.fleets.strategy, self.study.feeder.net.bus.index
        return [
            Created(
                member,
                setup,
                strategy,
                labels[member.site.buses].tolist(),
                study.series,
                study.forecasts,
            )
            for member, setup in zip(study.members, self.fleets.setups, strict=True)
        ]


class Placements:
    """Keeps a `Placement` for each feeder, so that the ensembles' shares do not overlap."""

    def __init__(self, ticks: Ticks) -> None:
        self._ticks = ticks
        self._known: dict[Hashable, tuple[GivenFeeder, Network, Placement]] = {}

    def place(
        self, given: Any, keys: EnsembleKeys, streams: Streams
    ) -> tuple[GivenFeeder, Site, list[int | str]]:
        feeder = GivenFeeder.of(given, "Ensemble")
        if feeder.identity not in self._known:
            network = self._first_day(feeder)
            self._known[feeder.identity] = feeder, network, network.placement()
        feeder, network, placement = self._known[feeder.identity]
        with located("Ensemble"):
            if network.background.metered and keys.already_in_load is None:
                raise InputError(
                    "the feeder's load_profile is a metered load, which may hold these units "
                    "already. Set already_in_load=False if they come on top of it. If they are in "
                    "it, run a scenario."
                )
            site = placement.place(keys, streams)
        return feeder, site, network.feeder.net.bus.index[site.buses].tolist()

    def _first_day(self, feeder: GivenFeeder) -> Network:
        """The feeder over one day, or over one step if a profile is shorter than that."""
        try:
            time = self._ticks.time(self._ticks.steps_a_day)
            return feeder.load(time, 0, "Ensemble")[0]
        except InputError:
            return feeder.load(self._ticks.time(1), 0, "Ensemble")[0]


def parameter_names() -> list[str]:
    options = [name for kind in policy_kinds() for name in policy_class(kind).model_fields]
    names = [*ENSEMBLE_KEYS, *Control.model_fields, *DriverKeys.model_fields, "policy"]
    names += ["feeder", "ensemble_model", *_EntityKeys.model_fields]
    return list(dict.fromkeys(names + options))


def create_ensemble(
    parameters: Mapping[str, Any], default_name: str, ticks: Ticks, placements: Placements
) -> Created:
    strategy, context, keys, feeder, by_house = _sorted_out(parameters)
    files = InputFiles(Path.cwd())
    with located("Ensemble"):
        clock, _ = on_local_time(ticks.clock, context, [keys], None, files)
        strategy = with_events_read(strategy, files, clock)
    forecasts = Forecasts(files, clock, None, context.seed)
    series = load_weather_and_price(context, forecasts, problems := Problems())
    problems.report("Ensemble")
    made_up = [name for name in FORECASTS if not truth_of(getattr(context, name))]
    with located("Ensemble"):
        housing = with_device(
            keys, files, partial(design_weather, truth_of(context.weather), files)
        )
        keys = housing.keys
        if keys.feels_sun:
            with located("sun"):
                add_sun(context, series, forecasts, "house" in housing.decided)
            made_up += ["sun"] * isinstance(series["sun"].signal, ClearSky)
        member_series = load_ensemble_series(housing, [strategy], forecasts)
        needs_weather = keys.conditions_air or events_by_weather(strategy.control)
        missing = [name for name in made_up if name != "weather" or needs_weather]
        strategy.check_live(missing + ["feeder"] * (feeder is None))
        _refuse_unfit_keys(keys, by_house)
    name = keys.name or default_name
    if feeder is None:
        site, buses = _site_without_feeder(keys, strategy.control), keys.buses or []
    else:
        feeder, site, buses = placements.place(feeder, keys, Streams(context.seed, name))
    member = member_at(site, name, keys, member_series)
    setup, price = build_setup(member, buses or [None], series, forecasts, made_up), series["price"]
    warnings = [text for name in series if name not in made_up for text in series[name].warnings]
    warnings += forecasts.warnings + warnings_on_member(member, feeder is not None)
    with located("Ensemble"):
        steps = ticks.step_s, ticks.steps_a_day
        steers = strategy.acts and not price.made_up
        warnings += averaged_price(price.signal, price.interval_s, *steps, steers)
    series |= {"p_max_mw": member_series.cap} if member_series.cap else {}
    tables = context.model_dump(mode="json", exclude_none=True)
    loaded = series, forecasts, feeder, tables, warnings
    blind = "weather" in made_up and "design_c" in housing.decided
    created = Created(member, setup, strategy, buses, *loaded, by_house, buses, blind)
    return created if feeder else _tuned_on_first_day(created, ticks.step_s)


def _refuse_unfit_keys(keys: EnsembleKeys, by_house: bool) -> None:
    if by_house and keys.model != "thermal":
        raise InputError('house_entities needs single houses. Set ensemble_model = "thermal".')
    if by_house and keys.enrolled_share < 1:
        raise InputError(
            "house_entities lets you command every house. Remove enrolled_share, and connect only "
            "those that take part."
        )
    if keys.already_in_load:
        raise InputError(
            "already_in_load cannot take the units out of another simulator's load. Run a "
            "scenario, or give the grid a load without them."
        )


def _sorted_out(
    parameters: Mapping[str, Any],
) -> tuple[Strategy, DriverKeys, EnsembleKeys, Any, bool]:
    """mosaik's flat parameters as the tables of a scenario, the feeder, and `house_entities`."""
    parameters = dict(parameters)
    if "ensemble_model" in parameters:
        parameters["model"] = parameters.pop("ensemble_model")
    policy = parameters.pop("policy", "standard")
    kind: Any = type(policy) if isinstance(policy, Keys) else policy_class(policy)
    with located("Ensemble"):
        control_keys, rest = split_control(parameters, kind)
    control = checked(Control, control_keys, "Ensemble")
    taken = {*DriverKeys.model_fields, *ENSEMBLE_KEYS, "feeder", "house_entities"}
    if isinstance(policy, str) and (both := taken & {*kind.model_fields} & {*rest}):
        raise InputError(
            f"Ensemble: {min(both)} is both its parameter and an option of policy '{policy}'. "
            "Give the policy as an object, or rename its option."
        )
    context = checked(DriverKeys, _take(rest, DriverKeys.model_fields), "Ensemble")
    with located("Ensemble"):
        keys_class = ensemble_class(table := _take(rest, ENSEMBLE_KEYS))
    keys = checked(keys_class, table, "Ensemble")
    feeder = rest.pop("feeder", None)
    by_house = checked(
        _EntityKeys, _take(rest, _EntityKeys.model_fields), "Ensemble"
    ).house_entities
    if not isinstance(policy, Keys):
        policy = make_policy(policy, rest)
    elif rest:
        raise InputError(f"Ensemble: give {next(iter(rest))} to the policy object itself.")
    return strategy_of(kind.kind, policy, control), context, keys, feeder, by_house


def _tuned_on_first_day(created: Created, step_s: float) -> Created:
    """With any target met over the first day, so that its γ is known when it is created."""
    steps = max(int(min(DAY_S, *created.covered_until_s.values()) / step_s), 1)
    fleets, missed = tuned(created.without_feeder(created.setup.seed, step_s, steps))
    warnings = [f"Ensemble '{created.setup.name}': {warning}" for warning in missed]
    return replace(created, strategy=fleets.strategy, warnings=created.warnings + warnings)


def _take(parameters: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: parameters.pop(name) for name in names if name in parameters}


def _site_without_feeder(keys: EnsembleKeys, control: Control) -> Site:
    if control.grid_aware:
        raise InputError(
            "Ensemble: grid_aware needs a feeder. Give one, or a schedule of caps as p_max_mw."
        )
    if keys.share or keys.placement == "load":
        raise InputError(
            "Ensemble: share and placement by load need a feeder. Give one, or units, or "
            "buses with counts."
        )
    if len({str(bus) for bus in keys.buses or ()}) < len(keys.buses or ()):
        raise InputError("Ensemble: a bus is listed twice. Use counts to give it more units.")
    weights = np.array(keys.counts or [1] * len(keys.buses or [0]), dtype=float)
    shares = Shares.fixed(weights)
    return Site(np.arange(len(weights)), shares.places(keys.units or int(weights.sum())), shares)
