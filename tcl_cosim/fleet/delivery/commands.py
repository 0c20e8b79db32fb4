"""What a controller may ask of the homes."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.copying import Shared

MOST_OFFSET_C = 15.0  # a larger one is surely a setpoint


@dataclass(frozen=True, kw_only=True)
class Command:
    """What a `Controller` asks for one decision interval. An empty one leaves thermostats alone.

    It reaches each home after that home's delay, unless the home is offline or overridden. No
    command but `unit_max_kw` switches a compressor within its `min_on_minutes` or
    `min_off_minutes`.

    Parameters:
        setpoint_offset_c: Kelvin to add to the occupants' setpoint, or to both of `auto`. One
            number, or one for each home.
        force_on: A flag for each home. It runs at full speed, whatever its temperature.
        force_off: A flag for each home. It rests, whatever its temperature.
        p_target_mw: The ensemble's power to reach, in MW, by switching the homes that are not
            forced and are within `comfort_c` of their setpoint.
        unit_max_kw: The most that a unit may draw, with its backup heat. One number, or one for
            each home, where `inf` is no limit. It goes before all else, even an override.

    Example:
        >>> setback = tcl_cosim.Command(setpoint_offset_c=2)
    """

    setpoint_offset_c: ArrayLike | None = None
    force_on: ArrayLike | None = None
    force_off: ArrayLike | None = None
    p_target_mw: float | None = None
    unit_max_kw: ArrayLike | None = None


@dataclass(frozen=True, kw_only=True)
class FullCommand(Command, Shared):
    """A `Command` with what only the built-in controllers and other simulators send.

    `odds` `(states, choices)` replaces the thermostat's table; see `States`. `track_mw` is a target
    and `cap_mw` a limit that act at once, with no delay. `planned_mw` and the surcharge are
    recorded. With `follow_plan`, and no target, units are also switched to draw `planned_mw`.
    Nobody `may_override` while there is no event. `widen_c` moves the two setpoints of `auto` that
    far outwards.
    """

    odds: Array | None = None
    track_mw: float = np.nan
    cap_mw: float = np.inf
    planned_mw: float = np.nan
    follow_plan: bool = False
    surcharge_per_mwh: float = 0.0
    may_override: bool = True
    widen_c: float | None = None


NO_COMMAND = FullCommand()


def only_odds(command: FullCommand) -> bool:
    """Whether it has nothing but any odds that must wait for each home's delay."""
    return (
        command.setpoint_offset_c is command.force_on is command.force_off is None
        and command.p_target_mw is command.unit_max_kw is command.widen_c is None
    )


def overlaid(command: FullCommand, other: Command) -> FullCommand:
    """Offsets add up, and the lower limit holds. The flags of `other` go first."""
    if (most_kw := other.unit_max_kw) is not None:
        own_kw = np.inf if command.unit_max_kw is None else command.unit_max_kw
        command = replace(command, unit_max_kw=np.minimum(own_kw, most_kw))
    if (offset_c := other.setpoint_offset_c) is not None:
        own_c = 0.0 if command.setpoint_offset_c is None else command.setpoint_offset_c
        command = replace(command, setpoint_offset_c=np.add(own_c, offset_c))
    if other.force_on is None and other.force_off is None:
        return command
    flags = other.force_on, other.force_off, command.force_on, command.force_off
    on, off, was_on, was_off = (False if own is None else own for own in flags)
    forced = np.logical_or(on, off)
    on, off = np.where(forced, on, was_on), np.where(forced, off, was_off)
    return replace(command, force_on=on, force_off=off)
