"""What a deferral study needs beyond a run: a whole season, other weather, and who obeys."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.clock import DAY_S, Clock
from ...errors import InputError, Problems, located
from ...inputs.scenario.scenario import Scenario, origin_of
from ...inputs.series.keys import SeriesKeys, SunKeys, truth_of
from ...inputs.series.notation.units import PROFILE, TEMPERATURE, Quantity
from ...inputs.series.step1_bytes import InputFiles
from ...inputs.series.step6_alignment import align
from ...inputs.series.step8_signal import Series, cached_record
from ...inputs.series.weather_years import load_weather_year
from ...results.wording import joined
from ...simulation.builder import on_local_time
from ...simulation.prepare import read_study
from ...simulation.study import Study

_YEAR_DAYS = 366


def refuse_unfit(scenario: Scenario) -> None:
    if any(ensemble.history for ensemble in scenario.ensemble):
        raise InputError(
            "an ensemble with history follows neither the weather nor its enrolment, so there is "
            "no share to find. Remove history."
        )
    if not any(ensemble.enrolled_share for ensemble in scenario.ensemble):
        raise InputError("every ensemble has enrolled_share = 0, and so stays out. Raise one.")
    if (seeds := scenario.deferral.seeds) < (years := len(scenario.deferral.weather or ())):
        raise InputError(
            f"only {seeds} of the {years} weather years would get a trial, and the harshest could "
            f"be left out. Raise deferral.seeds to at least {years}."
        )
    for name, keys in (("weather", scenario.weather), ("sun", scenario.sun)):
        if keys and keys.forecast and scenario.deferral.weather:
            raise InputError(
                f"{name}.forecast is that of one year, and deferral.weather has others. Give "
                "error_sd instead, or remove deferral.weather."
            )


def refuse_feedback(study: Study) -> None:
    """The homes are simulated once for all years, so the feeder must not act on them."""
    if study.outages.spans or study.interruptions:
        raise InputError(
            "deferral takes the same homes through every year, on a feeder that is not switched. "
            "Remove the outages, and take a branch that is to be out all season out of the net."
        )
    if study.hearing:
        raise InputError(
            f"the heat of ensemble '{study.members[study.hearing[0]].name}' depends on each year's "
            "power flows, and deferral simulates the homes once for all years. Remove "
            "const_z_p_percent and const_i_p_percent, and any controller that switches."
        )


def refuse_unknown_obedience(study: Study) -> None:
    """An ensemble that enrols must say how many of its homes obey, itself or in its house file."""
    for member in study.members if any(policy.acts for policy in study.policies) else ():
        needed = ["offline_share", *["override_rate"] * (member.keys.model == "thermal")]
        missing = [key for key in needed if key not in member.keys.model_fields_set]
        if missing and member.keys.enrolled_share:
            raise InputError(
                f"ensemble '{member.name}': give {joined(missing)}. Units that get no signal, and "
                "people who override, can halve what a home sheds, and no rate holds for every "
                "programme. Take them from your own, or use a house that `fit` made from its "
                "events. To try it out, start with offline_share = 0.15 and override_rate = 0.3, "
                "which are made up. With 0 for both, everyone obeys."
            )


class _Covered(NamedTuple):
    """A file's rows with their start and end in seconds of a clock. A `typical` one has no year."""

    start_s: Array
    end_s: Array
    values: Array
    typical: bool


def _covered(
    keys: SeriesKeys | None, quantity: Quantity, files: InputFiles, clock: Clock
) -> _Covered | None:
    """None unless the series is a file that has dates. Reading the study reports a bad one."""
    with suppress(InputError):
        if keys and keys.file:
            record = cached_record(
                files.read(keys.file), keys, quantity, clock, quantity is PROFILE
            )
            today = int(clock.day(np.zeros(1))[0])
            days = range(today - _YEAR_DAYS, today + 2 * _YEAR_DAYS)
            line = align(record, keys, clock, days, quantity.interpolated)
            if len(line.rows) and not record.timing.daily:
                values = record.values[line.rows]
                return _Covered(line.start_s, line.end_s, values, record.timing.typical)
    return None


def over_the_season(scenario: Scenario, files: InputFiles) -> Scenario:
    """The scenario over all the time that its files of load and weather share.

    A `start` or `hours` that it gives is kept. So is its one day, if it has no such file.
    """
    time = scenario.time
    if "hours" in time.model_fields_set:
        return scenario
    with located(f"{origin_of(scenario).label}: time"):
        clock, _ = on_local_time(time.clock, scenario, scenario.ensemble, scenario.grid, files)
        series = (scenario.grid.load_profile, PROFILE), (scenario.weather, TEMPERATURE)
        found = [_covered(truth_of(keys), quantity, files, clock) for keys, quantity in series]
        if not (covered := [rows for rows in found if rows]):
            if any(year.file for year in scenario.deferral.weather or ()):
                raise InputError("give start and hours, as the season to take from each year.")
            return scenario
        first_s, last_s = _shared_span_s(covered, "start" in time.model_fields_set)
        steps = int((last_s - first_s + 0.5) // time.step_s)
        if not 0 < steps * time.step_s <= _YEAR_DAYS * DAY_S:
            raise InputError(
                f"the season would begin at {clock.text(first_s)}, and the files end at "
                f"{clock.text(last_s)}. Give start and hours, as the season of year 0."
            )
    values: dict[str, object] = {"time.hours": steps * time.step_s / 3600}
    if "start" not in time.model_fields_set:
        values["time.start"] = clock.text(first_s)
    return scenario.replace(values)


def _shared_span_s(covered: list[_Covered], from_the_start: bool) -> tuple[float, float]:
    """The time that the files share, in whole hours of the clock. A typical year lasts one."""
    dated = [rows for rows in covered if not rows.typical]
    if len(dated) > 1 and max(r.start_s[0] for r in dated) >= min(r.end_s[-1] for r in dated):
        dated = dated[:1]  # the weather of another year is matched on month and day
    first_s = 0.0 if from_the_start or not dated else max(rows.start_s[0] for rows in dated)
    first_s = 3600 * np.ceil(first_s / 3600)
    last_s = min((rows.end_s[-1] for rows in dated), default=first_s + 365 * DAY_S)
    return first_s, last_s


def peak_outside(study: Study) -> list[str]:
    """A warning, if the load's file is higher outside the season than within it."""
    load = _covered(truth_of(study.scenario.grid.load_profile), PROFILE, study.files, study.clock)
    if load is None:
        return []
    total = np.nansum(load.values, axis=1)
    within = (load.end_s > 0) & (load.start_s < study.steps * study.step_s)
    if not within.any() or not 0 < (highest := total[within].max()) < total.max():
        return []
    when, more = study.clock.text(load.start_s[total.argmax()]), total.max() / highest - 1
    return [
        f"The load's file peaks outside this season: at {when} it is {100 * more:.3g}% higher. The "
        "upgrade may be due sooner than shown. Remove start and hours under [time] to take all "
        "that the files cover."
    ]


def weather_years(study: Study) -> list[dict[str, Series] | None]:
    """The series of each weather year. None stands for the scenario's own weather."""
    scenario, problems, found = study.scenario, Problems(), list[dict[str, Series] | None]()
    weather = truth_of(scenario.weather)
    own_keys = weather.model_dump(exclude_none=True) if weather else None
    for number, keys in enumerate(scenario.deferral.weather or (), 1):
        with problems.at(f"deferral.weather[{number}]"):
            same = keys.model_dump(exclude_none=True) == own_keys
            found.append(None if same else _other_year(study, number - 1))
            read_study(scenario, study.files, found[-1])  # the load must be able to follow it
    problems.report(origin_of(scenario).label)
    return found or [None]


def _other_year(study: Study, position: int) -> dict[str, Series]:
    """A year's weather and sun. A `[sun]` that is the same every day serves all years."""
    scenario, site = study.scenario, study.scenario.sun
    sun = truth_of(site)
    if of_one_year := bool(sun and sun.file):
        assert site is not None
        site = SunKeys(latitude=site.latitude or 0.0, longitude=site.longitude)
    keys, span = (scenario.deferral.weather or [])[position], study.steps * study.step_s
    with_sun = "sun" in study.series and (of_one_year or not sun)
    series = load_weather_year(keys, study.files, study.clock, span, with_sun, site)
    if of_one_year and with_sun and series["sun"].made_up:
        raise InputError(
            "it has no irradiance, and the file under [sun] is that of another year. Add a column "
            "of GHI, or give every year the same sun: remove sun.file, or replace it by sun.daily."
        )
    return series
