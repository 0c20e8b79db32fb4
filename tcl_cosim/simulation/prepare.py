"""Turns a scenario into a study that is ready to run. All bad input is found here."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..common.randomness import Streams
from ..common.signals import Signal
from ..common.sun import ClearSky
from ..control.dispatch.targets import check_target
from ..control.interface import Strategy
from ..control.keys import events_by_weather
from ..errors import Problems, located
from ..fleet.ensembles.fleet_warnings import averaged_price
from ..inputs.scenario.design_weather import site_of
from ..inputs.scenario.ensemble_series import load_ensemble_series
from ..inputs.scenario.event_files import with_listed_events
from ..inputs.scenario.house_files import with_device
from ..inputs.scenario.scenario import Scenario, ensemble_names, origin_of
from ..inputs.series.forecasts import Forecasts
from ..inputs.series.keys import SunKeys, truth_of
from ..inputs.series.step1_bytes import InputFiles
from ..inputs.series.step8_signal import FORECASTS, Series
from ..inputs.series.weather_years import load_weather_year
from .builder import (
    add_sun,
    check_events,
    load_weather_and_price,
    member_at,
    on_local_time,
    signals_of,
    size_of_prices,
    warnings_on_member,
)
from .effort import choose_kernels
from .expected_change import picks_homes, refuse_noisy_difference
from .member import Member
from .metered_load import refuse_unclear_meter, without_metered_units
from .metered_weather import other_weather, played_year, refuse_weather_of_other_days
from .network import Network, fields_of, load_network
from .running_feeder import RunningFeeder
from .study import Study


def prepare(scenario: Scenario, files: InputFiles | None = None) -> Study:
    """The study of a scenario. Raises one InputError that lists every problem."""
    study, label = read_study(scenario, files), origin_of(scenario).label
    with located(f"{label}: grid.source"), study.offering_balanced():
        if study.feeder.controlled or study.phases > 1:
            _try_first_step(study)
    with located(label):
        refuse_unclear_meter(study, study.setups)
        study = without_metered_units(study, study.setups)
    if study.interruptions:
        with located(f"{label}: grid.outages"):
            refuse_noisy_difference(study)
    with located(f"{label}: grid"):
        study = study.ignoring_existing()
    for strategy in study.policies:
        with located(f"{label}: policy '{strategy.name}'"):
            check_events(study.limits, strategy)
            check_target(strategy, [member.keys for member in study.members])
            if picks_homes(strategy):
                refuse_noisy_difference(study)
    return choose_kernels(study)


def read_study(
    scenario: Scenario, files: InputFiles | None, other_year: Mapping[str, Series] | None = None
) -> Study:
    """The study with nothing simulated yet. Its scenario has the zone and site that were found.

    The weather and any sun of an `other_year` replace the scenario's. A recorded load follows that
    weather as a whole, with any units that it holds.
    """
    origin = origin_of(scenario)
    files, problems = files or InputFiles(origin.folder), Problems()
    with located(f"{origin.label}: time"):
        clock, zone_reason = on_local_time(
            scenario.time.clock, scenario, scenario.ensemble, scenario.grid, files
        )
    if clock.zone and zone_reason:
        time = scenario.time.model_copy(update={"timezone": str(clock.zone)})
        scenario = scenario.model_copy(update={"time": time})
    end_s = scenario.time.steps * scenario.time.step_s
    policies = with_listed_events(scenario, files, clock, problems)
    forecasts = Forecasts(files, clock, end_s, scenario.seed)
    played, warnings = played_year(scenario), list(origin.warnings)
    span = files, clock, end_s
    if played and not other_year:
        with located(f"{origin.label}: weather"):
            other_year = load_weather_year(played, *span, with_sun=False)
    on_its_dates = scenario.model_copy(update={"weather": None}) if other_year else scenario
    inputs = load_weather_and_price(on_its_dates, forecasts, problems)
    for name, instead in (other_year or {}).items():
        inputs[name] = instead
        with problems.at(name):
            forecasts.add(name, getattr(scenario, name), instead)

    @cache
    def find_sun(default_house: bool = False) -> Signal:
        """The sun is looked for once, and only if something needs it."""
        if "weather" in inputs and "sun" not in inputs:
            with problems.at("sun"):
                if played and not truth_of(scenario.sun):
                    inputs["sun"] = load_weather_year(played, *span, True, scenario.sun)["sun"]
                    sun_keys = forecasts.sun_keys(scenario.sun, scenario.weather)
                    forecasts.add("sun", sun_keys, inputs["sun"])
                else:
                    add_sun(scenario, inputs, forecasts, default_house)
        return signals_of(inputs)["sun"]

    if scenario.sun:
        find_sun()
    weather = other_weather(scenario, other_year["weather"], *span) if other_year else None
    if "weather" in inputs and not other_year:
        with problems.at("weather"):
            refuse_weather_of_other_days(scenario, *span)
    network, on_feeder = load_network(
        scenario.time, scenario.grid, forecasts, problems, find_sun, weather
    )
    placement = network.placement() if network else None

    members, site = [], cache(partial(site_of, scenario, files))
    for name, table in zip(ensemble_names(scenario), scenario.ensemble, strict=True):
        with problems.at(f"ensemble '{name}'"):
            housing = with_device(table, files, site if "weather" in inputs else None)
            keys, series = housing.keys, load_ensemble_series(housing, policies, forecasts)
            if placement:
                placed = placement.place(keys, Streams(scenario.seed, name))
                members.append(member_at(placed, name, keys, series))
                warnings += warnings_on_member(members[-1])
    if any(member.keys.feels_sun for member in members) and not scenario.sun:
        find_sun(not any(getattr(table, "house", None) for table in scenario.ensemble))
    problems.report(origin.label)
    assert network is not None

    for name, read in inputs.items():
        warnings += read.warnings
        if name in FORECASTS and not truth_of(getattr(scenario, name)):
            made_up = f"a made-up day of {read.understood['range']}"
            if use := _use_of(name, members, policies, network):
                warnings.append(f"The scenario has no [{name}], so {made_up} is {use}.")
    size = size_of_prices(inputs, forecasts, end_s)
    study = Study(
        **fields_of(network.holding(members)),
        scenario=_with_site(scenario, inputs),
        series=inputs,
        forecasts=forecasts,
        policies=[policy.at_prices(size) for policy in policies],
        files=files,
        warnings=[],
        zone_reason=zone_reason,
    )
    with problems.at("grid.source"):
        warnings += on_feeder + study.engines.warnings
    problems.report(origin.label)
    warnings += forecasts.warnings + study.warnings_on_phases() + _on_control(study)
    return replace(study, warnings=list(dict.fromkeys(warnings)))


def _use_of(name: str, members: list[Member], policies: list[Strategy], network: Network) -> str:
    """How the weather or the price is used, or "" if it is not. Tanks do not feel the weather."""
    felt = any(member.keys.conditions_air for member in members)
    if name != "weather" or felt or any(events_by_weather(each.control) for each in policies):
        return "used"
    net = network.feeder.net
    return "used for the transformers' hot spots" * bool(len(net.trafo) + len(net.trafo3w))


def _with_site(scenario: Scenario, inputs: Mapping[str, Series]) -> Scenario:
    """With the site of the clear day, if one stands in for the sun."""
    sky = signals_of(inputs)["sun"]
    # The season of a made-up day says nothing of where the years of a deferral are.
    unrelated = scenario.deferral.weather and inputs["weather"].made_up
    if unrelated or not isinstance(sky, ClearSky):
        return scenario
    sun_keys = scenario.sun.model_dump(exclude_unset=True) if scenario.sun else {}
    sun = SunKeys(**sun_keys | {"latitude": sky.latitude, "longitude": sky.longitude})
    return scenario.model_copy(update={"sun": sun})


def _try_first_step(study: Study) -> None:
    """A controller that fails does so here, as does a unit whose phase has no neutral."""
    watts = [np.bincount(of_unit, minlength=count) * 1e-6 for of_unit, count in study.outlets]
    RunningFeeder(study).solve(0, watts)


def _on_control(study: Study) -> list[str]:
    prices = study.series["price"]
    steers = not prices.made_up and any(strategy.acts for strategy in study.policies)
    with located(f"{origin_of(study.scenario).label}: time.step_minutes"):
        warnings = averaged_price(
            prices.signal, prices.interval_s, study.step_s, study.steps, steers
        )
    for member in study.members:
        warnings += study.idle(member)
    if study.background.expected and not any(s.grid_aware or s.sees_feeder for s in study.policies):
        warnings.append(
            "Only grid-aware control looks at the feeder's own power, so the error of its forecast "
            "changes nothing here."
        )
    for strategy in study.policies:
        warnings += [text for m in study.members for text in strategy.warnings(m.name, m.keys)]
    return warnings
