"""Turns a scenario into a study that is ready to run. All bad input is found here."""

from dataclasses import replace

import numpy as np

from ..control.remarks import gamma_out_of_scale, no_freedom, shared_schedule
from ..control.setup import optimises
from ..errors import Problems
from ..grid.engines.controlled.controllers import controllers_of
from ..grid.feeder import load_feeder
from ..grid.limits import grid_limits
from ..grid.own_demand import own_demand
from ..grid.placement import Placement
from ..scenario.ensemble_series import load_ensemble_series
from ..scenario.house_files import with_house
from ..scenario.scenario import Scenario, ensemble_names, named_policies, origin_of
from ..series.irradiance import load_sun
from ..series.step1_bytes import InputFiles
from ..series.step8_signal import FORECASTS, STAND_INS, Series, load_series
from .phase_remarks import on_phases
from .study import Member, Study

_AGGREGATE_LIMITS = (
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
    forecasts, remarks = _forecasts(scenario, files, end_s, problems)
    feeder = None
    with problems.at("grid.source"):
        feeder = load_feeder(scenario.grid.source, files.read)
    if feeder:
        own = own_demand(scenario.grid, scenario.time, feeder, files, problems)
        limits, on_limits = grid_limits(feeder, scenario.grid, problems)
        placement = Placement(feeder, own.load_sizes_mw(), scenario.grid.house_kw)

    members = []
    for name, given in zip(ensemble_names(scenario), scenario.ensemble, strict=True):
        with problems.at(f"ensemble '{name}'"):
            keys = with_house(given, files)
            series = load_ensemble_series(keys, [p.policy for p in policies], files, clock, end_s)
            if feeder:
                members.append(Member(name, keys, placement.place(keys), series))
                remarks += series.remarks_for(keys, members[-1].units)
    if "weather" in forecasts and (scenario.sun or any(m.keys.solar_aperture_m2 for m in members)):
        with problems.at("sun"):
            forecasts["sun"] = load_sun(scenario.sun, scenario.weather, files, clock, end_s)
            remarks += forecasts["sun"].remarks
    problems.report(origin.label)
    assert feeder is not None

    attached = np.unique(np.concatenate([member.site.buses for member in members]))
    if any(member.keys.model == "aggregate" for member in members):
        remarks.append(_AGGREGATE_LIMITS)
    study = Study(
        scenario, clock, feeder, limits, own, forecasts, members, attached, policies, files, remarks
    )
    with problems.at("grid.source"):
        remarks += feeder.remarks + own.remarks + on_limits + study.engines.remarks
        if controllers_of(feeder.net) or study.phases > 1:
            _try_first_step(study)
    problems.report(origin.label)
    remarks += on_phases(study) + _on_control(study)
    return replace(study, remarks=list(dict.fromkeys(remarks)))


def _try_first_step(study: Study) -> None:
    """A controller that fails does so here, as does a unit whose phase has no neutral."""
    (base,) = study.own.base.steps(0, study.step_s, 1)
    watts = (np.bincount(of_unit, minlength=count) * 1e-6 for of_unit, count in study.outlets)
    study.engine().solve(study.demand(study.on_buses(enumerate(watts)), base))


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
