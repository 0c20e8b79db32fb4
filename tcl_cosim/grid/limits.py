"""A feeder's limits on voltage, loading and import, and how close a power flow comes to them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..common.arrays import Array, highest
from ..inputs.scenario.keys import USUAL_LIMIT_PCT, GridKeys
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
IMPORT = "import"
"""The last kind of violation. Its limit is its own scale."""
_ROUNDING = 1e-6  # the power flow's own error must not put a bus that is held at its limit past it


class Judged(Protocol):
    """What limits are judged on: a `Flow`, or many flows with a row for each."""

    @property
    def vm_pu(self) -> Array: ...
    @property
    def unbalance_pct(self) -> Array: ...
    @property
    def loading_pct(self) -> Array: ...
    @property
    def switch_pct(self) -> Array: ...
    @property
    def import_mw(self) -> Array | float: ...


def limited_elements(feeder: Feeder) -> pd.DataFrame:
    """All that can have a limit: the buses, the branches, and the switches that have a rating."""
    switches = feeder.elements("switch").iloc[rated_switches(feeder.net)]
    return pd.concat([feeder.elements("bus", *BRANCH_TABLES), switches], ignore_index=True)


def stress_in(violations: pd.DataFrame, column: str = "worst") -> pd.Series:
    """The stress of the value in `column`, for each row of a table of violations."""
    scale = violations.violation.map(PER_STRESS).astype(float).fillna(violations.limit)
    return (violations[column] - violations.limit) / scale


@dataclass(frozen=True)
class GridLimits:
    """The level of each of a feeder's limits, and which of them are watched.

    `levels` has each bus's lowest voltage, its highest, and its highest unbalance; then each
    branch's highest loading, each rated switch's, and the highest import. It is NaN for what is not
    judged. As in a `Flow`, three `phases` have a limit each.

    Verdicts and control use only the `watched` limits: those `chosen`, or all if that is None.
    """

    feeder: Feeder
    levels: Array
    phases: int
    chosen: Array | None = None

    @cached_property
    def watched(self) -> Array:
        judged = ~np.isnan(self.levels)
        return judged if self.chosen is None else judged & self.chosen

    @cached_property
    def _stops(self) -> Array:
        """Where each kind of violation ends."""
        buses = len(self.feeder.net.bus)
        voltages = np.cumsum([self.phases * buses] * 2 + [buses * (self.phases > 1)])
        return np.append(voltages, [len(self.levels) - 1, len(self.levels)])

    @property
    def on_voltage(self) -> int:
        """How many of the limits, from the first, are on voltage."""
        return int(self._stops[2])

    @cached_property
    def _kinds(self) -> Array:
        return np.arange(len(self._stops)).repeat(np.diff(self._stops, prepend=0))

    @cached_property
    def _per_stress(self) -> Array:
        return np.array([*PER_STRESS.values(), self.levels[-1]])[self._kinds]

    @cached_property
    def element_of(self) -> Array:
        """For each limit, its row of `limited_elements`. The import comes after the last."""
        buses, phases = np.arange(len(self.feeder.net.bus)), self.phases
        loaded = len(buses) + np.arange((self._stops[3] - self._stops[2]) // phases + 1)
        parts = [buses.repeat(phases)] * 2 + [buses[: len(buses) * (phases > 1)]]
        return np.concatenate([*parts, loaded[:-1].repeat(phases), loaded[-1:]])

    @property
    def judges_loading(self) -> bool:
        return bool(self.watched[self.on_voltage :].any())

    def of_all(self, flow: Judged) -> Array:
        """How far past each limit, along the last axis: negative within it, −∞ if unknown."""
        parts = flow.vm_pu, flow.vm_pu, flow.unbalance_pct, *_loadings(flow)
        stress = (np.concatenate(parts, axis=-1) - self.levels) / self._per_stress
        return np.where(np.isnan(stress), -np.inf, stress - _ROUNDING)

    def of(self, flow: Judged) -> Array:
        """How far past each limit, as in `of_all`, but −∞ for one that is not watched."""
        stress = self.of_all(flow)
        return stress if self.chosen is None else np.where(self.chosen, stress, -np.inf)

    def watched_loading_pct(self, flow: Judged) -> Array:
        """The highest of the watched loadings. The import counts as a share of its limit."""
        *loadings, import_mw = _loadings(flow)
        pct = np.concatenate([*loadings, 100 * import_mw / self.levels[-1]], axis=-1)
        return highest(pct[..., self.watched[self.on_voltage :]])

    def watched_vm_pu(self, vm_pu: Array) -> Array:
        """The voltages that are watched, along the last axis."""
        low, high = np.split(self.watched[: self._stops[1]], 2)
        return vm_pu[..., low | high]

    def ignoring(self, rows: Array) -> "GridLimits":
        """A copy that no longer watches the limits `rows`, on any phase of their elements."""
        limit = self.element_of * len(self._stops) + self._kinds
        return replace(self, chosen=self.watched & ~np.isin(limit, limit[rows]))

    def worst_phase_pu(self, vm_pu: Array) -> Array:
        """For each step and bus, the voltage that is nearest a limit, or furthest past one."""
        if self.phases == 1:
            return vm_pu
        low, high = np.split(self.levels[: self._stops[1]], 2)
        shape = len(vm_pu), -1, self.phases
        nearness = np.nan_to_num(np.maximum(low - vm_pu, vm_pu - high), nan=-np.inf).reshape(shape)
        return np.take_along_axis(vm_pu.reshape(shape), nearness.argmax(2)[..., None], 2)[..., 0]

    @cached_property
    def _elements(self) -> pd.DataFrame:
        """`limited_elements` and then the import. An element that goes by its name has no index."""
        table = limited_elements(self.feeder)
        indices = [None if isinstance(index, str) else index for index in table["index"]]
        return pd.DataFrame(
            {
                "element": [*table.element, "ext_grid"],
                "index": pd.array([*indices, None], "Int64"),
                "name": [*table["name"], ""],
            }
        )

    def watched_elements(self) -> list[dict[str, Any]]:
        """The `element`, `index` and `name` of each element that has a watched limit."""
        return self._elements.iloc[np.unique(self.element_of[self.watched])].to_dict("records")

    def describe(self, rows: Array, stress: Array) -> pd.DataFrame:
        """For the limits of these numbers: the element, the limit, and the value at that stress."""
        kinds, limit = self._kinds[rows], self.levels[rows]
        violation = np.array([*PER_STRESS, IMPORT])[kinds]
        phased = (self.phases > 1) & ~np.isin(violation, ["unbalance", IMPORT])
        phase = np.array(PHASES)[(rows - np.append(0, self._stops)[kinds]) % self.phases]
        table = self._elements.iloc[self.element_of[rows]].reset_index(drop=True)
        table.insert(0, "violation", violation)
        worst = limit + self._per_stress[rows] * (stress + _ROUNDING)
        return table.assign(limit=limit, worst=worst, phase=np.where(phased, phase, ""))

    def commonest(self, keys: GridKeys) -> dict[str, Any]:
        """The limits that most elements have, and whether any has another."""
        low, high, _, loading, _ = np.split(self.levels, self._stops[:-1])
        parts = low, high, loading[: self.phases * len(self.feeder.rated)]
        counts = [pd.Series(part).value_counts().index.tolist() for part in parts]
        key_pct = keys.loading_limit_pct
        return {
            "voltage_limits": [counts[0][0], counts[1][0]],
            "loading_limit_pct": next(
                iter(counts[2]), key_pct if isinstance(key_pct, float) else USUAL_LIMIT_PCT
            ),
            "vary": any(len(levels) > 1 for levels in counts),
        }

    def watched_loading_limits_pct(self) -> list[float]:
        """The different levels at which `watched_loading_pct` can be past a limit."""
        levels = np.append(self.levels[self.on_voltage : -1], 100.0)
        return np.unique(levels[self.watched[self.on_voltage :]]).tolist()


def _loadings(flow: Judged) -> tuple[Array, Array, Array]:
    return flow.loading_pct, flow.switch_pct, np.asarray(flow.import_mw)[..., None]
