"""From the keys of `[grid]` to the level of each limit, and to those that are watched."""

import re
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.keys import fold
from ..errors import InputError, Problems, listing
from ..inputs.scenario.keys import USUAL_LIMIT_PCT, USUAL_LIMITS_PU, GridKeys
from .engines.interface import BRANCH_TABLES, TRANSFORMER_TABLES, rated_switches
from .feeder import Feeder
from .limits import GridLimits, limited_elements
from .sources.nets import numbers_in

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
    branches, selections, limits_pct = feeder.elements(*BRANCH_TABLES), [], []
    for selector in (key for key in by_selector if key != "*"):
        with problems.at("grid.loading_limit_pct"):
            if not ((chosen := select(selector, branches)) & feeder.rated).any():
                raise InputError(_UNJUDGED.format(selector, "Give it a rating in the feeder."))
            selections.append(chosen)
            limits_pct.append(by_selector[selector])
    levels = np.full((1, len(branches)), np.nan)
    for k in narrowest_last(selections):
        levels[0, selections[k]] = limits_pct[k]
    return levels


def _watching(limits: GridLimits, selectors: list[str], problems: Problems) -> GridLimits:
    """`limits` with only the selected elements watched, and any limit on the import."""
    elements, chosen = limited_elements(limits.feeder), np.zeros(len(limits.levels), dtype=bool)
    for selector in selectors:
        with problems.at("grid.watch"):
            selected = np.append(select(selector, elements), False)[limits.element_of]
            if not (selected & limits.watched).any():
                remedy = "Watch another element, or give import_limit_mw."
                raise InputError(_UNJUDGED.format(selector, remedy))
            chosen |= selected
    chosen[-1] = True
    return replace(limits, chosen=chosen)


_TABLES: dict[str, tuple[str, ...]] = {
    name: (name,) for name in ("bus", "line", "switch", *TRANSFORMER_TABLES)
}
_TABLES["transformer"] = TRANSFORMER_TABLES


def select(selector: str, elements: pd.DataFrame) -> Array:
    """A flag for each of the `elements`, which are as `Feeder.elements` gives them.

    A whole name goes first, whatever signs it has. After a table, an index goes before a name.
    """
    wanted, names = fold(selector), elements["name"].map(fold)
    if (found := names == wanted).any():
        return found.to_numpy()
    table, colon, rest = (part.strip() for part in wanted.partition(":"))
    if colon and table in _TABLES:
        among = elements.element.isin(_TABLES[table])
        tries = among & (elements["index"].map(fold) == rest), among & _like(names, rest)
        found = next((found for found in tries if found.any()), found)
    else:
        found = _like(names, wanted)
    if not found.any():
        raise InputError(f"'{selector}' matches no element. {_near(wanted, elements)}")
    return found.to_numpy()


def _like(names: pd.Series, pattern: str) -> pd.Series:
    expression = re.escape(re.sub(r"\*+", "*", pattern)).replace(r"\*", ".*").replace(r"\?", ".")
    return names.str.fullmatch(expression).astype(bool)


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


def narrowest_last(selections: list[Array]) -> Array:
    """The order in which to apply selections, so that one element's outlasts a pattern's."""
    return np.argsort([-np.count_nonzero(chosen) for chosen in selections], kind="stable")
