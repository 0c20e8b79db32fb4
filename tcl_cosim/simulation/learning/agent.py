"""What an agent sees and commands. It is the same in training and as a `Controller`."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from math import ceil, cos, sin, sqrt, tau
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...control.custom.controller import JointController, Observation, behind
from ...errors import InputError, listing
from ...fleet.delivery.commands import Command
from ...fleet.devices.conditions import DAY_MINUTES
from ...fleet.ensembles.inputs import Inputs, Present
from ...grid.limits import PU_PER_STRESS

MOST_FEATURE = 10.0
_HOURS_AHEAD = 6
_USUAL_C, _SPAN_C = 20.0, 10.0  # outdoors


@dataclass
class Interface:
    """How observations become an agent's input, and its actions commands.

    `observe` and `command` are given the `Observation` of the only ensemble in `names`, or a dict
    of them by name. They may keep state, so each episode and each run takes a deep copy.
    Observations are made arrays of any `dtype`.
    """

    names: list[str]
    observe: Callable[[Any], Any]
    command: Callable[[Any, Any], Any]
    dtype: type | None

    def observation(self, seen: dict[str, Observation]) -> Any:
        given = self.observe(self.shown(seen))
        return np.array(given, self.dtype) if self.dtype else given

    def shown(self, seen: dict[str, Observation]) -> Any:
        """The ensembles' observations, in the form that the user's functions take."""
        if len(seen) == len(self.names) == 1:
            return next(iter(seen.values()))
        if seen.keys() != {*self.names}:
            raise InputError(
                f"the agent was trained on {listing(map(repr, self.names))}. Give it just these "
                "ensembles, under the same names."
            )
        return {name: seen[name] for name in self.names}

    def commands(self, action: Any, seen: dict[str, Observation]) -> Any:
        """The action's commands by the ensembles' names."""
        given = self.command(action, self.shown(seen))
        return given if isinstance(given, Mapping) else dict.fromkeys(seen, given)


def controller_of(interface: Interface, policy: Callable[[Any], Any], name: str) -> type[Any]:
    """A controller of the kind `name`, which acts by a trained `policy`."""

    class Agent(JointController):
        __module__ = "__main__"  # as a user's class, it goes to workers and into a sweep's hash
        kind = name

        def act_on_all(self, seen: dict[str, Observation]) -> dict[str, Command]:
            if not (own := vars(self).get("interface")):
                own = self.interface = deepcopy(interface)
            return own.commands(policy(own.observation(seen)), seen)

    return Agent


@dataclass(frozen=True)
class Offsets:
    """The default action: each ensemble's setpoint offset, where ±1 is its `comfort_c`."""

    comfort_c: Sequence[float]

    def __call__(self, action: Any, seen: Any) -> Command | dict[str, Command]:
        try:
            shares = np.asarray(action, dtype=float).reshape(len(self.comfort_c)).tolist()
        except (TypeError, ValueError):
            shares = [np.nan]
        if np.isnan(shares).any():
            raise InputError(
                f"the action is {action!r:.60}. Give a number from −1 to 1 for each ensemble: "
                f"{len(self.comfort_c)} in all."
            )
        commands = [
            Command(setpoint_offset_c=min(max(share, -1.0), 1.0) * comfort_c)
            for share, comfort_c in zip(shares, self.comfort_c, strict=True)
        ]
        return dict(zip(seen, commands, strict=True)) if isinstance(seen, dict) else commands[0]


class Features:
    """The default observation, in numbers of about 1. docs/simulation.md lists them.

    The scales are those of the study that the agent is trained on, and go with it to any other.
    """

    def __init__(
        self, comfort_c: Sequence[float], price_size: float, import_limit_mw: float | None
    ) -> None:
        self._comfort_c, self._price_size = comfort_c, price_size
        self._import_limit_mw = import_limit_mw or np.inf
        self._hour, self._issued, self._ahead = np.nan, 0, list[list[float]]()

    def __call__(self, seen: Any) -> Array:
        ensembles: list[Observation] = [*seen.values()] if isinstance(seen, dict) else [seen]
        first = ensembles[0]
        present, inputs, _ = behind(first)
        angle = tau * (present.conditions.minute % DAY_MINUTES) / DAY_MINUTES
        t_ahead_c, *prices = self._forecast(present, inputs)
        loadings_pct = [*first.loading_pct.values(), 100 * first.import_mw / self._import_limit_mw]
        values = [
            sin(angle),
            cos(angle),
            (first.t_amb_c - _USUAL_C) / _SPAN_C,
            (t_ahead_c - first.t_amb_c) / _SPAN_C,
            *(price / self._price_size - 1 for price in (first.price_per_mwh, *prices)),
            np.fmax.reduce(loadings_pct) / 100,
        ]
        for homes, comfort_c in zip(ensembles, self._comfort_c, strict=True):
            values += _of_homes(homes, comfort_c)
        # A flow that failed, or the voltage of homes that are all cut off, looks like the worst.
        return np.fmax(np.fmin(values, MOST_FEATURE), -MOST_FEATURE)

    def _forecast(self, present: Present, inputs: Inputs) -> list[float]:
        """The mean outdoor temperature of the coming hours, and the mean price in each of them.

        Sampling takes longer than a step does, so a forecast is issued once in each clock hour.
        """
        hour, now = present.conditions.minute // 60, present.interval
        if hour != self._hour or not 0 <= now - self._issued < len(self._ahead):
            per_hour = 3600 / inputs.interval_s
            edges = np.arange(ceil(per_hour))[:, None] + per_hour * np.arange(_HOURS_AHEAD + 1)
            grid = now * inputs.interval_s, inputs.interval_s, ceil(edges[-1, -1])
            t_c, prices = (
                _means(edges, inputs.forecasts[name].ahead(*grid)) for name in ("weather", "price")
            )
            self._hour, self._issued = hour, now
            self._ahead = np.column_stack([t_c.mean(axis=1), prices]).tolist()
        return self._ahead[now - self._issued]


def _means(edges: Array, values: Array) -> Array:
    """The means between each row's `edges`, which count intervals, of values held over each."""
    totals = np.append(0, values.cumsum())
    return np.diff(np.interp(edges, np.arange(len(totals)), totals)) / np.diff(edges)


def _of_homes(seen: Observation, comfort_c: float) -> list[float]:
    *_, fleet = behind(seen)
    count, sign = len(fleet.stage), fleet.device.sign
    if fleet.device.auto:
        excess_c, heating = seen.t_indoor_c - seen.setpoint_c, seen.heating.mean()
    else:
        excess_c, heating = fleet.excess_c, sign < 0
    return [
        sign * excess_c.sum() / count / comfort_c,
        sqrt(excess_c @ excess_c / count) / comfort_c,
        np.count_nonzero(fleet.stage) / count,
        heating,
        np.count_nonzero(seen.locked) / count,
        (1 - np.fmin.reduce(seen.vm_pu)) / PU_PER_STRESS,
    ]
