"""A deferral study as cases, one for each year and policy."""

import json
import threading
from dataclasses import replace
from typing import Any

import pandas as pd

from ...control.dispatch.controlled_fleets import one_blas_thread
from ...control.interface import Strategy
from ...errors import located
from ...inputs.scenario.keys import DeferralKeys
from ...inputs.scenario.scenario import Scenario, origin_of
from ...inputs.series.step1_bytes import InputFiles
from ...results.csv_files import append_csv
from ...results.folder import LATER_FILES
from ...results.storing import Output, results_folder
from ...results.wording import LIMIT_COLUMNS
from ...simulation.observer import Observer
from ...simulation.policy_run import tuned_strategy
from ...simulation.prepare import prepare
from ...simulation.provenance import provenance
from ..cases import Case, CaseStore, Fingerprints, Record
from ..search import confidence_of, failures_allowed
from ..workers import Pool
from .economics import economics
from .enrolment_search import search_year
from .inputs import (
    over_the_season,
    peak_outside,
    refuse_feedback,
    refuse_unfit,
    refuse_unknown_obedience,
)
from .need import NEED_COLUMNS
from .trial import Trials, weather_labels

_WORTH_KERNELS_H = 10_000
_OF_EVERY_CASE = {"units_growth_pct", "confidence", "seeds", "weather"}
"""The keys of `[deferral]` that a stored case depends on, apart from its year's growth."""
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
    with one_blas_thread():
        found = search_year(_kept.worker.trials.of(case.values["year"]), strategy, keys.confidence)
    return found | {"warnings": warnings}


class Deferral:
    """A deferral study, ready to be stored. Making one finds all bad input before any case runs."""

    def __init__(self, scenario: Scenario) -> None:
        keys, origin = scenario.deferral, origin_of(scenario)
        with located(origin.label):
            failures_allowed(keys.confidence, keys.seeds, "deferral")
            refuse_unfit(scenario)
        files = InputFiles(origin.folder)
        scenario = over_the_season(scenario, files).replace({"deferral.years": keys.last_year})
        self.study = study = prepare(scenario, files)
        years = Trials(study).weathers
        with located(origin.label):
            refuse_feedback(study)
            refuse_unknown_obedience(study)
        on_years = [text for year in years for s in (year or {}).values() for text in s.warnings]
        self.warnings = study.warnings + on_years + peak_outside(study)
        hashes = [files.hashes[year.file] for year in keys.weather or () if year.file]
        extra = json.loads(keys.model_dump_json(include=_OF_EVERY_CASE)), hashes, scenario.seed
        self._fingerprints = Fingerprints()
        by_policy = self._fingerprints.by_policy(study, *extra)
        self._cases = [  # year by year, since a year's policies share its trials
            Case(f"{fingerprint}/{grown}", {"year": year}, name, batch=grown)
            for year in range(keys.last_year + 1)
            for grown in [f"{year}-{keys.growth_by(year):.12g}"]
            for name, fingerprint in by_policy.items()
        ]

    def store(self, output: Output, pool: Pool, observer: Observer) -> None:
        study, store = self.study, CaseStore(output.folder, self._fingerprints)
        with results_folder(output, "deferral", LATER_FILES["deferral"]) as destination:
            observer.warn(*self.warnings)
            records = store.searches(_run_case, study, self._cases, pool, observer)
            observer.warn(*(text for record in records for text in record["warnings"]))
            for name, table in _tables(study.scenario.deferral, self._cases, records).items():
                append_csv(destination.staging / name, table)
            details = provenance(study, observer.warnings)
            destination.commit(details | {"weather_years": weather_labels(study)})


_BURDEN = ["events", "discomfort_kh", "overrides_pct", "cold_draw_pct"]
_CONFIDENCE = ["confidence", "confidence_low", "confidence_high"]
_BINDING = [*LIMIT_COLUMNS, "limit", "worst", "worst_time", "seed", "weather"]


def _tables(
    keys: DeferralKeys, cases: list[Case], records: list[Record]
) -> dict[str, pd.DataFrame]:
    """The results' tables by file name, from each case's record."""
    order = {name: k for k, name in enumerate(dict.fromkeys(case.policy for case in cases))}
    pairs = sorted(zip(cases, records, strict=True), key=lambda pair: order[pair[0].policy])
    supported = dict(zip(_CONFIDENCE, confidence_of(keys.confidence, keys.seeds), strict=True))
    shares, checks, days, needs = [], [], [], {}
    for case, record in pairs:
        labels = {"policy": case.policy, "year": (year := case.values["year"])}
        shares.append(labels | (record["least"] and record["least"] | supported))
        checks += [labels | {"enrolment": name} | row for name, row in record["checks"].items()]
        days.append(_with_times(pd.DataFrame(labels | record["worst_day"]), "time"))
        needs[year] = [[year, weather, *need] for weather, need in record["need"].items()]
    columns = ["policy", "year", "enrolled_share", "enrolled_homes", *_BURDEN, *_CONFIDENCE]
    summary = pd.DataFrame(shares, columns=columns).astype({"enrolled_homes": "Int64"})
    checked = pd.DataFrame(
        checks, columns=["policy", "year", "enrolment", "holds", *_BURDEN, *_BINDING]
    )
    checked = _with_times(checked, "worst_time").astype({"index": "Int64", "seed": "Int64"})
    policies = pd.DataFrame(map(_years, checked.groupby("policy", sort=False)))
    due = policies.first_year_past_limit.astype(float).iloc[0]
    need = [row for rows in needs.values() for row in rows]
    return {
        "deferral.csv": summary,
        "policies.csv": policies,
        "checks.csv": checked,
        "worst_days.csv": pd.concat(days),
        "need.csv": pd.DataFrame(need, columns=["year", "weather", *NEED_COLUMNS]),
        "economics.csv": economics(keys, summary, due),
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
