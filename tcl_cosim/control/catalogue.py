"""Every kind of controller by name: built in, installed as a plug-in, or registered from Python."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeVar

from ..common.keys import Keys, checked, fold
from ..errors import InputError, suggest
from .custom.controller import Controller, External
from .custom.restart import StaggeredRestart
from .custom.strategy import Custom
from .interface import Strategy
from .keys import Control
from .markov.strategy import NoControl, Planned
from .policies.analytic import Hybrid, Robust, Standard, Stochastic, Uncontrolled
from .policies.base import Policy
from .policies.moment import Moment
from .policies.wasserstein.policy import Wasserstein
from .programmes.cycling import Cycling
from .programmes.dimming import Dimmed, Dimming
from .programmes.setback import Setback
from .programmes.strategy import Scheduled
from .yardsticks.optimal import Optimal, Optimised
from .yardsticks.priority import Priority, PriorityStack

_PAPERS: list[Any] = [Uncontrolled, Standard, Stochastic, Robust, Hybrid, Moment, Wasserstein]
DEFAULT_KINDS = [policy.kind for policy in _PAPERS]
"""The paper's seven policies, which run when a scenario lists none."""
_FAMILIES: dict[type[Any], type[Strategy]] = {
    Setback: Scheduled,
    Cycling: Scheduled,
    Dimming: Dimmed,
    StaggeredRestart: Custom,
    Priority: PriorityStack,
    Optimal: Optimised,
    External: Custom,
}
_BUILT_IN: dict[str, type[Any]] = {policy.kind: policy for policy in (*_PAPERS, *_FAMILIES)}
_registered: dict[str, type[Any]] = {}

P = TypeVar("P", bound=type[Policy] | type[Controller])


def register_policy(policy: P) -> P:
    """Make your own policy or controller known by its `kind`. It works as a decorator.

    Parameters:
        policy: A subclass of `Policy` or `Controller`. It is returned unchanged.

    Example:
        >>> @tcl_cosim.register_policy
        ... class Plain(tcl_cosim.Policy):
        ...     kind = "plain"
        >>> tcl_cosim.run("study.toml", policies=["plain"]).summary.policy.tolist()
        ['plain']
    """
    known = isinstance(policy, type) and issubclass(policy, Policy | Controller)
    if not (known and hasattr(policy, "kind")):
        raise InputError(
            "register_policy takes a subclass of tcl_cosim.Policy or Controller that sets `kind`."
        )
    if "act" in policy.__abstractmethods__:
        raise InputError(f"controller '{policy.kind}' has no method act(self, seen). Write one.")
    _refuse_taken_names(policy.kind, policy)
    _registered[fold(policy.kind)] = policy
    return policy


def _refuse_taken_names(kind: str, policy: type[Keys]) -> None:
    """A user's policy shares a scenario's tables with the built-in kinds and with `[control]`."""
    if fold(kind) in _BUILT_IN:
        raise InputError(
            f"'{kind}' is a built-in policy. Give {policy.__module__}.{policy.__name__} another "
            "`kind`."
        )
    for option in policy.model_fields:
        if option in Control.model_fields and option not in family_of(policy).refuses:
            raise InputError(
                f"policy '{kind}' has an option {option}, which is a key of [control]. Rename it."
            )


@cache
def _installed() -> dict[str, EntryPoint]:
    return {fold(point.name): point for point in entry_points(group="tcl_cosim.policies")}


def policy_kinds() -> list[str]:
    return list({**_BUILT_IN, **_registered, **_installed()})


def policy_class(kind: str) -> type[Any]:
    """Looks a name up. A name never causes an import, except of an installed plug-in."""
    name = fold(kind)
    if name in _installed() and name not in _registered:
        plug_in = _installed()[name].load()
        _refuse_taken_names(name, plug_in)
        return plug_in
    if known := _BUILT_IN.get(name) or _registered.get(name):
        return known
    raise InputError(f"unknown policy '{kind}'. {suggest(kind, policy_kinds())}")


def make_policy(kind: str, options: Mapping[str, Any]) -> Keys:
    return checked(policy_class(kind), options, f"policy '{kind}'")


def family_of(kind: type[Keys]) -> type[Strategy]:
    """The class of `Strategy` that runs this kind of policy or controller."""
    if issubclass(kind, Policy):
        return NoControl if issubclass(kind, Uncontrolled) else Planned
    return _FAMILIES.get(kind, Custom)


def strategy_of(name: str, policy: Keys, control: Control) -> Strategy:
    return family_of(type(policy))(name, policy, control)


def baseline(control: Control) -> Strategy:
    """No control, against which every policy is measured."""
    return NoControl(Uncontrolled.kind, Uncontrolled(), control)


def is_baseline(table: Mapping[str, Any]) -> bool:
    """Whether a policy's stored table is that of no control."""
    return table["kind"] == Uncontrolled.kind


def strength_key_of(table: Mapping[str, Any]) -> str | None:
    """The key of a stored table that a target sets in place of γ, if there is one."""
    return getattr(_BUILT_IN.get(table["kind"]), "strength_key", None)


def objective_of(table: Mapping[str, Any]) -> str | None:
    """What a stored table is the optimum for, "bill" or "peak", if it is one."""
    return table.get("objective") if table["kind"] == Optimal.kind else None
