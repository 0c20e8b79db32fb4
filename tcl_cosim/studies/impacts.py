"""Load impacts over the seeds of a sweep."""

from typing import Any

import numpy as np
import pandas as pd

from .intervals import mean_interval

KEYS = {"impacts.csv": "time", "mean_event.csv": "event_hour"}
"""For each file, the column that tells a policy's rows apart."""


def as_record(policy: str, impacts: pd.DataFrame, mean_event: pd.DataFrame) -> dict[str, Any]:
    """One policy's tables in plain lists."""
    hourly = {"time": [time.isoformat() for time in impacts.time]}
    hourly["kw_per_home"] = impacts.kw_per_home.tolist()
    mean = mean_event[["event_hour", "hour", "period", "kw_per_home"]].to_dict("list")
    return {"impacts.csv": hourly | {"policy": policy}, "mean_event.csv": mean | {"policy": policy}}


def over_seeds(name: str, records: list[dict[str, Any]]) -> pd.DataFrame:
    """The file `name` from each seed's and policy's record: the means, and their intervals.

    Seeds may call different events, so a row of the mean event is over the `seeds` that have it.
    """
    key = KEYS[name]
    tables = [pd.DataFrame(record[name]) for record in records if record[name][key]]
    if not tables:
        return empty(name)
    rows = pd.concat(tables, ignore_index=True)
    groups = rows.groupby(["policy", key], sort=False)
    table, group = groups.first().reset_index(), groups.ngroup().to_numpy()
    seeds = table["seeds"] = groups.size().to_numpy()
    values = rows.kw_per_home.to_numpy(dtype=float)[np.argsort(group, kind="stable")]
    means = np.empty((3, len(table)))
    for count in np.unique(seeds):
        own = values[(seeds == count).repeat(seeds)].reshape(-1, count)
        means[:, seeds == count] = mean_interval(own.T)
    table[["kw_per_home", "low", "high"]] = means.T
    if key == "time":
        table["time"] = [*map(pd.Timestamp, table.time)]
    order = np.lexsort((table.get("event_hour", table.index), pd.factorize(table.policy)[0]))
    return table.iloc[order][empty(name).columns]


def empty(name: str) -> pd.DataFrame:
    described = ["hour", "period"] * (name == "mean_event.csv")
    columns = ["policy", KEYS[name], *described, "seeds", "kw_per_home", "low", "high"]
    return pd.DataFrame(columns=columns)
