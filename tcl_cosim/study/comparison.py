"""Runs every policy of a study, and stores the comparison."""

import json
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..basics.progress import reporting_to
from ..controllers.keys import calls_events
from ..results.csv_files import append_csv
from ..results.folder import LATER_FILES, PHASES_FILE, results_folder
from ..results.parquet_files import ParquetFiles
from .coupling import Block
from .element_results import store_elements
from .metrics.by_ensemble import ensemble_summary
from .metrics.foresight import foreseen_columns
from .metrics.impacts import hourly_impacts, mean_event
from .metrics.summary import Baseline, summarise
from .observer import Observer
from .policy_run import PolicyRun, run_policy
from .provenance import provenance
from .remarks import no_effect
from .study import Study
from .without_units import offer_to_watch


@dataclass
class _Shown:
    """One policy's part of the progress, which begins after `before` steps."""

    progress: Callable[[str, int, int], None]
    name: str
    before: int
    total: int
    done: int = 0

    def step(self, done: int) -> None:
        self.done = done
        self.progress(self.name, self.before + done, self.total)

    def busy(self, text: str) -> None:
        self.progress(f"{self.name} ({text})", self.before + self.done, self.total)


class Compared(NamedTuple):
    """A policy's run, and its `row` of the summary. `uncontrolled` is no control's row."""

    run: PolicyRun
    row: dict[str, Any]
    baseline: Baseline
    uncontrolled: dict[str, Any]


def compare(
    study: Study,
    take: Callable[[str, Block], None] = lambda policy, block: None,
    progress: Callable[[str, int, int], None] = lambda label, done, total: None,
) -> Iterator[Compared]:
    """Each policy's results, as they are made.

    No control is the baseline of every row, so it runs first even where it is not listed first.
    """
    unlisted = [study.uncontrolled] * study.policies[0].acts
    policies, baseline = [*unlisted, *study.policies], None
    for index, policy in enumerate(policies):
        shown = _Shown(progress, policy.name, index * study.steps, len(policies) * study.steps)
        shown.step(0)
        listed = index >= len(unlisted)
        store = partial(take, policy.name) if listed else lambda block: None
        with reporting_to(shown.busy):
            run = run_policy(study, policy, store, shown.step)
        if baseline is None:
            baseline = Baseline.of(run)
            uncontrolled = summarise(study, run, baseline)
        if listed:
            p_mw = run.series["p_mw"].sum(axis=1)
            called = calls_events(policy.control)
            idle = no_effect(study, policy, p_mw, baseline.p_mw, run.each("rated_mw").sum())
            row = summarise(study, run, baseline) if index else uncontrolled
            run = replace(run, remarks=run.remarks + idle * bool(len(run.events_s) or not called))
            yield Compared(run, row, baseline, uncontrolled)


def store_comparison(study: Study, folder: Path, observer: Observer, more_seeds: str) -> None:
    """`more_seeds` is the command that repeats the study over seeds, for the report to offer."""
    with results_folder(folder, "run", later_files(study)) as destination:
        observer.remark(*study.remarks)
        staging = destination.staging
        with closing(ParquetFiles(staging)) as files:
            take = partial(store_elements, study, files)
            for run, row, baseline, uncontrolled in compare(study, take, observer.progress):
                observer.remark(*run.remarks)
                for name, table in tables_of(study, run, row, baseline).items():
                    append_csv(staging / name, table)
                if len(run.series.violations.passed):
                    observer.remark(*offer_to_watch(study, study.without_units))
                details = {"uncontrolled": _known(uncontrolled), "more_seeds": more_seeds}
        store_layout(study, staging)
        destination.commit(provenance(study, observer.remarks) | details)


def _known(row: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN."""
    return {name: None if pd.isna(value) else value for name, value in row.items()}


def later_files(study: Study) -> list[str]:
    """Those of a run's files that not every folder of its format has."""
    return [name for name in LATER_FILES["run"] if study.phases > 1 or name != PHASES_FILE]


def impacts_of(study: Study, run: PolicyRun, baseline: Baseline) -> pd.DataFrame:
    return hourly_impacts(study, baseline.p_mw - run.series["p_mw"].sum(axis=1), run.events_s)


def tables_of(
    study: Study, run: PolicyRun, row: dict[str, Any], baseline: Baseline, whole: bool = True
) -> dict[str, pd.DataFrame]:
    """One policy's rows of each CSV file. `whole` if the study has all the power on its feeder."""
    violations = run.series.violations
    without_units = study.without_units if whole and len(violations.passed) else None
    tables = {
        "timeseries.csv": run.series.table().assign(**foreseen_columns(study, run)),
        "ensembles.csv": run.series.by_ensemble(),
        "violations.csv": violations.table(without_units, baseline.violations),
        "extremes.csv": violations.extremes(),
        "ensemble_summary.csv": ensemble_summary(study, run, baseline.enrolled_mw),
        "impacts.csv": (impacts := impacts_of(study, run, baseline)),
        "mean_event.csv": mean_event(impacts),
    }
    for table in tables.values():
        table.insert(0, "policy", run.name)
    return {"summary.csv": pd.DataFrame([row]), **tables}


def store_layout(study: Study, folder: Path) -> None:
    (folder / "network.json").write_text(json.dumps(study.feeder.layout()), encoding="utf-8")
