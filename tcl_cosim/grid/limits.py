"""A feeder's voltage and loading limits, and how close a power flow comes to them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import InputError, Problems
from ..scenario.keys import USUAL_LIMIT_PCT, USUAL_LIMITS_PU, GridKeys
from .engines.interface import BRANCH_TABLES, Flow, rated_switches
from .feeder import Feeder

# Stress puts both kinds of limit on one scale: 0.05 pu counts as much as a whole rating.
PU_PER_STRESS = 0.05
_ROUNDING = 1e-6  # the power flow's own error must not put a bus that is held at its limit past it


@dataclass(frozen=True)
class GridLimits:
    """`levels` has each bus's lowest voltage, each bus's highest, each branch's highest loading,
    and then each rated switch's. It is NaN for what is not judged."""

    feeder: Feeder
    levels: Array

    @cached_property
    def _per_stress(self) -> Array:
        buses = len(self.feeder.net.bus)
        counts = buses, buses, len(self.levels) - 2 * buses
        return np.repeat([-PU_PER_STRESS, PU_PER_STRESS, 100], counts)

    @property
    def judges_loading(self) -> bool:
        return bool(np.isfinite(self.levels[2 * len(self.feeder.net.bus) :]).any())

    def stress(self, vm_pu: Array, loading_pct: Array, switch_pct: Array) -> Array:
        """How far past each limit, along the last axis: negative within it, −∞ if unknown."""
        values = np.concatenate([vm_pu, vm_pu, loading_pct, switch_pct], axis=-1)
        stress = (values - self.levels) / self._per_stress
        return np.where(np.isnan(stress), -np.inf, stress - _ROUNDING)

    def of(self, flow: Flow) -> Array:
        return self.stress(flow.vm_pu, flow.loading_pct, flow.switch_pct)

    @cached_property
    def _elements(self) -> list[dict[str, object]]:
        switches = self.feeder.elements("switch").iloc[rated_switches(self.feeder.net)]
        others = self.feeder.elements("bus", "bus", *BRANCH_TABLES)
        return others.to_dict("records") + switches.to_dict("records")

    def describe(self, row: int, stress: float) -> dict[str, object]:
        """The element of limit number `row`, the limit, and the value that gives `stress`."""
        kind = ("undervoltage", "overvoltage", "overload")[min(row // len(self.feeder.net.bus), 2)]
        limit = self.levels[row]
        worst = limit + self._per_stress[row] * (stress + _ROUNDING)
        return {"violation": kind, **self._elements[row], "limit": limit, "worst": worst}

    def commonest(self, keys: GridKeys) -> dict[str, Any]:
        """The limits that most elements have, and whether any has another."""
        buses = len(self.feeder.net.bus)
        parts = np.split(self.levels, np.cumsum([buses, buses, len(self.feeder.rated)]))[:3]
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
        levels.append(np.where(judged, chosen, np.nan).ravel())
    switches_pct = np.full(len(rated_switches(net)), 100.0)
    return GridLimits(feeder, np.concatenate([*levels, switches_pct])), remarks


def _columns(table: pd.DataFrame, *names: str) -> Array:
    numbers = table.reindex(columns=names).apply(pd.to_numeric, errors="coerce")
    return numbers.to_numpy(dtype=float, na_value=np.nan).T
