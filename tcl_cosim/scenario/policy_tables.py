"""Turns a `[[policy]]` table into a policy with its own control settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from ..control.keys import Control
from ..errors import Problems, suggest
from ..keys import explain, fold
from ..policies.base import Policy
from ..policies.catalogue import policy_class
from .keys import PolicyKeys, split_control


@dataclass(frozen=True)
class NamedPolicy:
    name: str
    policy: Policy
    control: Control


def resolve_policy(
    keys: PolicyKeys, defaults: Control, index: int, problems: Problems
) -> NamedPolicy | None:
    place = f"policy[{index + 1}]"
    overrides, options = split_control(keys.model_extra or {})
    control = policy = None
    try:
        control = Control.model_validate({**defaults.model_dump(), **overrides})
    except ValidationError as error:
        problems.found += explain(Control, error, place)
    with problems.at(f"{place}.kind"):
        kind = policy_class(keys.kind)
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
    if control is None or policy is None:
        return None
    return NamedPolicy(keys.name or fold(keys.kind), policy, control)


def check_policy_tables(data: Any, problems: Problems) -> None:
    """Check the policies' options even though the rest is wrong, so that all is told at once."""
    items = data.items() if isinstance(data, Mapping) else ()
    tables = next((value for key, value in items if fold(key) == "policy"), None)
    for index, table in enumerate(tables if isinstance(tables, list) else []):
        try:
            resolve_policy(PolicyKeys.model_validate(table), Control(), index, problems)
        except ValidationError:
            continue  # already reported with the rest
