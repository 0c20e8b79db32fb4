"""Turns a scenario into a study that is ready to run. All bad input is found here."""

from dataclasses import replace

import numpy as np

from ..control.remarks import (
    averaged_price,
    gamma_out_of_scale,
    no_freedom,
    rounded_duty,
    shared_schedule,
)
from ..control.setup import optimises
from ..errors import Problems
from ..scenario.ensemble_series import load_ensemble_series
from ..scenario.house_files import with_house
from ..scenario.scenario import Scenario, ensemble_names, named_policies, origin_of
from ..series.forecasts import Forecasts
from ..series.irradiance import load_sun
from ..series.keys import truth_of
from ..series.step1_bytes import InputFiles
from ..series.step8_signal import FORECASTS, STAND_INS, Series, load_series
from .network import Member, fields_of, load_network
from .phase_remarks import on_phases
from .study import Study

AGGREGATE_LIMITS = (
    "The aggregate model has no thermal memory, so it counts postponed cooling as energy saved, "
    "and its flexibility is only the fleet's random fluctuation. Use it to compare with the paper, "
    "and the thermal model for bills and comfort."
)


def prepare(scenario: Scenario, files: InputFiles | None = None) -> Study:
    """Raises one InputError that lists every problem."""
    origin = origin_of(scenario)
    files, problems = files or InputFiles(origin.folder), Problems()
    clock, end_s = scenario.time.clock, scenario.time.steps * scenario.time.step_s
    policies = named_policies(scenario, problems)
    forecasts = Forecasts(files, clock, end_s, scenario.seed)
    inputs, remarks = _weather_and_price(scenario, forecasts, problems)
    network, on_feeder = load_network(scenario.time, scenario.grid, forecasts, problems)
    placement = network.placement() if network else None

    members = []
    for name, given in zip(ensemble_names(scenario), scenario.ensemble, strict=True):
        with problems.at(f"ensemble '{name}'"):
            keys = with_house(given, files)
            series = load_ensemble_series(keys, [p.policy for p in policies], files, clock, end_s)
            if placement:
                members.append(Member(name, keys, placement.place(keys), series))
                remarks += series.remarks_for(keys, members[-1].units)
    if "weather" in inputs and (scenario.sun or any(m.keys.solar_aperture_m2 for m in members)):
        with problems.at("sun"):
            sun, weather = scenario.sun, scenario.weather
            inputs["sun"] = load_sun(truth_of(sun), truth_of(weather), files, clock, end_s)
            forecasts.add("sun", forecasts.sun_keys(sun, weather), inputs["sun"])
            remarks += inputs["sun"].remarks
    problems.report(origin.label)
    assert network is not None

    if any(member.keys.model == "aggregate" for member in members):
        remarks.append(AGGREGATE_LIMITS)
    study = Study(
        **fields_of(network.holding(members)),
        scenario=scenario,
        series=inputs,
        forecasts=forecasts,
        policies=policies,
        files=files,
        remarks=[],
    )
    with problems.at("grid.source"):
        remarks += on_feeder + study.engines.remarks
        if study.feeder.controlled or study.phases > 1:
            _try_first_step(study)
    problems.report(origin.label)
    remarks += forecasts.remarks + on_phases(study) + _on_control(study)
    return replace(study, remarks=list(dict.fromkeys(remarks)))


def _try_first_step(study: Study) -> None:
    """A controller that fails does so here, as does a unit whose phase has no neutral."""
    (base,) = study.own.base.steps(0, study.step_s, 1)
    watts = (np.bincount(of_unit, minlength=count) * 1e-6 for of_unit, count in study.outlets)
    study.engine().solve(study.demand(study.on_buses(enumerate(watts)), base))


def _on_control(study: Study) -> list[str]:
    price, prices = study.sampled("price"), study.series["price"]
    remarks = averaged_price(prices.signal, prices.interval_s, study.step_s, study.steps)
    for member in study.members:
        remarks += study.idle(member) + shared_schedule(member.name, member.keys)
    if study.own.expected and not any(named.control.grid_aware for named in study.policies):
        remarks.append(
            "Only grid-aware control looks at the feeder's own power, so the error of its forecast "
            "changes nothing here."
        )
    for named in study.policies:
        for member in study.members:
            rounded = rounded_duty(member.name, named.policy, named.control, member.keys)
            remarks += [f"Policy '{named.name}': {remark}" for remark in rounded]
        if optimises(named.policy):
            remarks += gamma_out_of_scale(named.control, price)
            remarks += [remark for m in study.members for remark in no_freedom(m.name, m.keys)]
    return remarks


def _weather_and_price(
    scenario: Scenario, forecasts: Forecasts, problems: Problems
) -> tuple[dict[str, Series], list[str]]:
    inputs, remarks = {}, list(origin_of(scenario).remarks)
    for name, quantity in FORECASTS.items():
        with problems.at(name):
            given = truth_of(getattr(scenario, name))
            where = forecasts.files, forecasts.clock, forecasts.end_s
            inputs[name] = series = load_series(given or STAND_INS[name], quantity, *where)
            forecasts.add(name, getattr(scenario, name), series)
            remarks += series.remarks
            if given is None:
                remarks.append(
                    f"The scenario has no [{name}], so a made-up day of "
                    f"{series.understood['range']} is used."
                )
    return inputs, remarks
