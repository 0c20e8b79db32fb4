"""What was released keeps working, and keeps its meaning."""

import json
import runpy
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA, cli, run, unwarned

import tcl_cosim
from tcl_cosim import Scenario, load_results

SURFACE = runpy.run_path(Path(__file__).with_name("surface.py"))
SUMMARIES = runpy.run_path(Path(__file__).with_name("summaries.py"))
RELEASES = sorted(DATA.glob("release-*"))
STUDIES = [study for release in RELEASES for study in SUMMARIES["studies_in"](release)]
STORED = sorted(DATA.glob("release-*/stored/*"))
TABLES = {"sweep.csv": "runs", "hosting.csv": "summary", "deferral.csv": "summary"}
SEEDS = range(100, 104)  # none of the recorded ones, so the random streams are free to change
CHANGED_FACTS = {
    "key control.gamma defaults to 0.001",  # it follows the prices, and the others the feeder
    "key grid.phases defaults to 1",
    "key grid.voltage_limits defaults to [0.95, 1.05]",
    "key grid.loading_limit_pct defaults to 100.0",
    'key grid.paper defaults to "kraft"',
}
FORMER_DEFAULTS = {
    "heating": {"control.gamma": 0.001},  # its prices are far enough from 60 for γ to show
    "within-limits": {"grid.phases": 1},
    "opendss": {"grid.paper": "kraft"},
}
BY_THE_MARGIN = ["objective", "plan_error_pct", "realised_cost", "realised_cost_cvar"]
CHANGED_METRICS = ["gamma", "saving_shift_pct", "saving_stored_pct", "saving_planned_pct"]


@pytest.mark.slow
@pytest.mark.usefixtures("cases_run_here")
@pytest.mark.parametrize("part", SURFACE["PARTS"])
def test_nothing_released_is_lost(part):
    files = DATA.glob("release-*/interface.json")
    released = {fact for file in files for fact in json.loads(file.read_bytes())[part]}
    assert released
    assert sorted(released - CHANGED_FACTS - set(SURFACE["PARTS"][part]())) == []


@pytest.mark.slow
@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_released_scenarios_keep_their_summary_within_sampling_noise(path):
    then = pd.read_csv(path.with_suffix(".csv"), index_col=["policy", "metric"])
    then = then.drop(CHANGED_METRICS, level="metric", errors="ignore")
    if path.stem == "within-limits":  # the guard has replaced the margin that its plan kept
        then = then.drop([("aware", metric) for metric in BY_THE_MARGIN])
    now = SUMMARIES["over_seeds"](path, SEEDS, FORMER_DEFAULTS.get(path.stem))
    for policy in now.index.unique("policy"):  # those releases counted the stored heat as saved
        stored_pct = np.nan_to_num(now["mean"][policy, "saving_stored_pct"])
        now.loc[(policy, "saving_pct"), "mean"] += stored_pct
    now = now.loc[then.index]
    spread = then["std"].copy()
    if path.stem == "programmes":  # a long tail: at seed 102 the release gives five times its mean
        spread["none", "discomfort_kh"] = now["std"]["none", "discomfort_kh"]
    error = spread * np.sqrt(1 / len(SEEDS) + 1 / SUMMARIES["RECORDED_SEEDS"])
    allowed = 4.5 * error + 1e-5 * then["mean"].abs() + 1e-9
    # Hours come in whole steps, and a rare step past a limit may be in no recorded seed.
    counted = then.index.get_level_values("metric").str.endswith("_hours")
    allowed += counted * SUMMARIES["step_minutes"](path) / 60 / len(SEEDS)
    same = ((now["mean"] - then["mean"]).abs() <= allowed) | (
        now["mean"].isna() & then["mean"].isna()
    )
    assert then.assign(now=now["mean"])[~same].to_dict("index") == {}


@pytest.mark.parametrize("folder", STORED, ids=lambda path: f"{path.parts[-3]}-{path.name}")
def test_released_folders_open_whole_and_get_a_report(folder):
    results = load_results(shutil.copytree(folder, "old"))
    for name in results.metadata["files"].keys() - {"network.json"}:
        table = getattr(results, TABLES.get(name, Path(name).stem))
        written = (pd.read_csv if name.endswith(".csv") else pd.read_parquet)(folder / name)
        table = table.iloc[:, : len(written.columns)]  # later columns follow
        assert (list(table), len(table)) == (list(written), len(written))
        numbers = list(table.select_dtypes("float"))
        np.testing.assert_allclose(table[numbers].astype(float), written[numbers].astype(float))
    assert results.warnings == results.metadata["warnings"]
    assert cli("report", "old").status == 0
    assert " nan" not in Path("old/report.html").read_text("utf-8").partition("<script")[0]


@pytest.mark.parametrize("name", ["heating", "opendss", "programmes", "three-phases"])
def test_the_scenario_in_a_released_folder_runs_again(name):
    then = load_results(DATA / "release-2" / "stored" / name)
    now = run(Scenario.from_dict(then.metadata["scenario"], DATA / "release-2"))
    assert now.summary.energy_cost.to_numpy() == pytest.approx(then.summary.energy_cost, rel=0.05)


@pytest.mark.parametrize("kind", ["run", "sweep", "hosting", "deferral"])
def test_the_scenario_in_a_later_released_folder_opens(kind):
    stored = load_results(DATA / "release-3" / "stored" / kind).metadata["scenario"]
    scenario = Scenario.from_dict(stored, DATA / "release-3" / "inputs")
    assert (scenario.ensemble[0].enrolled_share, scenario.deferral.years) == (0.5, 3)


def test_a_world_joins_those_that_a_release_recorded():
    release = DATA / "release-2"
    then = load_results(shutil.copytree(release / "stored" / "world", "old"))
    with unwarned():
        now = runpy.run_path(release / "world.py")["record"]("old", 0, ["standard"])
    written = list(pd.read_csv(release / "stored" / "world" / "summary.csv"))
    pd.testing.assert_frame_equal(now.summary[written][:-1], then.summary[written])
    assert now.summary.policy.iloc[-1] == "standard"
    assert not [text for text in now.warnings if "differs from the earlier Worlds" in text]


def test_a_released_fit_gives_the_same_house():
    inputs = DATA / "release-2" / "inputs"
    with unwarned():
        now = tcl_cosim.fit(inputs / "trace.csv").keys
    then = tomllib.loads((inputs / "house.toml").read_text("utf-8"))
    for key, value in then.items():
        assert now[key] == (value if isinstance(value, str) else pytest.approx(value, rel=0.05))
