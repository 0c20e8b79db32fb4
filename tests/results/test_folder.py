import json
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest
from support import COMMAND, DATA, SMALL_TOML, cli, run, small, write

from tcl_cosim import InputError, Scenario, load_results
from tcl_cosim.results import stored_files
from tcl_cosim.results.folder import results_folder

NAMES = ["=1+1", "<b>x</b>", "-1", "'quoted", "NA", "007", '@a, "b"', " =x"]


def contents(folder="out"):
    return {
        p.name: p.read_bytes() for p in Path(folder).iterdir() if p.is_file() and p.name[0] != "."
    }


def test_names_stay_text_in_csv_files_and_come_back_unchanged():
    policies = [{"kind": "standard", "name": name} for name in NAMES]
    run(
        small({"policy": policies, "ensemble.homes.units": 1500, "ensemble.homes.name": "+A1"}),
        "out",
    )
    results = load_results("out")
    for table in (results.summary, results.timeseries, results.violations, results.buses):
        assert table.policy.unique().tolist() == NAMES
    assert set(results.ensembles.ensemble) == {"+A1"}
    for path in Path("out").glob("*.csv"):
        text = pd.read_csv(path, dtype=str).filter(["policy", "ensemble"]).stack()
        assert not text.str.match(r"\s*[=+\-@]").any()


def test_files_that_are_not_ours_are_never_replaced_or_removed():
    write("out/notes.txt", "mine")
    run(small(), "out")
    run(small(), "out")
    assert Path("out/notes.txt").read_text() == "mine"
    write("other/summary.csv", "mine")
    with pytest.raises(InputError, match="will not replace"):
        run(small(), "other")
    assert contents("other") == {"summary.csv": b"mine"}


def test_bad_input_leaves_earlier_results_whole():
    run(small(), "out")
    before = contents()
    outcome = cli("run", write("s.toml", SMALL_TOML.replace("cigre-mv", "cigre-m")), "--out", "out")
    assert outcome.status == 2
    assert cli("sweep", write("s.toml", SMALL_TOML), "--out", "out").status == 2
    assert contents() == before


@pytest.mark.parametrize(
    ("stop", "earlier"), [(signal.SIGINT, True), (signal.SIGKILL, True), (signal.SIGKILL, False)]
)
def test_an_interrupted_run_leaves_earlier_results_or_a_plain_mark(stop, earlier):
    before = (run(small(), "out") and contents()) if earlier else None
    write(
        "s.toml",
        SMALL_TOML.replace("\nhours = 4", "\nhours = 20000").replace("cigre-mv", "cigre-lv"),
    )
    with subprocess.Popen(
        [*COMMAND, "run", "s.toml", "--out", "out"], stderr=subprocess.PIPE, text=True
    ) as process:
        assert any("% done" in line for line in process.stderr)
        time.sleep(0.5)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    if earlier:
        assert contents() == before
    else:
        with pytest.raises(InputError, match="incomplete"):
            load_results("out")
    assert len(run(small(), "out").summary) == 2


def test_two_runs_cannot_write_to_one_folder():
    with results_folder(Path("out"), "run"), pytest.raises(InputError, match="another run"):
        run(small(), "out")


def test_loaded_results_are_never_mixed_with_a_later_runs(monkeypatch):
    first = run(small(), "out")
    monkeypatch.setattr(stored_files, "_EAGER_BYTES", 0)
    large = load_results("out")
    run(small(), "out", policies=["none"])
    assert first.buses.policy.nunique() == 2
    with pytest.raises(InputError, match="has changed"):
        len(large.buses)


def test_newer_or_damaged_results_are_explained():
    run(small(), "out")
    write("out/buses.parquet", "damaged")
    assert cli("report", "out").status == 2
    write("out/run.json", json.dumps(load_results("out").metadata | {"format": 2}))
    assert "Upgrade" in cli("report", "out").err


def test_stored_results_and_scenario_of_format_1_open():
    shutil.copytree(DATA / "format-1", "old")
    results = load_results("old/run")
    assert results.summary.policy.tolist() == ["none", "=careful"]
    assert results.timeseries.time[0] == pd.Timestamp("2024-07-15 16:00", tz="Europe/Berlin")
    sizes = [
        len(getattr(results, name)) for name in ("ensembles", "buses", "lines", "transformers")
    ]
    assert sizes == [8, 120, 120, 16]
    assert results.violations.worst.min() == pytest.approx(results.summary.vm_min_pu.min())
    assert len(load_results("old/sweep").runs) == 8
    assert len(load_results("old/hosting").seeds) == 4
    for kind in ("run", "sweep", "hosting"):
        assert cli("report", f"old/{kind}").status == 0
    for scenario in (
        Scenario.load("old/scenario.toml"),
        Scenario.from_dict(results.metadata["scenario"]),
    ):
        assert run(scenario).summary.energy_mwh.to_numpy() == pytest.approx(
            results.summary.energy_mwh, rel=0.05
        )
