"""Folders of earlier releases load with today's keys and columns."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import DATA, run

from tcl_cosim import InputError, Scenario, load_results

RUNS = ["format-1/run", "release-2/stored/heating", "release-3/stored/run"]
TABLES = ["summary", "timeseries", "ensembles", "violations", "buses", "lines", "transformers"]


def test_every_release_has_the_columns_and_keys_of_a_new_run():
    """If this fails after adding one, list it in results/upgrading.py."""
    new = run(Scenario.load(DATA / "format-1" / "scenario.toml"))
    for old in (load_results(DATA / folder) for folder in RUNS):
        for name in TABLES:
            assert {*getattr(new, name)} - {*getattr(old, name)} == set(), name
        assert {*new.metadata} - {*old.metadata} <= {"files", "more_seeds", "uncontrolled"}


def test_added_columns_claim_no_value_and_stored_ones_are_unchanged():
    old, stored = load_results(DATA / RUNS[0]), pd.read_csv(DATA / RUNS[0] / "summary.csv")
    assert old.summary.drop(columns=list(stored)).isna().all(axis=None)
    assert old.summary.energy_cost.tolist() == pytest.approx(stored.energy_cost.tolist())
    assert old.violations.watched.all()


def test_an_old_scenario_says_what_it_ran_with():
    scenario = Scenario.from_dict(load_results(DATA / RUNS[0]).metadata["scenario"])
    given = scenario.model_dump(exclude_unset=True)
    assert (given["grid"]["phases"], given["ensemble"][0]["house"]) == (1, "one-node")


def test_a_run_json_without_its_scenario_is_refused():
    manifest = shutil.copytree(DATA / RUNS[0], Path("old")) / "run.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_bytes()) | {"scenario": {}}))
    with pytest.raises(InputError, match=r"run.json is not as it was written"):
        load_results("old")
