"""Holds the shares that `deferral` names to plain runs of the whole season, on fresh seeds.

    python benchmarks/deferral.py [SEEDS]

The fresh seeds take the weather years of the ready scenario in turn.
"""

import sys
import time

import numpy as np
import pandas as pd
from common import row

import tcl_cosim
from tcl_cosim.scenario.scenario import with_policies

FIRST_SEED = 1000


def kept(scenario, policy, year, share, seeds):
    """The share of the fresh seeds that keep the limit."""
    keys, flags = scenario.deferral, []
    grown = scenario.grid.load_scale * (1 + keys.growth_pct / 100) ** year
    for weather, own in zip(keys.weather, np.array_split(seeds, len(keys.weather)), strict=True):
        values = {"grid.load_scale": grown, "ensemble.homes.enrolled_share": share}
        values |= {"weather.column": weather.column, "sweep": {"seeds": own.tolist()}}
        runs = tcl_cosim.sweep(with_policies(scenario, [policy]).replace(values)).runs
        flags += runs.within_limits.tolist()
    return f"{sum(flags)} of {len(flags)}"


if __name__ == "__main__":
    scenario, start = tcl_cosim.Scenario.load("deferral"), time.perf_counter()
    summary = tcl_cosim.deferral(scenario).summary
    print(f"{time.perf_counter() - start:.0f} s")
    print(pd.pivot(summary, index="policy", columns="year", values="enrolled_share"))
    seeds = FIRST_SEED + np.arange(int(sys.argv[1]) if sys.argv[1:] else 30)
    for policy, own in summary[summary.enrolled_share > 0].groupby("policy", sort=False):
        year, share = int(own.year.iloc[-1]), own.enrolled_share.iloc[-1]
        both = (kept(scenario, policy, year, part * share, seeds) for part in (1, 2 / 3))
        row(f"`{policy}`", year, f"{share:.0%}", *both)
