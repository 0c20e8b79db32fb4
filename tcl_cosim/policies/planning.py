"""The backward and forward passes that every policy shares."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..basics.arrays import Array
from ..errors import InputError, RunError
from .base import BellmanStep, Joint, Rule

_JOINT_STEPS = 24


class Drift(Protocol):
    """Where each choice leads, D_t(s'|s, a). No policy can change it.

    It may keep what it finds in a forward pass. A `copy` keeps its own.
    """

    def expect(self, t: int, values: Array) -> Array:
        """The expected next value `(states, choices, ...)` of `values` `(states, ...)`."""

    def push(self, t: int, occupancy: Array) -> Array:
        """The next distribution, from the probability of each (state, choice)."""


class ChoiceIsNextState:
    """The paper's case: choosing a state leads to that state."""

    def expect(self, t: int, values: Array) -> Array:
        return np.broadcast_to(values, (len(values), *values.shape))

    def push(self, t: int, occupancy: Array) -> Array:
        return occupancy.sum(axis=-2)


@dataclass(frozen=True)
class Problem:
    """What a policy plans for. `cost` is `(T, states, choices)`, in the unit of `gamma`."""

    cost: Array
    drift: Drift
    initial: Array
    gamma: float


@dataclass(frozen=True)
class Plan:
    """A solved problem.

    `transitions[t, s, a]` is the probability of choice `a` in state `s`, `distribution[t]` is ρ_t
    with `initial` in row 0, and `objective` is the expected cost plus the policy's penalty.
    """

    transitions: Array
    distribution: Array
    objective: float


@dataclass(frozen=True)
class Part:
    """One rule's own plan. `penalty[t]` is what it adds to the expected cost at step t."""

    plan: Plan
    penalty: Array
    share: float


@dataclass(frozen=True)
class Solution:
    """The plan to follow, and the parts it is mixed from. Only `hybrid` has more than one."""

    plan: Plan
    find_parts: Callable[[], Iterable[Part]]

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """Each costs a forward pass, which a plan that is only a trial never needs."""
        return tuple(self.find_parts())


class _Backward(NamedTuple):
    """A rule's tables, and `penalties` `(T, states)`: what it adds to each state's value."""

    tables: Array
    penalties: Array
    objective: float
    share: float

    def part(self, problem: Problem) -> Part:
        plan = Plan(self.tables, _forward(self.tables, problem), self.objective)
        return Part(plan, np.vecdot(plan.distribution[:-1], self.penalties), self.share)


def make_plan(rules: Sequence[Rule], problem: Problem) -> Solution:
    _refuse_dead_ends(rules, problem)
    passes = [_backward(rule, problem) for rule in rules]
    if len(passes) == 1:
        return _unmixed(passes[0].part(problem))
    tables = np.zeros_like(passes[0].tables)
    for own in passes:
        tables += own.share * own.tables
    plan = Plan(tables, _forward(tables, problem), sum(own.share * own.objective for own in passes))
    return Solution(
        plan, lambda: (own.part(replace(problem, drift=copy(problem.drift))) for own in passes)
    )


def fixed_plan(tables: Array, problem: Problem) -> Solution:
    """What tables that were not planned lead to. They have no objective."""
    plan = Plan(tables, _forward(tables, problem), np.nan)
    return _unmixed(Part(plan, np.full(len(tables), np.nan), 1.0))


def _unmixed(part: Part) -> Solution:
    return Solution(part.plan, lambda: [part])


def _backward(rule: Rule, problem: Problem) -> _Backward:
    steps, states, choices = problem.cost.shape
    tables = np.empty((steps, choices, states)).swapaxes(1, 2)
    costs, penalties = np.empty_like(tables), np.empty((steps, states))
    values = np.zeros(states)
    queued: list[BellmanStep] = []
    for t in reversed(range(steps)):
        queued = queued or _steps_up_to(t, rule.step, problem, values)
        q = np.add(problem.cost[t], problem.drift.expect(t, values), out=costs[t])
        tables[t], values = queued.pop()(q, problem.gamma)
        penalties[t] = values
    penalties -= np.einsum("tsa,tsa->ts", tables, costs)
    if not (
        np.isfinite(penalties).all()
        and tables.min() >= 0
        and np.abs(tables.sum(axis=2) - 1).max() < 1e-6
    ):
        raise RunError(
            "The policy's Bellman step gave values that are not finite, or rows that are not "
            "probabilities. Check the scale of gamma against the costs, and any code of your own."
        )
    return _Backward(tables, penalties, float(problem.initial @ values), rule.share)


def _steps_up_to(last: int, step: BellmanStep, problem: Problem, later: Array) -> list[BellmanStep]:
    """The steps for some times that end at `last`, given the values after it."""
    if not isinstance(step, Joint):
        return [step] * (last + 1)

    def costs_under(steps: Sequence[BellmanStep]) -> Array:
        q, values = np.empty((len(steps), *problem.cost.shape[1:])), later
        for back in range(len(steps)):
            t, at = last - back, -1 - back
            q[at] = problem.cost[t] + problem.drift.expect(t, values)
            _, values = steps[at](q[at], problem.gamma)
        return q

    return step.for_times(costs_under, min(last + 1, _JOINT_STEPS), problem.gamma)


def _forward(tables: Array, problem: Problem) -> Array:
    distribution = np.empty((len(tables) + 1, len(problem.initial)))
    distribution[0] = problem.initial
    for t, table in enumerate(tables):
        distribution[t + 1] = problem.drift.push(t, distribution[t][:, None] * table)
    return distribution


def _refuse_dead_ends(rules: Sequence[Rule], problem: Problem) -> None:
    dead = np.any([~rule.allowed.any(axis=1) for rule in rules], axis=0)
    if not dead.any():
        return
    allowed = np.any([rule.allowed for rule in rules], axis=0)
    reached = problem.initial > 0
    for t in range(len(problem.cost)):
        if (reached & dead).any():
            raise InputError(
                f"state {np.flatnonzero(reached & dead)[0]} can be reached, but the policy bars "
                "every choice in it, because each was observed at or too near zero. Give more "
                "observations, smooth them, or use a less cautious policy such as 'stochastic'."
            )
        reached = problem.drift.push(t, 1.0 * (reached[:, None] & allowed)) > 0


def expected(plan: Plan, amounts: Array) -> Array:
    """The mean of `amounts` `(T, states, choices)` at each step."""
    return np.einsum("ts,tsa,tsa->t", plan.distribution[:-1], plan.transitions, amounts)


def usage(plan: Plan, reached: Array) -> tuple[Array, float]:
    """The visits to each (state, choice), and Σ E[log π], with the first steps so weighted."""
    tables = plan.transitions[: len(reached)]
    occupancy = (plan.distribution[: len(reached)] * reached[:, None])[..., None] * tables
    log_tables = np.log(np.maximum(tables, np.finfo(float).tiny))  # where π is 0, so are the visits
    return occupancy.sum(axis=0), float(np.einsum("tsa,tsa->", occupancy, log_tables))
