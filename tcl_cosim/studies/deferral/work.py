"""A deferral study as cases, one for each year and policy."""

import json
import threading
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
from ..cases import Case, CaseStore, Fingerprints, Record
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
        """The policy at the setting that meets its target, and any warning of a miss.

        A target is met once, in year 0, so that all years have the same policy.
        """
        if policy not in self._tuned:
            (strategy,) = (s for s in self.trials.study.policies if s.name == policy)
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
    """A deferral study, ready to be stored. Making one finds all bad input before any case runs."""

    def __init__(self, scenario: Scenario) -> None:
        keys = scenario.deferral
        with located(origin_of(scenario).label):
            failures_allowed(keys.confidence, keys.seeds, "deferral")
            _refuse_unfit(scenario)
        self._study = study = prepare(scenario)
        self._trials = trials = Trials(study)
        self.warnings = study.warnings + _warnings(trials)
        files = (year.file for year in keys.weather or () if year.file)
        hashes = [study.files.hashes[name] for name in files]
        extra = json.loads(keys.model_dump_json(exclude={"years"})), hashes, scenario.seed
        self._fingerprints = Fingerprints()
        by_policy = self._fingerprints.by_policy(study, *extra)
        self._cases = [  # year by year, since a year's policies share its trials
            Case(f"{fingerprint}/{year}", {"year": year}, name)
            for year in range(keys.years + 1)
            for name, fingerprint in by_policy.items()
        ]

    def store(self, output: Output, pool: Pool, observer: Observer) -> None:
        study, store = self._study, CaseStore(output.folder, self._fingerprints)
        with results_folder(output, "deferral") as destination:
            observer.warn(*self.warnings)
            records = store.searches(_run_case, study, self._cases, pool, observer)
            observer.warn(*(text for record in records for text in record["warnings"]))
            for name, table in _tables(self._cases, records).items():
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
    for name, keys in (("weather", scenario.weather), ("sun", scenario.sun)):
        if keys and keys.forecast and scenario.deferral.weather:
            raise InputError(
                f"{name}.forecast is that of one year, and deferral.weather has others. Give "
                "error_sd instead, or remove deferral.weather."
            )


def _warnings(trials: Trials) -> list[str]:
    study = trials.study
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


_BURDEN = ["events", "discomfort_kh", "overrides_pct"]
_BINDING = [*LIMIT_COLUMNS, "limit", "worst", "worst_time", "seed", "weather"]


def _tables(cases: list[Case], records: list[Record]) -> dict[str, pd.DataFrame]:
    """The results' tables by file name, from each case's record."""
    order = {name: k for k, name in enumerate(dict.fromkeys(case.policy for case in cases))}
    pairs = sorted(zip(cases, records, strict=True), key=lambda pair: order[pair[0].policy])
    shares, checks, days = [], [], []
    for case, record in pairs:
        labels = {"policy": case.policy, "year": case.values["year"]}
        shares.append(labels | {"enrolled_share": record["enrolled_share"]} | record["least"])
        checks += [labels | {"enrolment": name} | row for name, row in record["checks"].items()]
        days.append(_with_times(pd.DataFrame(labels | record["worst_day"]), "time"))
    checked = pd.DataFrame(
        checks, columns=["policy", "year", "enrolment", "holds", *_BURDEN, *_BINDING]
    )
    checked = _with_times(checked, "worst_time").astype({"index": "Int64", "seed": "Int64"})
    return {
        "deferral.csv": pd.DataFrame(
            shares, columns=["policy", "year", "enrolled_share", *_BURDEN]
        ),
        "policies.csv": pd.DataFrame(map(_years, checked.groupby("policy", sort=False))),
        "checks.csv": checked,
        "worst_days.csv": pd.concat(days),
    }


def _with_times(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.assign(**{column: [*map(pd.Timestamp, table[column])]})


def _years(group: tuple[Any, pd.DataFrame]) -> dict[str, Any]:
    """One policy's row of years. A programme holds up to the year before it first fails."""
    policy, checks = group
    failed = checks[~checks.holds].groupby("enrolment").year.min()
    last = {name: failed.get(name, checks.year.max() + 1) - 1 for name in ("own", "full")}
    return {
        "policy": policy,
        "first_year_past_limit": failed.get("none"),
        "last_year_as_enrolled": last["own"] if last["own"] >= 0 else None,
        "last_year_fully_enrolled": last["full"] if last["full"] >= 0 else None,
    }
