"""The summary over seeds of a scenario, or of a script that records Worlds. Public names only.

At a release, `python tests/release/summaries.py FOLDER` stores it beside each of them there, and
puts the results folders of the first seed in `FOLDER/stored`.
"""

import runpy
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import tcl_cosim

RECORDED_SEEDS = 40


def studies_in(folder):
    return sorted([*folder.glob("*.toml"), *folder.glob("*.py")])


def step_minutes(study):
    if study.suffix == ".py":
        return runpy.run_path(study)["STEP_MINUTES"]
    return tcl_cosim.Scenario.load(study).time.step_minutes


def summary_of(study, seed, out=None, values=None):
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore", tcl_cosim.TclCosimWarning)
        if study.suffix == ".py":
            return runpy.run_path(study)["record"](out or folder, seed).summary
        scenario = tcl_cosim.Scenario.load(study)
        return tcl_cosim.run(
            scenario.replace(values) if values else scenario, out, seed=seed
        ).summary


def over_seeds(study, seeds, values=None):
    """The mean and standard deviation of each policy's numbers."""
    runs = pd.concat(summary_of(study, seed, values=values) for seed in seeds)
    numbers = runs.set_index("policy").select_dtypes("number").rename_axis(columns="metric")
    return numbers.stack(future_stack=True).groupby(["policy", "metric"]).agg(["mean", "std"])


def store_sweep_and_hosting(study, folder):
    few = {"sweep": {"seeds": 2}, "hosting": {"seeds": 2, "confidence": 0.6, "resolution": 20}}
    for kind in few:
        getattr(tcl_cosim, kind)(tcl_cosim.Scenario.load(study).replace(few), folder / kind)


if __name__ == "__main__":
    release = Path(sys.argv[1])
    for path in studies_in(release):
        table = over_seeds(path, range(RECORDED_SEEDS))
        table.to_csv(path.with_suffix(".csv"), float_format="%.7g")
        summary_of(path, 0, release / "stored" / path.stem)
    store_sweep_and_hosting(release / "three-phases.toml", release / "stored")
    for page in release.glob("stored/*/report.html"):  # large, and made again by the tests
        page.unlink()
