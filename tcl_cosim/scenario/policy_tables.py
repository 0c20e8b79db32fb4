"""Turns a `[[policy]]` table into a policy with its own control settings."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from ..basics.keys import Keys, explain, fold
from ..controllers.catalogue import policy_class, strategy_of
from ..controllers.control_keys import inherited_control, split_control
from ..controllers.interface import Strategy
from ..controllers.keys import Control
from ..errors import Problems, suggest
from ..policies.base import Policy
from .keys import PolicyKeys


def resolve_policy(
    keys: PolicyKeys, defaults: Control, index: int, problems: Problems
) -> Strategy | None:
    place, count = f"policy[{index + 1}]", len(problems.found)
    kind: type[Keys] = (
        Policy  # stands in for an unknown one, so that its control keys are still checked
    )
    with problems.at(f"{place}.kind"):
        kind = policy_class(keys.kind)
    overrides: dict[str, Any] = {}
    options: dict[str, Any] = {}
    with problems.at(place):
        overrides, options = split_control(keys.model_extra or {}, kind)
    try:
        inherited = inherited_control(defaults, keys.model_extra or {}, kind)
        control = Control.model_validate(inherited | overrides)
    except ValidationError as error:
        problems.found += explain(Control, error, place)
    if kind is Policy:
        return None
    known = [*kind.model_fields, *Control.model_fields, *PolicyKeys.model_fields]
    for key in [key for key in options if key not in map(fold, known)]:
        del options[key]
        problems.found.append(
            f"{place}.{key}: unknown key for policy '{fold(keys.kind)}'. {suggest(key, known)}"
        )
    try:
        policy = kind.model_validate(options)
    except ValidationError as error:
        problems.found += explain(kind, error, place)
    if len(problems.found) > count:
        return None
    return strategy_of(keys.name or fold(keys.kind), policy, control)


def check_policy_tables(data: Any, problems: Problems) -> None:
    """Check the policies' options even though the rest is wrong, so that all is told at once."""
    items = data.items() if isinstance(data, Mapping) else ()
    tables = next((value for key, value in items if fold(key) == "policy"), None)
    for index, table in enumerate(tables if isinstance(tables, list) else []):
        try:
            resolve_policy(PolicyKeys.model_validate(table), Control(), index, problems)
        except ValidationError:
            continue  # already reported with the rest
