"""Runs cases on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import lru_cache
from importlib import import_module
from itertools import groupby, islice
from multiprocessing import resource_tracker
from queue import Empty, SimpleQueue
from typing import Any, Protocol

import cloudpickle
import loky

from ..common.garbage_collection import collect_less
from ..errors import InputError, RunError

_ATTEMPTS = 3
_DIED = "its worker died each time that it was tried. It may need more memory than a worker has."
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_MOST_WORKERS = 1024

Job = Callable[[Any], dict[str, Any]]
Finished = Generator[tuple[Any, dict[str, Any]], None, None]


class Pool(Protocol):
    def run(self, job: Job, cases: Iterator[Any]) -> Finished:
        """Each case with its record, as it finishes. Only a few are taken from `cases` ahead."""

    def close(self) -> None: ...


def check_workers(workers: int | None) -> None:
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= _MOST_WORKERS):
        raise InputError(f"workers must be from 1 to {_MOST_WORKERS}, not {workers!r}.")


def in_background(finished: Finished) -> Finished:
    """Gathers `finished` in a thread, so that workers get new cases while the caller is busy.

    Closing the pool ends the thread.
    """
    waiting: SimpleQueue[Any] = SimpleQueue()

    def gather() -> None:
        try:
            for pair in finished:
                waiting.put(pair)
            waiting.put(None)
        except Exception as error:
            waiting.put(error)

    threading.Thread(target=gather, daemon=True).start()
    while True:
        with suppress(Empty):
            if (pair := waiting.get(timeout=0.5)) is None:  # Windows interrupts only timed waits
                return
            if isinstance(pair, Exception):
                raise pair
            yield pair


@contextmanager
def open_pool(workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    if workers is not None and scheduler is not None:
        raise InputError("give workers or a scheduler, not both: a cluster has its own workers.")
    check_workers(workers)
    pool: Pool = _Cluster(scheduler) if scheduler else _Processes(workers or loky.cpu_count())
    with closing(pool):
        yield pool


_job: Job | None = None


def _start_worker(from_parent: Any, job: Job) -> None:
    """Give a worker its job, and have it exit with its parent.

    Nothing is ever sent `from_parent`: the pipe closes when the parent dies, on any system.
    """
    global _job
    _job = job
    collect_less()
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def leave_with_parent() -> None:
        with suppress(EOFError, OSError):
            from_parent.recv()
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def _do(case: Any) -> dict[str, Any]:
    assert _job is not None
    return _job(case)


class _Processes:
    """A pool on this machine. Each worker has an executor, so one that dies loses only its case."""

    def __init__(self, count: int) -> None:
        self._executors: list[Any] = [None] * count
        self._busy = False
        # Ctrl-C cannot break into this thread, and so never leaves a worker half started.
        self._starter = ThreadPoolExecutor(1)
        self._workers_end, self._parents_end = multiprocessing.Pipe(duplex=False)

    def run(self, job: Job, cases: Iterator[Any]) -> Finished:
        running: dict[Future[Any], tuple[int, Any]] = {}
        deaths: Counter[str] = Counter()
        done: SimpleQueue[Future[Any]] = SimpleQueue()  # safe under Ctrl-C, unlike futures.wait
        batches = groupby(cases, lambda case: getattr(case, "batch", "") or object())
        waiting = [deque[Any]() for _ in self._executors]

        def next_for(slot: int) -> Any:
            """The next of its batch, or else of a new one, or else of the longest that is left."""
            if not waiting[slot]:
                waiting[slot].extend(next(batches, (None, ()))[1])
            batch = waiting[slot] or max(waiting, key=len)
            return batch.popleft() if batch else None

        def start(slot: int, case: Any) -> None:
            if case is not None:
                future = self._starter.submit(self._submit, slot, job, case).result()
                running[future] = slot, case
                future.add_done_callback(done.put)

        self._busy = True
        for slot in range(len(self._executors)):
            start(slot, next_for(slot))
        while running:
            try:
                future = done.get(timeout=0.5)  # Windows interrupts only timed waits
            except Empty:
                continue
            slot, case = running.pop(future)
            try:
                record = future.result()
            except loky.BrokenProcessPool:
                deaths[case.key] += 1
                if deaths[case.key] < _ATTEMPTS:
                    start(slot, case)
                    continue
                record = {"cause": _DIED}
            start(slot, next_for(slot))
            yield case, record
        self._busy = False

    def _submit(self, slot: int, job: Job, case: Any) -> Future[Any]:
        if executor := self._executors[slot]:
            try:
                return executor.submit(_do, case)
            except loky.BrokenProcessPool:
                executor.shutdown(kill_workers=True)
        self._executors[slot] = executor = loky.ProcessPoolExecutor(
            1, initializer=_start_worker, initargs=(self._workers_end, job), env=_ONE_THREAD
        )
        if sys.platform != "win32":  # a worker inherits the mask, and leaves Ctrl-C to its parent
            resource_tracker.ensure_running()  # whose own start would lift the mask
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        return executor.submit(_do, case)

    def close(self) -> None:
        self._starter.shutdown()
        for executor in filter(None, self._executors):
            executor.shutdown(kill_workers=self._busy)
        self._workers_end.close()
        self._parents_end.close()


_unpacked = lru_cache(maxsize=1)(cloudpickle.loads)


def _apply(packed_job: bytes, case: Any) -> dict[str, Any]:
    return _unpacked(packed_job)(case)


class _Cluster:
    def __init__(self, address: str) -> None:
        try:
            self._dask = import_module("distributed")
        except ImportError:
            raise InputError(
                "a scheduler needs Dask. Install this package with its 'cluster' extra."
            ) from None
        try:
            self._client = self._dask.Client(address, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({error}). Start one with `dask "
                "scheduler`, and give the address that it prints."
            ) from None

    def run(self, job: Job, cases: Iterator[Any]) -> Finished:
        # As a task, not scattered data, the job outlives any worker. Dask's own pickling would
        # name a plug-in's classes instead of carrying them.
        shared = self._client.submit(bytes, cloudpickle.dumps(job), pure=False)
        running: dict[Any, Any] = {}
        finished = self._dask.as_completed(loop=self._client.loop)

        def top_up() -> None:
            wanted = 2 * sum(self._client.nthreads().values()) + 2
            for case in islice(cases, max(wanted - len(running), 0)):
                future = self._client.submit(_apply, shared, case, pure=False)
                running[future] = case
                finished.add(future)

        # Dask blames a death on every task that the worker held, so those are tried again alone.
        suspects = []
        top_up()
        for future in finished:
            case = running.pop(future)
            if record := self._record(future):
                yield case, record
            else:
                suspects.append(case)
            top_up()
        for case in suspects:
            alone = self._client.submit(_apply, shared, case, pure=False)
            yield case, self._record(alone) or {"cause": _DIED}

    def _record(self, future: Any) -> dict[str, Any] | None:
        try:
            return future.result()
        except self._dask.KilledWorker:
            return None
        except Exception as error:
            raise RunError(
                f"the cluster failed ({type(error).__name__}: {error!s:.300}). Check that it is up "
                "and that its workers have this package, then run the command again to resume."
            ) from None

    def close(self) -> None:
        self._client.close()
