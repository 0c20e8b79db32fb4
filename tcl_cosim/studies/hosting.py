"""Hosting capacity: how many units the feeder can take under each policy."""

from dataclasses import dataclass, replace
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, located
from ..inputs.scenario.scenario import Scenario, origin_of
from ..inputs.series.step1_bytes import InputFiles
from ..results.csv_files import append_csv
from ..results.storing import Output, results_folder
from ..results.wording import describe_violation
from ..simulation.effort import choose_kernels
from ..simulation.observer import Observer
from ..simulation.policy_run import tuned_strategy
from ..simulation.prepare import prepare
from ..simulation.provenance import provenance
from ..simulation.study import Study
from .cases import Case, CaseStore, Fingerprints, Record, study_of
from .runner import run_policy
from .search import failures_allowed, largest_within
from .workers import Pool

_USUAL_RUNS = 8  # in one search
_BINDING = ["violation", "element", "index", "name", "limit", "worst", "worst_time"]


@dataclass(frozen=True)
class _WorstLimit:
    """The worst stress of a run, which is positive past a limit, and the limit that has it."""

    stress: float
    binding: dict[str, Any]


def _try_units(study: Study, units: int) -> _WorstLimit:
    resized = study.resized(units)
    series = run_policy(resized, study.policies[0], reported=False, rehearsed=False).series
    if not series["converged"].all():
        (time,) = study.clock.times(np.array([series["converged"].argmin() * study.step_s]))
        return _WorstLimit(np.inf, {"violation": "no convergence", "worst_time": time.isoformat()})
    stress = series.violations.watched_stress
    (row,) = series.violations.of_limits(np.array([stress.argmax()])).to_dict("records")
    row = {name: row[name] for name in (*_BINDING, "phase")}
    return _WorstLimit(stress.max(), row | {"worst_time": row["worst_time"].isoformat()})


def _search(scenario: Scenario, files: InputFiles, case: Case) -> Record:
    """The most units that keep the limits, for one policy and seed.

    A target is met once, at the scenario's own size, so that all sizes have the same policy.
    """
    study, keys, tried = study_of(scenario, files, case), scenario.hosting, {}
    study = choose_kernels(study, keys.seeds * _USUAL_RUNS)
    policy, warnings = tuned_strategy(study, study.policies[0])
    study = replace(study, policies=[policy])

    def stress_at(multiple: int) -> float:
        tried[multiple] = _try_units(study, multiple * keys.resolution)
        return tried[multiple].stress

    most = keys.max_units // keys.resolution
    found = largest_within(stress_at, study.units // keys.resolution, most)
    binding = tried[found + 1].binding if found < most else {}
    aim = {"warnings": warnings} | ({"gamma": policy.gamma} if isfinite(policy.gamma) else {})
    return {"units": found * keys.resolution, "limit_found": found < most, **binding, **aim}


class Hosting:
    """A hosting study, ready to be stored: a search for each policy and seed."""

    def __init__(self, scenario: Scenario) -> None:
        keys, origin = scenario.hosting, origin_of(scenario).label
        with located(origin):
            self._rank = failures_allowed(keys.confidence, keys.seeds, "hosting") + 1
        if keys.resolution > keys.max_units:
            raise InputError(f"{origin}: hosting.resolution is over max_units. Lower it.")
        if any(ensemble.history for ensemble in scenario.ensemble):
            raise InputError(
                f"{origin}: the power of an ensemble with history does not depend on its units, "
                "so there is no capacity to find. Remove history."
            )
        self._study = study = prepare(scenario)
        self._fingerprints = Fingerprints()
        by_policy = self._fingerprints.by_policy(study, keys.max_units, keys.resolution)
        self._cases = [
            Case(f"{fingerprint}/{seed}", {"seed": seed}, name)
            for name, fingerprint in by_policy.items()
            for seed in range(scenario.seed, scenario.seed + keys.seeds)
        ]

    def store(self, output: Output, pool: Pool, observer: Observer) -> None:
        study = self._study
        with results_folder(output, "hosting") as destination:
            observer.warn(*study.warnings)
            empty = _try_units(replace(study, policies=[study.uncontrolled]), 0)
            if empty.stress > 0:
                record = {"units": 0, "limit_found": True, **empty.binding}
                seeds = self._table([record] * len(self._cases))
                observer.warn(
                    "The feeder is past its limits with no units at all: "
                    f"{describe_violation(seeds.iloc[0])}. If that one does not matter, set watch "
                    "or ignore_existing under [grid]."
                )
            else:
                seeds = self._table(self._search_all(output.folder, pool, observer))
            append_csv(destination.staging / "seeds.csv", seeds)
            append_csv(destination.staging / "hosting.csv", self._capacities(seeds))
            details = provenance(study, observer.warnings)
            destination.commit(details | {"fails_without_units": bool(empty.stress > 0)})

    def _search_all(self, folder: Path, pool: Pool, observer: Observer) -> list[Record]:
        store = CaseStore(folder, self._fingerprints)
        records = store.searches(_search, self._study, self._cases, pool, observer)
        warnings = {
            case.policy: f"With seed = {case.values['seed']}: {warning}"
            for case, record in zip(self._cases, records, strict=True)
            for warning in record.get("warnings", ())
        }
        observer.warn(*warnings.values())
        return records

    def _table(self, records: list[Record]) -> pd.DataFrame:
        rows = [
            {"policy": case.policy, "seed": case.values["seed"], **record}
            for case, record in zip(self._cases, records, strict=True)
        ]
        columns = ["policy", "seed", "units", "limit_found", *_BINDING, "gamma", "phase"]
        table = pd.DataFrame(rows, columns=columns)
        table["phase"] = table.phase.fillna("")
        times = [pd.Timestamp(row.get("worst_time")) for row in rows]
        return table.assign(worst_time=times).astype({"index": "Int64"})

    def _capacities(self, seeds: pd.DataFrame) -> pd.DataFrame:
        """Each policy's row: that of the seed whose rank gives the confidence, with the range."""
        units = seeds.groupby("policy", sort=False).units
        table = seeds[units.rank(method="first") == self._rank].copy()
        for position, statistic in enumerate(("min", "median", "max"), 3):
            table.insert(position, f"units_{statistic}", table.policy.map(units.agg(statistic)))
        table.insert(1, "confidence", self._study.scenario.hosting.confidence)
        return table
