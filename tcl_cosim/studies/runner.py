"""Runs a study's policies through a World, one after another."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial

from ..common.progress import reporting_to
from ..control.interface import Strategy
from ..cosim.ensemble.setup import Prepared
from ..cosim.world import co_simulate
from ..simulation.blocks import Block, Blocks, Step
from ..simulation.element_results import Rows, StoredElements
from ..simulation.metrics.time_series import TimeSeries
from ..simulation.policy_run import PolicyRun, about_policy, closed_run, tuned_strategy
from ..simulation.study import Study
from ..simulation.tasks import Progress, Take, Task, tasks_of


def run_policy(
    study: Study,
    strategy: Strategy,
    take: Callable[[Block], None] = lambda block: None,
    on_step: Callable[[int], None] = lambda done: None,
    *,
    reported: bool = True,
    rehearsed: bool = True,
) -> PolicyRun:
    """Through a World. It has planned power and costs only if `reported`, and expected ones only
    if `rehearsed`.
    """
    strategy, missed = tuned_strategy(study, strategy)
    fleets, series = study.fleets(strategy), TimeSeries(study)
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
class _Shown:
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
    for index, task in enumerate(tasks := tasks_of(study)):
        name = task.strategy.name
        shown = _Shown(progress, name, index * study.steps, len(tasks) * study.steps)
        shown.step(0)
        with reporting_to(shown.busy):
            run = run_task(study, task, partial(take.store, name) if take else None, shown.step)
        yield run
