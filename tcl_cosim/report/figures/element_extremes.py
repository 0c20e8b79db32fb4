"""Each bus's range of voltage and each branch's highest loading, for the maps."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...basics.arrays import Array
from ...results.loading import Results, files_of


class Extremes(NamedTuple):
    low_pu: Array
    high_pu: Array
    loading_pct: Array


def element_extremes(results: Results) -> dict[str, Extremes]:
    """By policy, in the order of network.json. The steps serve where extremes.csv lacks one."""
    network, table = files_of(results).network, results.extremes
    solved = results.timeseries.policy[results.timeseries.converged]
    if not set(solved) <= set(table.policy):
        return _from_steps(results)
    buses = _keys(network["buses"] | {"element": "bus"})
    branches, keys, found = _keys(network["branches"]), _keys(table), {}
    for policy in results.summary.policy:
        parts = []
        for violation, statistic, elements in (
            ("undervoltage", "min", buses),
            ("overvoltage", "max", buses),
            ("overload", "max", branches),
        ):
            own = (table.policy == policy) & (table.violation == violation)
            worst = table.worst[own].astype(float).groupby(keys[own]).agg(statistic)
            parts.append(worst.reindex(elements).to_numpy())
        found[policy] = Extremes(*parts)
    return found


def _keys(columns: Any) -> pd.Series:
    """An element goes by its table and its index, or its name where that is no number."""
    table = pd.DataFrame({name: columns[name] for name in ("element", "index", "name")})
    pairs = zip(table["index"], table["name"], strict=True)
    labels = [name if isinstance(k, str) or pd.isna(k) else int(k) for k, name in pairs]
    return pd.Series([f"{e}:{k}" for e, k in zip(table.element, labels, strict=True)], dtype=str)


def _from_steps(results: Results) -> dict[str, Extremes]:
    files = files_of(results)
    buses, kinds = len(files.network["buses"]["index"]), files.network["branches"]["element"]
    is_line = np.array(kinds, dtype=str) == "line"
    found = {
        policy: Extremes(*(np.full(size, np.nan) for size in (buses, buses, len(kinds))))
        for policy in results.summary.policy
    }
    for policy, block in files.blocks("buses.parquet", "vm_pu", buses):
        low_pu, high_pu, _ = found[policy]
        low_pu[:] = np.fmin(low_pu, np.fmin.reduce(block))
        high_pu[:] = np.fmax(high_pu, np.fmax.reduce(block))
    for file, mine in (("lines", is_line), ("transformers", ~is_line)):
        for policy, block in files.blocks(f"{file}.parquet", "loading_pct", mine.sum()):
            loading_pct = found[policy].loading_pct
            loading_pct[mine] = np.fmax(loading_pct[mine], np.fmax.reduce(block))
    return found
