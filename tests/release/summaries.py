"""A scenario's summary over seeds. It uses public names only.

At a release, `python tests/release/summaries.py FOLDER` stores it beside each scenario there.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import tcl_cosim

RECORDED_SEEDS = 40


def over_seeds(scenario, seeds):
    """The mean and standard deviation of each policy's numbers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tcl_cosim.TclCosimWarning)
        runs = pd.concat(tcl_cosim.run(scenario, seed=seed).summary for seed in seeds)
    numbers = runs.set_index("policy").select_dtypes("number").rename_axis(columns="metric")
    return numbers.stack(future_stack=True).groupby(["policy", "metric"]).agg(["mean", "std"])


if __name__ == "__main__":
    for path in Path(sys.argv[1]).glob("*.toml"):
        table = over_seeds(path, range(RECORDED_SEEDS))
        table.to_csv(path.with_suffix(".csv"), float_format="%.7g")
