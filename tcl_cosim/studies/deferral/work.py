"""A deferral study as cases, one for each year and policy."""

import json
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from ...control.dispatch.controlled_fleets import one_blas_thread
from ...control.interface import Strategy
from ...errors import InputError, located
from ...inputs.scenario.scenario import Scenario, origin_of
from ...inputs.series.keys import truth_of
from ...inputs.series.step1_bytes import InputFiles
from ...results.csv_files import append_csv
from ...results.storing import Output, results_folder
from ...results.wording import LIMIT_COLUMNS
from ...simulation.observer import Observer
from ...simulation.policy_run import tuned_strategy
from ...simulation.prepare import prepare
from ...simulation.provenance import provenance
from ...simulation.study import Study
from ..cases import Case, CaseStore, Fingerprints, Job, Record, own_policies
from ..search import failures_allowed
from ..workers import Pool
from .enrolment_search import search_year
from .trial import Trials

_WORTH_KERNELS_H = 10_000
_kept = threading.local()


class _Worker:
    """What a worker keeps from one case to the next."""

    def __init__(self, scenario: Scenario, files: InputFiles) -> None:
        long_work = scenario.time.hours * scenario.deferral.seeds > _WORTH_KERNELS_H
        study = replace(prepare(scenario, files), long_work=long_work)
        self.scenario, self.trials = scenario, Trials(study)
        self._tuned: dict[str | None, tuple[Strategy, list[str]]] = {}

    def tuned(self, policy: str | None) -> tuple[Strategy, list[str]]:
        """A target is met once, in the scenario as it is, so that all years have one policy."""
        if policy not in self._tuned:
            (strategy,) = (own for own in self.trials.study.policies if own.name == policy)
            self._tuned[policy] = tuned_strategy(self.trials.study, strategy)
        return self._tuned[policy]


def _run_case(scenario: Scenario, files: InputFiles, case: Case) -> Record:
    if getattr(_kept, "worker", None) is None or _kept.worker.scenario is not scenario:
        _kept.worker = _Worker(scenario, files)
    (strategy, warnings), keys = _kept.worker.tuned(case.policy), scenario.deferral
    trials = _kept.worker.trials
    with one_blas_thread():
        year = trials.of(case.values["year"])
        found = search_year(year, strategy, keys.confidence, len(trials.weathers))
    return found | {"warnings": warnings}


class Deferral:
    """Finds all bad input before any case runs."""

    def __init__(self, scenario: Scenario) -> None:
        keys = scenario.deferral
        with located(origin_of(scenario).label):
            failures_allowed(keys.confidence, keys.seeds, "deferral")
            _refuse_unfit(scenario)
        self._study = study = prepare(scenario)
        self._trials = trials = Trials(study)
        self.warnings = study.warnings + _warnings(trials)
        files = (own.file for own in keys.weather or () if own.file)
        hashes = [study.files.hashes[name] for name in files]
        extra = json.loads(keys.model_dump_json(exclude={"years"})), hashes, scenario.seed
        self._fingerprints = prints = Fingerprints()
        self._prints = {
            p.name: prints.of(replace(study, policies=[p]), *extra) for p in study.policies
        }

    def _cases(self) -> Iterator[Case]:
        """Year by year, since a year's policies share its trials."""
        for year in range(self._study.scenario.deferral.years + 1):
            for name, print_ in self._prints.items():
                yield Case(f"{print_}/{year}", {"year": year}, name)

    def store(self, output: Output, pool: Pool, observer: Observer) -> None:
        study, store = self._study, CaseStore(output.folder, self._fingerprints)
        with results_folder(output, "deferral") as destination:
            observer.warn(*self.warnings)
            job = Job(_run_case, study.scenario, study.files, list(own_policies(study)))
            store.finish(job, self._cases, pool, observer)
            records = store.all_records(self._cases(), "searches")
            observer.warn(*(text for record in records for text in record["warnings"]))
            for name, table in tables_of(list(self._cases()), records).items():
                append_csv(destination.staging / name, table)
            labels = [*map(self._trials.label, range(len(self._trials.weathers)))]
            destination.commit(provenance(study, observer.warnings) | {"weather_years": labels})


def _refuse_unfit(scenario: Scenario) -> None:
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
    given = {name: getattr(scenario, name) for name in ("weather", "sun")}
    told = [name for name, keys in given.items() if keys and keys.forecast]
    if told and scenario.deferral.weather:
        raise InputError(
            f"{told[0]}.forecast is that of one year, and deferral.weather has others. Give "
            "error_sd instead, or remove deferral.weather."
        )


def _warnings(trials: Trials) -> list[str]:
    study: Study = trials.study
    keys, sun = study.scenario.deferral, truth_of(study.scenario.sun)
    years = (series for year in trials.weathers for series in (year or {}).values())
    warnings = [text for series in years for text in series.warnings]
    if len(trials.weathers) == 1:
        warnings.append(
            "With one weather series, the confidence leaves the weather out: it covers only the "
            "houses, who enrols, and any forecast errors. A hotter or colder year can pass the "
            "limits. List several years in deferral.weather."
        )
    elif sun and sun.file:
        warnings.append("[sun] is used with every weather year. Remove it to use each one's own.")
    metered = any(member.keys.already_in_load for member in study.members)
    if metered and keys.growth_pct and keys.units_growth_pct:
        warnings.append(
            "growth_pct grows the whole metered load, with the units that it holds, and "
            "units_growth_pct adds units to that. Leave their growth out of growth_pct."
        )
    return warnings


_PRICE = ["events", "discomfort_kh", "overrides_pct"]
_BINDING = [*LIMIT_COLUMNS, "limit", "worst", "worst_time", "seed", "weather"]


def tables_of(cases: list[Case], records: list[Record]) -> dict[str, pd.DataFrame]:
    order = {name: k for k, name in enumerate(dict.fromkeys(case.policy for case in cases))}
    pairs = sorted(zip(cases, records, strict=True), key=lambda pair: order[pair[0].policy])
    shares, checks, days = [], [], []
    for case, record in pairs:
        own = {"policy": case.policy, "year": case.values["year"]}
        shares.append(own | {"enrolled_share": record["enrolled_share"]} | record["least"])
        checks += [own | {"enrolment": name} | row for name, row in record["checks"].items()]
        days.append(_with_times(pd.DataFrame(own | record["worst_day"]), "time"))
    checked = pd.DataFrame(
        checks, columns=["policy", "year", "enrolment", "holds", *_PRICE, *_BINDING]
    )
    checked = _with_times(checked, "worst_time").astype({"index": "Int64", "seed": "Int64"})
    return {
        "deferral.csv": pd.DataFrame(shares, columns=["policy", "year", "enrolled_share", *_PRICE]),
        "policies.csv": pd.DataFrame(map(_years, checked.groupby("policy", sort=False))),
        "checks.csv": checked,
        "worst_days.csv": pd.concat(days),
    }


def _with_times(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.assign(**{column: [*map(pd.Timestamp, table[column])]})


def _years(group: tuple[Any, pd.DataFrame]) -> dict[str, Any]:
    """A programme holds up to the year before it first fails."""
    policy, checks = group
    failed = checks[~checks.holds].groupby("enrolment").year.min()
    last = {name: failed.get(name, checks.year.max() + 1) - 1 for name in ("own", "full")}
    return {
        "policy": policy,
        "first_year_past_limit": failed.get("none"),
        "last_year_as_enrolled": last["own"] if last["own"] >= 0 else None,
        "last_year_fully_enrolled": last["full"] if last["full"] >= 0 else None,
    }
