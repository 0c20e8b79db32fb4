"""Turns a `[[policy]]` table into a policy with its own control settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from ..basics.keys import explain, fold
from ..control.keys import AIMS, Control
from ..errors import InputError, Problems, suggest
from ..policies.base import Policy
from ..policies.catalogue import policy_class
from ..policies.programmes import Programme
from .keys import PolicyKeys

_NEVER_OPTIONS = ("gamma", "grid_aware", "violation_chance", "replan_hours", "lookahead_hours")
_NOT_FOR_PROGRAMMES: tuple[str, ...] = ("grid_aware", "target_saving_pct", "target_discomfort_kh")


@dataclass(frozen=True)
class NamedPolicy:
    name: str
    policy: Policy
    control: Control


def control_keys_of(kind: type[Policy]) -> list[str]:
    """The keys of `[control]` that a policy can override. Its own options may hide later ones."""
    return [k for k in Control.model_fields if k in _NEVER_OPTIONS or k not in kind.model_fields]


def split_control(
    keys: Mapping[str, Any], kind: type[Policy]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of `[control]` among `keys`, and the rest."""
    control = {key: keys[key] for key in control_keys_of(kind) if key in keys}
    if issubclass(kind, Programme) and control.get("grid_aware"):
        raise InputError(f"'{kind.kind}' makes no plan, so it cannot have grid_aware. Remove it.")
    return control, {key: value for key, value in keys.items() if key not in control}


def resolve_policy(
    keys: PolicyKeys, defaults: Control, index: int, problems: Problems
) -> NamedPolicy | None:
    place, count = f"policy[{index + 1}]", len(problems.found)
    kind = Policy  # stands in for an unknown one, so that its control keys are still checked
    with problems.at(f"{place}.kind"):
        kind = policy_class(keys.kind)
    overrides: dict[str, Any] = {}
    options: dict[str, Any] = {}
    with problems.at(place):
        overrides, options = split_control(keys.model_extra or {}, kind)
    try:
        inherited = _inherited(defaults, keys.model_extra or {}, kind)
        control = Control.model_validate(inherited | overrides)
    except ValidationError as error:
        problems.found += explain(Control, error, place)
    if kind is Policy:
        return None
    known = [*kind.model_fields, *Control.model_fields, *PolicyKeys.model_fields]
    for key in [key for key in options if key not in map(fold, known)]:
        del options[key]
        problems.found.append(
            f"{place}.{key}: unknown key for policy '{kind.kind}'. {suggest(key, known)}"
        )
    try:
        policy = kind.model_validate(options)
    except ValidationError as error:
        problems.found += explain(kind, error, place)
    if len(problems.found) > count:
        return None
    return NamedPolicy(keys.name or fold(keys.kind), policy, control)


def _inherited(defaults: Control, own: Mapping[str, Any], kind: type[Policy]) -> dict[str, Any]:
    """What a policy takes from `[control]`. Its `own` γ, target or strength replaces that one's."""
    aims = [aim for aim in AIMS if aim in control_keys_of(kind)]
    dropped: tuple[str, ...] = ()
    if issubclass(kind, Programme):
        aims, dropped = [*aims, kind.strength_key], _NOT_FOR_PROGRAMMES
    if any(own.get(aim) is not None for aim in aims):
        dropped += AIMS
    return defaults.model_dump(exclude_unset=True, exclude=set(dropped))


def check_policy_tables(data: Any, problems: Problems) -> None:
    """Check the policies' options even though the rest is wrong, so that all is told at once."""
    items = data.items() if isinstance(data, Mapping) else ()
    tables = next((value for key, value in items if fold(key) == "policy"), None)
    for index, table in enumerate(tables if isinstance(tables, list) else []):
        try:
            resolve_policy(PolicyKeys.model_validate(table), Control(), index, problems)
        except ValidationError:
            continue  # already reported with the rest
