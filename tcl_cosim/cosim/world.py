"""Runs one policy of a study through a mosaik World."""

import asyncio
import threading
from collections.abc import Callable
from contextvars import copy_context
from typing import Any

import mosaik
import mosaik_api_v3

from ..common.progress import reporting_to
from ..control.dispatch.controlled_fleets import one_blas_thread
from ..errors import RunError, TclCosimError
from ..simulation.blocks import Step
from .common import SILENT
from .connecting import connect
from .ensemble.setup import Prepared
from .messages import FLOWS, READINGS

_PATIENCE_S = 1.0  # after Ctrl-C, with a World that is inside one long call
_SIMULATORS = {
    "TCL": {"python": "tcl_cosim:Simulator"},
    "Grid": {"python": "tcl_cosim:GridSimulator"},
    "Collector": {"python": f"{__name__}:Collector"},
}


class Collector(mosaik_api_v3.Simulator):
    """A simulator whose one entity calls `take` with each step's readings and power flow.

    The readings are in the order of the `sources`.
    """

    def __init__(self) -> None:
        model = {"public": True, "params": ["take", "sources"], "attrs": [READINGS, FLOWS]}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {"Steps": model}})

    def create(self, num: int, model: str, **parameters: Any) -> list[Any]:
        self._take, self._sources = parameters["take"], parameters["sources"]
        return [{"eid": "Steps", "type": model}]

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        (flows,), readings = inputs["Steps"][FLOWS].values(), inputs["Steps"].get(READINGS, {})
        for k, flow in enumerate(flows):
            self._take(([readings[source][k] for source in self._sources], flow))
        return time + len(flows)

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, Any]:
        return {}

    def finalize(self) -> None:
        del self._take  # as in `Simulator.finalize`


def co_simulate(prepared: Prepared, take: Callable[[Step], None]) -> None:
    """Run a prepared study through a World, and call `take` with each step.

    The World has a thread to itself, as it cannot start inside a running event loop, such as a
    notebook's. `take` is called from that thread. After Ctrl-C it is not called again, and the
    thread ends at its next step, or when a plan next tells of its progress.
    """
    cancelled, taking, done = threading.Event(), threading.Lock(), 0
    errors: list[BaseException] = []

    def go_on(text: str = "") -> None:
        if cancelled.is_set():
            raise RunError("The run was interrupted.")

    def take_step(step: Step) -> None:
        nonlocal done
        with taking:
            go_on()
            take(step)
        done += 1

    def run() -> None:
        try:
            SILENT.set(True)
            with reporting_to(go_on):
                _run_world(prepared, take_step)
        except BaseException as error:
            errors.append(error)
        finally:
            finished.release()

    # Not Thread.join: Ctrl-C inside it can leave the thread marked as ended.
    finished = threading.Lock()
    finished.acquire()
    with one_blas_thread():
        try:
            threading.Thread(target=copy_context().run, args=[run], daemon=True).start()
            while not finished.acquire(timeout=0.5):  # Windows interrupts only timed waits
                pass
        except BaseException:
            cancelled.set()
            finished.acquire(timeout=_PATIENCE_S)
            with taking:
                raise
    if errors:
        raise _our_cause(errors.pop()) from None
    if done != prepared.study.steps:
        raise RunError(f"mosaik stopped after {done} of {prepared.study.steps} steps.")


def _run_world(prepared: Prepared, take: Callable[[Step], None]) -> None:
    study = prepared.study
    time = {"step_size": 1, "start_date": study.time.start, "timezone": study.time.timezone}
    quiet = {"skip_greetings": True, "configure_logging": False}
    with mosaik.World(_SIMULATORS, time_resolution=study.step_s, cache=False, **quiet) as world:
        grid, ensembles = world.start("Grid", **time).Grid(feeder=study), []
        if study.members:
            tcl = world.start("TCL", **time, run_ahead=True)
            ensembles = tcl.Ensemble.create(len(study.members), prepared=prepared)
        connect(world, ensembles, grid)
        sources = [ensemble.full_id for ensemble in ensembles]
        collector = world.start("Collector").Steps(take=take, sources=sources)
        world.connect(grid, collector, FLOWS)
        for ensemble in ensembles:
            world.connect(ensemble, collector, READINGS)
        try:
            world.run(until=study.steps, print_progress=False)
        finally:
            _cancel_tasks(world.loop)


def _cancel_tasks(loop: asyncio.AbstractEventLoop) -> None:
    """When one simulator fails, mosaik leaves the others' tasks waiting."""
    if tasks := asyncio.all_tasks(loop):
        for task in tasks:
            task.cancel()
        loop.run_until_complete(asyncio.gather(*tasks, return_exceptions=True))


def _our_cause(error: BaseException) -> BaseException:
    """Our own error, if mosaik wrapped one."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, TclCosimError):
        cause = cause.__cause__
    return cause or error
