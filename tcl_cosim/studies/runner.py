"""Runs a study's policies through Worlds: one after another, or side by side in several processes.

A worker leaves its rows and its run in files. This process stores them in the policies' order, so
the results are those of running them one by one.
"""

import multiprocessing
import pickle
import tempfile
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import loky
import pyarrow as pa

from ..common.progress import reporting_to
from ..control.catalogue import register_policy
from ..control.interface import Strategy
from ..control.policies.base import Policy
from ..cosim.ensemble.setup import Prepared
from ..cosim.world import co_simulate
from ..errors import RunError, TclCosimError
from ..inputs.scenario.scenario import Scenario
from ..inputs.series.step1_bytes import InputFiles
from ..simulation import effort
from ..simulation.blocks import Block, Blocks, Step
from ..simulation.element_results import Rows, StoredElements
from ..simulation.metrics.time_series import TimeSeries
from ..simulation.policy_run import (
    PolicyRun,
    Progress,
    Runner,
    Take,
    Task,
    about_policy,
    closed_run,
    tasks_of,
    tuned_strategy,
)
from ..simulation.prepare import prepare
from ..simulation.study import Study
from .cases import users_policies
from .workers import check_workers, in_background, open_pool


def run_policy(
    study: Study,
    strategy: Strategy,
    take: Callable[[Block], None] = lambda block: None,
    on_step: Callable[[int], None] = lambda done: None,
    *,
    reported: bool = True,
    rehearsed: bool = True,
) -> PolicyRun:
    """Run one policy through a World.

    The run has planned power and costs only if `reported`, and expected ones only if `rehearsed`.
    """
    strategy, missed = tuned_strategy(study, strategy)
    fleets, series = replace(study.fleets(strategy), usual_days=study.usual_days), TimeSeries(study)
    fleets, blocks = fleets if reported else fleets.unreported(), Blocks(study, series.add, take)

    def take_step(step: Step) -> None:
        blocks.add(step)
        on_step(blocks.done)

    with about_policy(study, strategy):
        co_simulate(Prepared(study, fleets, dispatcher := fleets.start()), take_step)
        expected = fleets.rehearse() if study.uncertain and rehearsed else None
    return closed_run(study, dispatcher, series, missed, expected)


def run_task(
    study: Study, task: Task, store: Callable[[Rows], None] | None, on_step: Callable[[int], None]
) -> PolicyRun:
    elements = StoredElements(study)
    return run_policy(
        study,
        task.strategy,
        lambda block: store(elements.rows(block)) if store and task.listed else None,
        on_step,
        reported=task.listed,
    )


@dataclass
class _PolicyProgress:
    """One policy's part of the progress, which begins after `before` steps."""

    progress: Progress
    name: str
    before: int
    total: int
    done: int = 0

    def step(self, done: int) -> None:
        self.done = done
        self.progress(self.name, self.before + done, self.total)

    def busy(self, text: str) -> None:
        self.progress(f"{self.name} ({text})", self.before + self.done, self.total)


def one_by_one(
    study: Study, take: Take | None, progress: Progress
) -> Generator[PolicyRun, None, None]:
    several = sum(strategy.acts for strategy in study.policies) > 1
    with study.usual_days.keeping_draws() if several else nullcontext():
        for index, task in enumerate(tasks := tasks_of(study)):
            name, before = task.strategy.name, index * study.steps
            shown = _PolicyProgress(progress, name, before, len(tasks) * study.steps)
            shown.step(0)
            with reporting_to(shown.busy):
                run = run_task(study, task, partial(take.store, name) if take else None, shown.step)
            yield run


_WORTH_WORKERS_S = 20.0  # they take about 5 s to start
_SHOW_EVERY_S = 0.25


def runner_for(study: Study, workers: int | None) -> Runner:
    """How to run the study's policies. By default, a long run gets a worker for each core.

    It gets none if a user's code would run in them, since that may count on being in this process;
    nor if this process is a worker already.
    """
    check_workers(workers)
    if workers is None:
        alone = users_policies(study) or multiprocessing.parent_process()
        workers = 1 if alone or effort.seconds(study) < _WORTH_WORKERS_S else loky.cpu_count()
    workers = min(workers, len(tasks_of(study)))
    return one_by_one if workers == 1 else _SideBySide(workers)


class _NumberedTask(NamedTuple):
    """A worker's case: the study's task at this `position`. Its files are named by its `key`."""

    key: str
    position: int


@dataclass(frozen=True)
class _SideBySide:
    workers: int

    def __call__(
        self, study: Study, take: Take | None, progress: Progress
    ) -> Generator[PolicyRun, None, None]:
        tasks, done = tasks_of(study), set[int]()
        cases = (_NumberedTask(str(position), position) for position in range(len(tasks)))
        with (
            tempfile.TemporaryDirectory(dir=take.folder if take else None) as name,
            _showing(study, folder := Path(name).absolute(), progress),
            open_pool(self.workers, None) as pool,
        ):
            job = _Job(study.scenario, study.files, list(users_policies(study)), folder, bool(take))
            finished = in_background(pool.run(job, cases))
            for position, task in enumerate(tasks):
                while position not in done:
                    case, record = next(finished)
                    _raise_failure(tasks[case.position].strategy.name, record)
                    done.add(case.position)
                if take:
                    for rows in _rows_in(folder / f"{position}.rows"):
                        take.store(task.strategy.name, rows)
                yield _run_in(folder / f"{position}.run", study)


def _raise_failure(policy: str, record: dict[str, Any]) -> None:
    if "error" in record:
        raise record["error"]
    if "cause" in record:
        raise RunError(f"policy '{policy}': {record['cause']} Try fewer workers.")


@dataclass
class _Job:
    """Runs a task in a worker, into files in `folder`. Each worker prepares the study once."""

    scenario: Scenario
    files: InputFiles
    users_policies: list[type[Policy]]
    folder: Path
    stores: bool

    @cached_property
    def _study(self) -> Study:
        for policy in self.users_policies:
            register_policy(policy)
        return prepare(self.scenario, self.files)

    def __call__(self, case: _NumberedTask) -> dict[str, Any]:
        path = self.folder / case.key
        try:
            with (
                pa.CompressedOutputStream(str(path.with_suffix(".rows")), "lz4") as rows,
                path.with_suffix(".progress").open("wb", buffering=0) as steps,
            ):

                def on_step(done: int) -> None:
                    steps.seek(0)
                    steps.write(done.to_bytes(8))

                store = (lambda block: pickle.dump(block, rows, 5)) if self.stores else None
                run = run_task(self._study, tasks_of(self._study)[case.position], store, on_step)
        except TclCosimError as error:
            return {"error": error}
        with path.with_suffix(".run").open("wb") as file:
            _RunWriter(file, 5).dump(run)
        return {}


class _RunWriter(pickle.Pickler):
    """Leaves out the study, since the reader has the same."""

    def persistent_id(self, value: object) -> str | None:
        return "study" if isinstance(value, Study) else None


class _RunReader(pickle.Unpickler):
    study: Study

    def persistent_load(self, name: object) -> Study:
        return self.study


def _run_in(path: Path, study: Study) -> PolicyRun:
    with path.open("rb") as file:
        reader = _RunReader(file)
        reader.study = study
        return reader.load()


def _rows_in(path: Path) -> Iterator[Any]:
    with pa.CompressedInputStream(str(path), "lz4") as file, suppress(EOFError):
        while True:
            yield pickle.load(file)
    path.unlink()


@contextmanager
def _showing(study: Study, folder: Path, progress: Progress) -> Iterator[None]:
    """Shows the workers' progress from a thread, as this one is busy storing."""
    names, ended = [task.strategy.name for task in tasks_of(study)], threading.Event()

    def show() -> None:
        while not ended.wait(_SHOW_EVERY_S):
            begun = {int(p.stem): int.from_bytes(p.read_bytes()) for p in folder.glob("*.progress")}
            running = (names[k] for k in sorted(begun) if begun[k] < study.steps)
            label = ", ".join(running) or ("storing" if begun else "starting")
            progress(label, sum(begun.values()), len(names) * study.steps)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
