"""What all simulators need: their time, checked inputs, and failures that can be seen."""

import sys
import traceback
import warnings as python_warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from functools import wraps
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np

from ..common.clock import DAY_S, Clock, parse_start
from ..common.keys import checked
from ..errors import InputError, TclCosimError, TclCosimWarning, located
from ..inputs.scenario.keys import TimeKeys

F = TypeVar("F", bound=Callable[..., Any])


SILENT = ContextVar("silent", default=False)
"""Set by a caller of the World that words the simulators' findings itself, from the results."""


def is_remote(simulator: Any) -> bool:
    """Whether the simulator runs in another process than its World."""
    return type(getattr(simulator, "mosaik", None)).__module__.startswith("mosaik_api_v3")


def reports_failure(method: F) -> F:
    """Print the cause when running in another process, where mosaik may swallow it."""

    @wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return method(self, *args, **kwargs)
        except Exception as error:
            if is_remote(self):
                cause = error if isinstance(error, TclCosimError) else traceback.format_exc()
                print(f"tcl-cosim: {method.__name__} failed: {cause}", file=sys.stderr, flush=True)
            raise

    return cast(F, wrapper)


def warn(warnings: Iterable[str]) -> None:
    for warning in () if SILENT.get() else warnings:
        python_warnings.warn(warning, TclCosimWarning, stacklevel=2)


def refuse_beside_run_ahead(place: str) -> None:
    raise InputError(
        f"{place} is connected, but the ensembles run ahead, so it would miss steps. Start their "
        "simulator without run_ahead."
    )


def checked_step_size(step_size: Any) -> int:
    if not isinstance(step_size, Real) or float(step_size) < 1 or float(step_size) % 1:
        raise InputError(
            f"step_size must be a whole number of ticks, 1 or more, not {step_size!r}."
        )
    return int(float(step_size))


def ticks_in(seconds: float, tick_s: float) -> int:
    """The nearest whole number of ticks, and at least one."""
    return max(round(seconds / tick_s), 1)


def check_step(name: str, time: int, due: int) -> None:
    """A simulator that runs through time from its `start_date` can skip no step."""
    if time != due:
        remedy = late_start(name) if not due else "Step it at each time that step() returns."
        raise InputError(f"{name} was stepped at tick {time}, and is due at tick {due}. {remedy}")


def late_start(name: str) -> str:
    """The remedy for a simulator that does not step at tick 0."""
    return (
        f"Call no set_initial_event for {name}. To begin later, give the simulators a later "
        "start_date."
    )


def numbers_from(
    sources: dict[str, Any], place: str, time: int, allow_nan: bool = False
) -> dict[str, float]:
    """Each source's value for one attribute. None means that a source had nothing to say."""
    values = {}
    for source, value in sources.items():
        if value is None:
            continue
        if not isinstance(value, Real | np.bool_) or (value != value and not allow_nan):
            raise InputError(
                f"{place} got {value!r} from {source} at time {time}. Send a number, or nothing "
                "to keep the last one."
            )
        values[source] = float(value)
    return values


@dataclass(frozen=True)
class Ticks:
    """How a simulator's steps lie in the World's time."""

    tick_s: float
    step_size: int
    start: datetime
    timezone: str | None
    clock: Clock

    @classmethod
    def of(cls, tick_s: float, step_size: Any, start_date: Any, timezone: str | None) -> "Ticks":
        size = checked_step_size(step_size)
        with located("start_date"):
            start = parse_start(start_date)
            return cls(tick_s, size, start, timezone, Clock.starting(start, timezone))

    @property
    def step_s(self) -> float:
        return round(self.step_size * self.tick_s, 9)

    @property
    def steps_a_day(self) -> int:
        return max(int(DAY_S / self.step_s), 1)

    def steps(self, max_advance: int) -> int:
        """The steps of the run. mosaik gives a time-based simulator its end as `max_advance`."""
        return max(-(-max_advance // self.step_size), 1)

    def table(self, steps: int) -> dict[str, Any]:
        """As a scenario's `[time]`."""
        span = {"hours": steps * self.step_s / 3600, "step_minutes": self.step_s / 60}
        return {"start": self.start.isoformat(), "timezone": self.timezone, **span}

    def description(self) -> dict[str, Any]:
        """The step and the start, which `connect` compares between simulators."""
        start = {"start_date": self.start.isoformat(), "timezone": self.timezone}
        return {"step_size": self.step_size, "tick_s": self.tick_s, **start}

    def time(self, steps: int) -> TimeKeys:
        return checked(TimeKeys, self.table(steps), "With a feeder, the simulator's time")


def _runner_of(proxy: Any) -> Any:
    """mosaik's own record of a simulator. From another process, this raises AttributeError."""
    return getattr(proxy, "_remote", proxy).sim  # mosaik 3.7 wraps it, to trace calls


def queue_delayed_inputs(proxy: Any) -> bool:
    """Before the first step, have mosaik queue one simulator's delayed inputs, whatever its cache.

    mosaik prunes its cache without regard to `time_shifted`, and then supplies None. With
    `cache=False` it queues each value for its receiver instead, and loses none.

    `proxy` is the simulator's `mosaik`. Returns False where the World's connections cannot be
    reached, as from another process.
    """
    try:
        receiver = _runner_of(proxy)
        pulled = receiver.pulled_inputs
        from mosaik.simmanager import PushDescription
    except (AttributeError, ImportError):
        return False
    for sender, delay in [key for key in pulled if key[1].tiers[0]]:
        initial = sender.outputs.get(-delay.tiers[0], {})
        for link in pulled.pop((sender, delay)):
            (source, output), (eid, attribute) = link.src_port, link.dest_port
            push = PushDescription(receiver, delay, link.dest_port, link.transform)
            sender.output_to_push.setdefault(link.src_port, []).append(push)
            value = initial.get(source, {}).get(output)
            held = receiver.persistent_inputs.setdefault(eid, {}).setdefault(attribute, {})
            held[f"{sender.sid}.{source}"] = None if value is None else link.transform(value)
    return True


def wait_once_in_loops(proxy: Any) -> None:
    """Before the first step, spare one simulator the second wait for each partner in a loop.

    With `lazy_stepping`, mosaik waits for all that it feeds to reach its step. One whose output it
    awaits anyway, at most a tick late, has done so. Each wait costs as much as a power flow.
    """
    with suppress(AttributeError):
        own = _runner_of(proxy)
        for partner, delays in own.input_delays.items():
            awaited = any(delay.tiers in ((0,), (1,)) for delay in delays.durations)
            if awaited and partner not in own.successors_to_wait_for:
                own.successors.pop(partner, None)


def refuse_lost_inputs(inputs: dict[str, Any], time: int) -> None:
    """Refuse a None, which may be a lost value if the simulator's inputs are not queued.

    What our simulators send each other, under names with an underscore, is checked on receipt.
    """
    for eid, attributes in inputs.items():
        for attribute, sources in attributes.items():
            lost = [source for source, value in sources.items() if value is None]
            if lost and not attribute.startswith("_"):
                raise InputError(
                    f"{eid}.{attribute} got None from {lost[0]} at time {time}. If that connection "
                    "is time_shifted, mosaik has dropped the value: start the World with "
                    "cache=False. Otherwise have the source send a number."
                )
