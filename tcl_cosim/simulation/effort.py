"""Roughly how long a study takes, to choose how to run it."""

from dataclasses import replace

from ..common import compiled
from ..common.clock import DAY_S
from ..control.interface import QUICK_S
from .member import Member
from .policy_run import Task, tasks_of
from .study import Study

# Seconds on one core without the kernels, from benchmarks/.
_PLAN_S, _INTERVAL_S, _UNIT_S = 0.25, 1e-4, 2.5e-8
_STEP_S, _TERMINAL_S = 2e-4, 4e-7
_TRIES_FOR_A_TARGET, _PLANS_WITHIN_LIMITS, _PLANS_IF_UNCERTAIN = 3, 8, 8
_SHARE_OF_EVENT_DAYS = 0.1
_WORTH_KERNELS_S = 1.5  # they take half of that to load. Compiling them is paid for only once
_WORTH_INSTALLING_S, _KERNELS_GAIN = 40.0, 4
_warned: list[bool] = []


def choose_kernels(study: Study, runs: int = 1) -> Study:
    """The study, marked as `long_work` if so many `runs` of it repay the compiled planner."""
    return replace(study, long_work=runs * fleet_seconds(study) > _WORTH_KERNELS_S)


def on_missing_kernels(study: Study) -> list[str]:
    """A warning, if this is the first long run of a process that lacks numba."""
    if compiled.installed() or (slow_s := fleet_seconds(study)) < _WORTH_INSTALLING_S or _warned:
        return []
    _warned.append(True)
    gain = seconds(study) / (seconds(study) - slow_s * (1 - 1 / _KERNELS_GAIN))
    return [
        f"This is a long run, and would be about {gain:.1f} times as fast with the same results if "
        "numba were there. Install this package with its 'fast' extra."
    ]


def fleet_seconds(study: Study) -> float:
    """The seconds spent on planning and on stepping the houses, which the kernels speed up."""
    return sum(_fleet_seconds(study, task) for task in tasks_of(study))


def seconds(study: Study) -> float:
    step_s = _STEP_S + _TERMINAL_S * study.phases * len(study.feeder.net.bus)
    fleet_s = fleet_seconds(study) / (_KERNELS_GAIN if compiled.installed() else 1)
    return fleet_s + len(tasks_of(study)) * study.steps * step_s


def _fleet_seconds(study: Study, task: Task) -> float:
    strategy, span_s = task.strategy, study.steps * study.step_s
    plans = sum(_daily_plans(member, span_s) for member in study.members)
    plans *= (1 if strategy.acts else 0.3) * task.listed
    plans *= _PLANS_WITHIN_LIMITS**strategy.grid_aware * _PLANS_IF_UNCERTAIN**study.uncertain
    plans *= _SHARE_OF_EVENT_DAYS if strategy.calls_events else 1
    stepping_s = sum(
        span_s / member.keys.decision_s * (_INTERVAL_S + _UNIT_S * member.units)
        for member in study.members
    )
    return (_PLAN_S * plans + stepping_s) * (_TRIES_FOR_A_TARGET if strategy.target else 1)


def _daily_plans(member: Member, span_s: float) -> float:
    """Quick decisions make long plans, which reach half a day past even a short run."""
    days, times = span_s / DAY_S, QUICK_S / member.keys.decision_s
    if times <= 1:
        return days
    limited = member.series.cap or member.series.target
    return times * (days + 0.5) * (_PLANS_WITHIN_LIMITS if limited else 1)
