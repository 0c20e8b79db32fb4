"""What was released keeps working, and keeps its meaning."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA

from tcl_cosim import Scenario

SURFACE = runpy.run_path(Path(__file__).with_name("surface.py"))
SUMMARIES = runpy.run_path(Path(__file__).with_name("summaries.py"))
RELEASES = sorted(DATA.glob("release-*"))
SEEDS = range(100, 104)  # none of the recorded ones, so the random streams are free to change


@pytest.mark.usefixtures("cases_run_here")
@pytest.mark.parametrize("part", SURFACE["PARTS"])
def test_nothing_released_is_lost(part):
    files = (release / "interface.json" for release in RELEASES)
    released = {fact for file in files for fact in json.loads(file.read_bytes())[part]}
    assert released
    assert sorted(released - set(SURFACE["PARTS"][part]())) == []


@pytest.mark.parametrize("path", sorted(DATA.glob("release-*/*.toml")), ids=lambda path: path.stem)
def test_released_scenarios_keep_their_summary_within_sampling_noise(path):
    then = pd.read_csv(path.with_suffix(".csv"), index_col=["policy", "metric"])
    now = SUMMARIES["over_seeds"](path, SEEDS).loc[then.index]
    error = then["std"] * np.sqrt(1 / len(SEEDS) + 1 / SUMMARIES["RECORDED_SEEDS"])
    allowed = 4.5 * error + 1e-5 * then["mean"].abs() + 1e-9
    # Hours come in whole steps, and a rare step past a limit may be in no recorded seed.
    counted = then.index.get_level_values("metric").str.endswith("_hours")
    allowed += counted * Scenario.load(path).time.step_minutes / 60 / len(SEEDS)
    same = ((now["mean"] - then["mean"]).abs() <= allowed) | (
        now["mean"].isna() & then["mean"].isna()
    )
    assert then.assign(now=now["mean"])[~same].to_dict("index") == {}
