"""A feeder's voltage and loading limits, and how close a power flow comes to them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..basics.arrays import Array
from ..errors import InputError, Problems
from ..scenario.keys import USUAL_LIMIT_PCT, USUAL_LIMITS_PU, GridKeys
from .engines.interface import BRANCH_TABLES, rated_switches
from .feeder import Feeder
from .phases import PHASES

# Stress puts all kinds of limit on one scale: 0.05 pu counts as much as a whole rating.
PU_PER_STRESS = 0.05
PER_STRESS = {
    "undervoltage": -PU_PER_STRESS,
    "overvoltage": PU_PER_STRESS,
    "unbalance": 100 * PU_PER_STRESS,
    "overload": 100.0,
}
_ROUNDING = 1e-6  # the power flow's own error must not put a bus that is held at its limit past it


class Judged(Protocol):
    """A `Flow`, or many with a row for each."""

    @property
    def vm_pu(self) -> Array: ...
    @property
    def unbalance_pct(self) -> Array: ...
    @property
    def loading_pct(self) -> Array: ...
    @property
    def switch_pct(self) -> Array: ...


@dataclass(frozen=True)
class GridLimits:
    """`levels` has each bus's lowest voltage, its highest, and its highest unbalance; then each
    branch's highest loading, and each rated switch's. It is NaN for what is not judged.

    They are laid out as a `Flow` is: with three `phases`, a limit for each.
    """

    feeder: Feeder
    levels: Array
    phases: int

    @cached_property
    def _stops(self) -> Array:
        """Where each kind of violation ends."""
        buses = len(self.feeder.net.bus)
        voltages = np.cumsum([self.phases * buses] * 2 + [buses * (self.phases > 1)])
        return np.append(voltages, len(self.levels))

    @property
    def on_voltage(self) -> int:
        """How many of the limits, from the first, are on voltage."""
        return int(self._stops[2])

    @cached_property
    def _per_stress(self) -> Array:
        return np.repeat(list(PER_STRESS.values()), np.diff(self._stops, prepend=0))

    @property
    def judges_loading(self) -> bool:
        return bool(np.isfinite(self.levels[self.on_voltage :]).any())

    def of(self, flow: Judged) -> Array:
        """How far past each limit, along the last axis: negative within it, −∞ if unknown."""
        parts = flow.vm_pu, flow.vm_pu, flow.unbalance_pct, flow.loading_pct, flow.switch_pct
        stress = (np.concatenate(parts, axis=-1) - self.levels) / self._per_stress
        return np.where(np.isnan(stress), -np.inf, stress - _ROUNDING)

    def worst_phase_pu(self, vm_pu: Array) -> Array:
        """For each step and bus, the voltage that is nearest a limit, or furthest past one."""
        if self.phases == 1:
            return vm_pu
        low, high = np.split(self.levels[: self._stops[1]], 2)
        shape = len(vm_pu), -1, self.phases
        nearness = np.nan_to_num(np.maximum(low - vm_pu, vm_pu - high), nan=-np.inf).reshape(shape)
        return np.take_along_axis(vm_pu.reshape(shape), nearness.argmax(2)[..., None], 2)[..., 0]

    @cached_property
    def _elements(self) -> list[list[dict[str, object]]]:
        """Those of each kind of violation."""
        switches = self.feeder.elements("switch").iloc[rated_switches(self.feeder.net)]
        buses, branches = self.feeder.elements("bus"), self.feeder.elements(*BRANCH_TABLES)
        loaded = branches.to_dict("records") + switches.to_dict("records")
        return [*[buses.to_dict("records")] * 3, loaded]

    def describe(self, row: int, stress: float) -> dict[str, object]:
        """The element of limit number `row`, the limit, and the value that gives `stress`."""
        kind, limit = int(self._stops.searchsorted(row, "right")), self.levels[row]
        violation = list(PER_STRESS)[kind]
        phases = 1 if violation == "unbalance" else self.phases
        element, phase = divmod(row - (self._stops[kind - 1] if kind else 0), phases)
        described = self._elements[kind][element]
        return {
            "violation": violation,
            **described,
            "index": None if isinstance(described["index"], str) else described["index"],
            "limit": limit,
            "worst": limit + self._per_stress[row] * (stress + _ROUNDING),
            "phase": PHASES[phase] if phases > 1 else "",
        }

    def commonest(self, keys: GridKeys) -> dict[str, Any]:
        """The limits that most elements have, and whether any has another."""
        low, high, _, loading = np.split(self.levels, self._stops[:-1])
        parts = low, high, loading[: self.phases * len(self.feeder.rated)]
        counts = [pd.Series(part).value_counts().index.tolist() for part in parts]
        given_pct = USUAL_LIMIT_PCT if keys.loading_limit_pct == "net" else keys.loading_limit_pct
        return {
            "voltage_limits": [counts[0][0], counts[1][0]],
            "loading_limit_pct": next(iter(counts[2]), given_pct),
            "vary": any(len(levels) > 1 for levels in counts),
        }


def grid_limits(feeder: Feeder, keys: GridKeys, problems: Problems) -> tuple[GridLimits, list[str]]:
    net, levels, remarks = feeder.net, [], []
    own_pu = _columns(net.bus, "min_vm_pu", "max_vm_pu")
    own_pct = np.hstack([_columns(net[kind], "max_loading_percent") for kind in BRANCH_TABLES])
    # pandapower writes 0 and 2 pu for a bus with no limits.
    kinds: dict[str, Any] = {
        "voltage_limits": (own_pu, 2, feeder.live, USUAL_LIMITS_PU, "min_vm_pu and max_vm_pu"),
        "loading_limit_pct": (
            own_pct,
            np.inf,
            feeder.rated,
            USUAL_LIMIT_PCT,
            "max_loading_percent",
        ),
    }
    for key, (own, none, judged, usual, columns) in kinds.items():
        wanted, known = getattr(keys, key), (own > 0) & (own < none) & judged
        chosen = np.reshape(usual if wanted == "net" else wanted, (-1, 1))
        shown = " to ".join(f"{level:g}" for level in chosen.ravel())
        if wanted == "net":
            with problems.at(f"grid.{key}"):
                if not known.any():
                    raise InputError(f"the net has no {columns}. Give the limit in numbers.")
            if missing := int((~known & judged).any(axis=0).sum()):
                remarks.append(
                    f"The net gives no {columns} for {missing:,} of {judged.sum():,} elements, so "
                    f"{shown} stands in there."
                )
            chosen = np.where(known, own, chosen)
        elif not feeder.about and (known & ~np.isclose(own, chosen)).any():
            remarks.append(
                f"The net has limits of its own, in {columns}, which are not used: {key} is "
                f'{shown}. Set {key} = "net" to use them.'
            )
        levels.append(np.where(judged, chosen, np.nan).repeat(keys.phases))
    if keys.phases > 1:
        levels.insert(1, np.where(feeder.live, keys.unbalance_limit_pct, np.nan))
    levels.append(np.full(keys.phases * len(rated_switches(net)), 100.0))
    return GridLimits(feeder, np.concatenate(levels), keys.phases), remarks


def _columns(table: pd.DataFrame, *names: str) -> Array:
    numbers = np.full((len(names), len(table)), np.nan)
    for row, name in zip(numbers, names, strict=True):
        if name in table:
            row[:] = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
    return numbers
