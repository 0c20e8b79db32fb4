"""Runs every policy of a study, and stores the comparison."""

import json
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ..basics.progress import reporting_to
from ..results.csv_files import append_csv
from ..results.folder import PHASES_FILE, results_folder
from ..results.parquet_files import ParquetFiles
from .coupling import Block
from .element_results import store_elements
from .metrics.foresight import foreseen_columns
from .metrics.summary import Baseline, summarise
from .observer import Observer
from .policy_run import PolicyRun, run_policy
from .provenance import provenance
from .remarks import no_effect
from .study import Study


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


def compare(
    study: Study,
    take: Callable[[str, Block], None] = lambda policy, block: None,
    progress: Callable[[str, int, int], None] = lambda label, done, total: None,
) -> Iterator[tuple[PolicyRun, dict[str, Any]]]:
    """Each policy's run and its row of the summary, as they are made.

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
        baseline = baseline or Baseline.of(run)
        if listed:
            p_mw = run.series["p_mw"].sum(axis=1)
            idle = no_effect(study, policy, p_mw, baseline.p_mw, run.each("rated_mw").sum())
            yield replace(run, remarks=run.remarks + idle), summarise(study, run, baseline)


def store_comparison(study: Study, folder: Path, observer: Observer, more_seeds: str) -> None:
    """`more_seeds` is the command that repeats the study over seeds, for the report to offer."""
    with results_folder(folder, "run", [PHASES_FILE] * (study.phases > 1)) as destination:
        observer.remark(*study.remarks)
        staging = destination.staging
        with closing(ParquetFiles(staging)) as files:
            take = partial(store_elements, study, files)
            for run, row in compare(study, take, observer.progress):
                observer.remark(*run.remarks)
                for name, table in tables_of(study, run, row).items():
                    append_csv(staging / name, table)
        store_layout(study, staging)
        destination.commit(provenance(study, observer.remarks) | {"more_seeds": more_seeds})


def tables_of(
    study: Study, run: PolicyRun, row: dict[str, Any], whole: bool = True
) -> dict[str, pd.DataFrame]:
    """One policy's rows of each CSV file. `whole` if the study has all the power on its feeder."""
    violations = run.series.violations
    without_units = study.without_units if whole and len(violations.passed) else None
    tables = {
        "timeseries.csv": run.series.table().assign(**foreseen_columns(study, run)),
        "ensembles.csv": run.series.by_ensemble(),
        "violations.csv": violations.table(without_units),
    }
    for table in tables.values():
        table.insert(0, "policy", run.name)
    return {"summary.csv": pd.DataFrame([row]), **tables}


def store_layout(study: Study, folder: Path) -> None:
    (folder / "network.json").write_text(json.dumps(study.feeder.layout()), encoding="utf-8")
