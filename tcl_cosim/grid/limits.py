"""A feeder's limits: their levels from the keys of `[grid]`, and how close a flow comes to them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..common.arrays import Array, highest
from ..common.keys import fold
from ..errors import InputError, Problems, listing
from ..inputs.scenario.grid_keys import USUAL_LIMIT_PCT, USUAL_LIMITS_PU, GridKeys
from .engines.interface import BRANCH_TABLES, TRANSFORMER_TABLES, rated_switches
from .feeder import Feeder
from .phases import PHASES
from .sources.nets import numbers_in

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
NO_SUPPLY = "no supply"
"""A violation that has no limit of its own. It is listed as a bus's lowest voltage, fallen to 0."""
_ROUNDING = 1e-6  # the power flow's own error must not put a bus that is held at its limit past it


class Loaded(Protocol):
    """What loadings are judged on: a `Flow`, or many flows with a row for each."""

    @property
    def loading_pct(self) -> Array: ...
    @property
    def switch_pct(self) -> Array: ...
    @property
    def import_mw(self) -> Array | float: ...


class Judged(Loaded, Protocol):
    """The same for all limits."""

    @property
    def vm_pu(self) -> Array: ...
    @property
    def unbalance_pct(self) -> Array: ...


def limited_elements(feeder: Feeder) -> pd.DataFrame:
    """All that can have a limit: the buses, the branches, and the switches that have a rating."""
    switches = feeder.elements("switch").iloc[rated_switches(feeder.net)]
    return pd.concat([feeder.elements("bus", *BRANCH_TABLES), switches], ignore_index=True)


def stress_in(violations: pd.DataFrame, column: str = "worst") -> pd.Series:
    """The stress of the value in `column`, for each row of a table of violations."""
    scale = violations.violation.map(PER_STRESS | {NO_SUPPLY: -PU_PER_STRESS})
    scale = scale.astype(float).fillna(violations.limit)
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
        stress = np.concatenate(parts, axis=-1)
        stress -= self.levels
        stress /= self._per_stress
        stress -= _ROUNDING
        stress[np.isnan(stress)] = -np.inf
        return stress

    def of(self, flow: Judged) -> Array:
        """How far past each limit, as in `of_all`, but −∞ for one that is not watched."""
        stress = self.of_all(flow)
        return stress if self.chosen is None else np.where(self.chosen, stress, -np.inf)

    @cached_property
    def watched_branches(self) -> tuple[list[str], Array]:
        """The names and positions of the watched lines and transformers.

        One that has no name of its own goes by its table and index, as in "line:3".
        """
        branches = self.feeder.elements(*BRANCH_TABLES)
        unclear = branches["name"].duplicated(keep=False) | (branches["name"] == "")
        names = branches["name"].mask(unclear, branches.element + ":" + branches["index"].map(str))
        watched = self.watched[self.on_voltage :][: self.phases * len(branches)]
        positions = np.flatnonzero(watched.reshape(-1, self.phases).any(axis=1))
        return names.iloc[positions].tolist(), positions

    def watched_loading_pct(self, flow: Loaded) -> Array:
        """The highest of the watched loadings. The import counts as a share of its limit."""
        *loadings, import_mw = _loadings(flow)
        pct = np.concatenate([*loadings, 100 * import_mw / self.levels[-1]], axis=-1)
        return highest(pct.compress(self.watched[self.on_voltage :], axis=-1))

    def watched_vm_pu(self, vm_pu: Array) -> Array:
        """The voltages that are watched, along the last axis."""
        low, high = np.split(self.watched[: self._stops[1]], 2)
        return vm_pu.compress(low | high, axis=-1)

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


def _loadings(flow: Loaded) -> tuple[Array, Array, Array]:
    return flow.loading_pct, flow.switch_pct, np.asarray(flow.import_mw)[..., None]


# No equipment allows this much: an optimal power flow is given such values to lift a limit.
_NO_LIMIT_PU, _NO_LIMIT_PCT = 0.5, 1000.0
_UNJUDGED = "all that '{}' matches has no rating or no supply, so it cannot be judged. {}"


def own_voltage_limits_pu(feeder: Feeder) -> Array:
    """`(2, buses)`: the lowest and highest voltage that the net allows each bus, or NaN.

    pandapower writes 0 and 2 pu for a bus with no limits. Two equal limits are an optimal power
    flow's way to fix a voltage, and such a bus gets the widest limits of the others.
    """
    limits_pu = np.array([numbers_in(feeder.net.bus, name) for name in ("min_vm_pu", "max_vm_pu")])
    limits_pu[(np.abs(limits_pu - 1) >= _NO_LIMIT_PU) | ~feeder.live] = np.nan
    if (fixed := limits_pu[0] == limits_pu[1]).any():
        limits_pu[:, fixed] = np.nan
        limits_pu[:, fixed] = [[np.fmin.reduce(limits_pu[0])], [np.fmax.reduce(limits_pu[1])]]
    return limits_pu


def own_loading_limits_pct(feeder: Feeder) -> Array:
    """`(1, branches)`: the highest loading that the net allows each rated branch, or NaN."""
    tables = (feeder.net[kind] for kind in BRANCH_TABLES)
    limits_pct = np.hstack([numbers_in(table, "max_loading_percent") for table in tables])[None]
    return np.where(
        (limits_pct > 0) & (limits_pct < _NO_LIMIT_PCT) & feeder.rated, limits_pct, np.nan
    )


def grid_limits(feeder: Feeder, keys: GridKeys, problems: Problems) -> tuple[GridLimits, list[str]]:
    """The limits under `keys` whose defaults are decided, and the warnings on them."""
    assert keys.phases
    net, levels, warnings = feeder.net, [], []
    kinds: dict[str, Any] = {
        "voltage_limits": (
            own_voltage_limits_pu(feeder),
            feeder.live,
            USUAL_LIMITS_PU,
            "min_vm_pu and max_vm_pu",
        ),
        "loading_limit_pct": (
            own_loading_limits_pct(feeder),
            feeder.rated,
            USUAL_LIMIT_PCT,
            "max_loading_percent",
        ),
    }
    for key, (of_net, judged, usual, columns) in kinds.items():
        wanted = getattr(keys, key)
        by_selector = wanted if isinstance(wanted, dict) else {}
        wanted = by_selector.get("*", wanted)
        chosen = np.reshape(usual if wanted == "net" else wanted, (-1, 1))
        shown = " to ".join(f"{level:g}" for level in chosen.ravel())
        named = _by_selector(feeder, by_selector, problems) if by_selector else np.nan * of_net
        known = ~np.isnan(of_net) & np.isnan(named)
        if wanted == "net":
            with problems.at(f"grid.{key}"):
                if np.isnan(of_net).all():
                    raise InputError(f"the net has no {columns}. Give the limit in numbers.")
            if missing := int((~known & judged & np.isnan(named)).any(axis=0).sum()):
                warnings.append(
                    f"The net gives no {columns} for {missing:,} of {judged.sum():,} elements, so "
                    f"{shown} stands in there."
                )
            chosen = np.where(known, of_net, chosen)
        elif not feeder.about and (known & ~np.isclose(of_net, chosen)).any():
            remedy = '"*" from its table' if by_selector else key
            warnings.append(
                f"The net has limits of its own, in {columns}, which are not used: {key} is "
                f"{shown}. Remove {remedy} to use them."
            )
        chosen = np.where(np.isnan(named), chosen, named)
        levels.append(np.where(judged, chosen, np.nan).repeat(keys.phases))
    if keys.phases > 1:
        levels.insert(1, np.where(feeder.live, keys.unbalance_limit_pct, np.nan))
    levels.append(np.full(keys.phases * len(rated_switches(net)), 100.0))
    levels.append(np.array([keys.import_limit_mw or np.nan]))
    limits = GridLimits(feeder, np.concatenate(levels), keys.phases)
    return limits if keys.watch is None else _watching(limits, keys.watch, problems), warnings


def _by_selector(feeder: Feeder, by_selector: Mapping[str, Any], problems: Problems) -> Array:
    """The loading limit of each branch that a selector other than `*` names, or NaN."""
    selectors, selections = Selectors(feeder.elements(*BRANCH_TABLES)), []
    for selector in (key for key in by_selector if key != "*"):
        with problems.at("grid.loading_limit_pct"):
            if not feeder.rated[chosen := selectors.select(selector)].any():
                raise InputError(_UNJUDGED.format(selector, "Give it a rating in the feeder."))
            selections.append((chosen, by_selector[selector]))
    levels = np.full((1, len(feeder.rated)), np.nan)
    # The narrowest comes last, so that one element's limit outlasts a pattern's.
    for chosen, limit_pct in sorted(selections, key=lambda pair: -len(pair[0])):
        levels[0, chosen] = limit_pct
    return levels


def _watching(limits: GridLimits, watch: list[str], problems: Problems) -> GridLimits:
    """`limits` with only the selected elements watched, and any limit on the import."""
    selectors = Selectors(elements := limited_elements(limits.feeder))
    judged, chosen = np.zeros((2, len(elements) + 1), dtype=bool)
    judged[limits.element_of[limits.watched]] = chosen[-1] = True
    for selector in watch:
        with problems.at("grid.watch"):
            if not judged[selected := selectors.select(selector)].any():
                remedy = "Watch another element, or give import_limit_mw."
                raise InputError(_UNJUDGED.format(selector, remedy))
            chosen[selected] = True
    return replace(limits, chosen=chosen[limits.element_of])


_NONE = np.zeros(0, dtype=int)
_TABLES: dict[str, tuple[str, ...]] = {
    name: (name,) for name in ("bus", "line", "switch", *TRANSFORMER_TABLES)
}
_TABLES["transformer"] = TRANSFORMER_TABLES


class Selectors:
    """Finds what selectors name, among `elements` that are as `Feeder.elements` gives them."""

    def __init__(self, elements: pd.DataFrame) -> None:
        self._elements, self._names = elements, elements["name"].map(fold)
        self._tables = elements.element.to_numpy()
        self._by_name = self._names.groupby(self._names).indices
        self._by_index = self._names.groupby(elements["index"].map(fold)).indices

    def select(self, selector: str) -> Array:
        """The positions of the elements that it names.

        A whole name goes first, whatever signs it has. After a table, an index goes before a name.
        """
        if (wanted := fold(selector)) in self._by_name:
            return self._by_name[wanted]
        table, colon, rest = (part.strip() for part in wanted.partition(":"))
        if colon and table in _TABLES:
            found = self._in(table, self._by_index.get(rest, _NONE))
            found = found if len(found) else self._in(table, self._like(rest))
        else:
            found = self._like(wanted)
        if not len(found):
            raise InputError(f"'{selector}' matches no element. {_near(wanted, self._elements)}")
        return found

    def _in(self, table: str, positions: Array) -> Array:
        return positions[np.isin(self._tables[positions], _TABLES[table])]

    def _like(self, pattern: str) -> Array:
        if not {*pattern} & {*"*?"}:
            return self._by_name.get(pattern, _NONE)
        escaped = re.escape(re.sub(r"\*+", "*", pattern))
        expression = escaped.replace(r"\*", ".*").replace(r"\?", ".")
        return np.flatnonzero(self._names.str.fullmatch(expression))


def _near(wanted: str, elements: pd.DataFrame) -> str:
    """A sentence with the nearest names, or else with examples from each table."""
    labels = elements["name"].where(elements["name"] != "", elements["index"].astype(str))
    spelt = elements.element + ":" + labels
    by_name = dict(zip(elements["name"].map(fold), spelt, strict=True))
    word = re.sub(rf"^({'|'.join(_TABLES)})[:.]|[*?]", "", wanted)
    near = [name for name in by_name if word and word in name][:3]
    if near := near or get_close_matches(word, by_name.keys() - {""}, n=3):
        return f"Did you mean {listing(repr(by_name[name]) for name in near)}?"
    firsts = spelt[~elements.element.duplicated()]
    return (
        f"Give a name, a pattern with *, or either after its table: {listing(map(repr, firsts))}."
    )
