"""Runs every policy of a study, and stores the comparison."""

import json
import shutil
import tempfile
import weakref
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..control.interface import Strategy
from ..results.csv_files import append_csv
from ..results.folder import LATER_FILES, PHASES_FILE
from ..results.loading import load_results
from ..results.parquet_files import ParquetFiles
from ..results.storing import Output, results_folder
from .effort import on_missing_kernels
from .element_results import StoredElements
from .metrics.impacts import hourly_impacts, mean_event
from .metrics.summary import Baseline, ensemble_summary, summarise
from .metrics.violations import offer_to_watch
from .observer import Observer
from .policy_run import PolicyRun, Progress, Runner, Take, tasks_of
from .provenance import provenance
from .run_warnings import no_effect
from .study import Study


class Compared(NamedTuple):
    """A policy's run, and its `row` of the summary. `uncontrolled` is no control's row."""

    run: PolicyRun
    row: dict[str, Any]
    baseline: Baseline
    uncontrolled: dict[str, Any]


def compare(
    study: Study,
    runner: Runner,
    take: Take | None = None,
    progress: Progress = lambda label, done, total: None,
) -> Generator[Compared, None, None]:
    """Each listed policy's results, as they are made."""
    baseline = None
    with closing(runner(study, take, progress)) as runs:
        for task, run in zip(tasks_of(study), runs, strict=True):
            first = baseline is None
            baseline = baseline or Baseline.of(run)
            row = summarise(study, run, baseline)
            if first:
                uncontrolled = row
            if task.listed:
                idle = _no_effect(study, task.strategy, run, baseline)
                yield Compared(
                    replace(run, warnings=run.warnings + idle), row, baseline, uncontrolled
                )


def _no_effect(study: Study, strategy: Strategy, run: PolicyRun, baseline: Baseline) -> list[str]:
    if strategy.calls_events and not len(run.events_s):  # the calendar warns of that
        return []
    p_mw = run.series["p_mw"].sum(axis=1)
    return no_effect(study, strategy, p_mw, baseline.p_mw, run.accounts)


def store_comparison(
    study: Study, output: Output, observer: Observer, runner: Runner, more_seeds: str | None = None
) -> None:
    """`more_seeds` is the command that repeats the study over seeds, for the report to offer."""
    with results_folder(output, "run", later_files(study)) as destination:
        observer.warn(*study.warnings)
        staging, elements = destination.staging, StoredElements(study)
        for text in elements.size_warnings() + on_missing_kernels(study):
            observer.show(text)
        with closing(ParquetFiles(staging)) as files:
            take = Take(partial(elements.store, files), staging)
            with closing(compare(study, runner, take, observer.progress)) as compared:
                for run, row, baseline, uncontrolled in compared:
                    observer.warn(*run.warnings)
                    for name, table in tables_of(study, run, row, baseline).items():
                        append_csv(staging / name, table)
                    if len(run.series.violations.passed):
                        observer.warn(*offer_to_watch(study, study.without_units))
                    details = {"uncontrolled": _known(uncontrolled), "more_seeds": more_seeds}
        store_layout(study, staging)
        destination.commit(provenance(study, observer.warnings) | details)


def _known(row: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN."""
    return {name: None if pd.isna(value) else value for name, value in row.items()}


def later_files(study: Study) -> list[str]:
    """The files of this run that older folders of the same format may lack."""
    return [name for name in LATER_FILES["run"] if study.phases > 1 or name != PHASES_FILE]


def impacts_of(study: Study, run: PolicyRun, baseline: Baseline) -> pd.DataFrame:
    return hourly_impacts(study, baseline.p_mw - run.series["p_mw"].sum(axis=1), run.events_s)


def tables_of(
    study: Study, run: PolicyRun, row: dict[str, Any], baseline: Baseline, whole: bool = True
) -> dict[str, pd.DataFrame]:
    """One policy's rows of each CSV file. `whole` if the study has all the power on its feeder."""
    violations = run.series.violations
    without_units = study.without_units if whole and len(violations.passed) else None
    passed = violations.table(without_units, baseline.violations)
    if len((lost := run.series.lost_supply).passed):
        rows = [lost.table(None, baseline.lost_supply), passed]
        passed = pd.concat([table for table in rows if len(table)], ignore_index=True)
    tables = {
        "timeseries.csv": run.series.table(run.expected_mw),
        "ensembles.csv": run.series.by_ensemble(),
        "violations.csv": passed,
        "extremes.csv": violations.extremes(),
        "ensemble_summary.csv": ensemble_summary(
            study, run, baseline.enrolled_mw, baseline.next_days
        ),
        "impacts.csv": (impacts := impacts_of(study, run, baseline)),
        "mean_event.csv": mean_event(impacts),
    }
    for table in tables.values():
        table.insert(0, "policy", run.name)
    return {"summary.csv": pd.DataFrame([row]), **tables}


def store_layout(study: Study, folder: Path) -> None:
    (folder / "network.json").write_text(json.dumps(study.feeder.layout()), encoding="utf-8")


def stored(
    out: str | PathLike[str] | None, observer: Observer, store: Callable[[Output], None]
) -> Any:
    """Have `store` fill `out` and add the report, or fill a folder that goes with the results."""
    folder = Path(tempfile.mkdtemp(prefix="tcl-cosim-") if out is None else out).expanduser()
    results: Any = None
    try:
        store(Output(folder, None if out is None else _add_report))
        results = load_results(folder)
    finally:
        observer.finish()
        if out is None and results is None:
            shutil.rmtree(folder, ignore_errors=True)
    if out is None:
        weakref.finalize(results, shutil.rmtree, folder, ignore_errors=True)
    return results


def _add_report(folder: Path) -> None:
    from ..report.writing import add_report

    add_report(folder)
