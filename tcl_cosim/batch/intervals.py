"""Confidence intervals over seeds, and paired differences from the baseline."""

import numpy as np
import pandas as pd
from scipy.special import betaincinv, stdtrit

from ..basics.arrays import Array

CONFIDENCE = 0.95
INTERVAL_COLUMNS = [
    *("policy", "metric", "seeds", "mean", "low", "high"),
    *("difference", "difference_low", "difference_high", "significant"),
]


def mean_interval(values: Array) -> tuple[Array, Array, Array]:
    """Each column's mean and Student's interval for it. A column with an unknown has neither."""
    count = len(values)
    with np.errstate(invalid="ignore"):
        mean = values.mean(axis=0)
        error = values.std(axis=0, ddof=1) / np.sqrt(count) if count > 1 else np.nan * mean
        half = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error
        return mean, mean - half, mean + half


def chance_interval(flags: Array) -> tuple[Array, Array]:
    """Clopper and Pearson's interval for each column's chance of being true."""
    hits, tail = flags.sum(axis=0), (1 - CONFIDENCE) / 2
    misses = len(flags) - hits
    low = np.where(hits > 0, betaincinv(hits, misses + 1, tail), 0)
    return low, np.where(misses > 0, betaincinv(hits + 1, misses, 1 - tail), 1)


def intervals(runs: pd.DataFrame, baseline: pd.DataFrame) -> pd.DataFrame:
    """For one combination's `runs`, in which every policy has `baseline`'s seeds in its order."""
    runs, baseline = (
        table.assign(any_violation=~table.within_limits) for table in (runs, baseline)
    )
    metrics = runs.drop(columns="seed").select_dtypes(["number", "bool"])
    flags = (metrics.dtypes == np.bool_).to_numpy()
    values = metrics.to_numpy(dtype=float)
    usual = baseline[metrics.columns].to_numpy(dtype=float)
    tables = []
    for policy in runs.policy.unique():
        own = values[runs.policy == policy]
        with np.errstate(invalid="ignore"):
            difference, low, high = mean_interval(own - usual)
        means = np.array(mean_interval(own))
        means[1:, flags] = chance_interval(own[:, flags])
        columns = [policy, metrics.columns, len(own), *means, difference, low, high]
        named = zip(INTERVAL_COLUMNS, [*columns, (low > 0) | (high < 0)], strict=True)
        tables.append(pd.DataFrame(dict(named)))
    return pd.concat(tables, ignore_index=True)
