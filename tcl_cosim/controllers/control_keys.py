"""Which keys of `[control]` each kind of controller takes."""

from collections.abc import Mapping
from typing import Any

from ..basics.keys import Keys
from ..errors import InputError
from .keys import AIMS, Control
from .programmes.programme import Programme

_NEVER_OPTIONS = ("gamma", "grid_aware", "violation_chance", "replan_hours", "lookahead_hours")
_NOT_FOR_PROGRAMMES: tuple[str, ...] = ("grid_aware", "target_saving_pct", "target_discomfort_kh")


def control_keys_of(kind: type[Keys]) -> list[str]:
    """The keys of `[control]` that a policy's table can override.

    A user's policy may have had an option before `[control]` had a key of that name, and keeps it.
    """
    return [k for k in Control.model_fields if k in _NEVER_OPTIONS or k not in kind.model_fields]


def split_control(
    keys: Mapping[str, Any], kind: type[Keys]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of `[control]` among `keys`, and the rest."""
    control = {key: keys[key] for key in control_keys_of(kind) if key in keys}
    if issubclass(kind, Programme) and control.get("grid_aware"):
        raise InputError(f"'{kind.kind}' makes no plan, so it cannot have grid_aware. Remove it.")
    return control, {key: value for key, value in keys.items() if key not in control}


def inherited_control(
    defaults: Control, own: Mapping[str, Any], kind: type[Keys]
) -> dict[str, Any]:
    """What a policy takes from `[control]`. Its `own` γ, target or strength replaces that one's."""
    aims = [aim for aim in AIMS if aim in control_keys_of(kind)]
    dropped: tuple[str, ...] = ()
    if issubclass(kind, Programme):
        aims, dropped = [*aims, kind.strength_key], _NOT_FOR_PROGRAMMES
    if any(own.get(aim) is not None for aim in aims):
        dropped += AIMS
    return defaults.model_dump(exclude_unset=True, exclude=set(dropped))
