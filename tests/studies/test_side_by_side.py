"""A run's policies in several processes."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
from support import COMMAND, SMALL_TOML, homes, run, small, unwarned, write

import tcl_cosim
from tcl_cosim import InputError, RunError, Scenario
from tcl_cosim.control import catalogue
from tcl_cosim.simulation.observer import Observer
from tcl_cosim.simulation.prepare import prepare
from tcl_cosim.studies.functions import run_observed
from tcl_cosim.studies.runner import one_by_one, runner_for

POLICIES = [{"kind": "robust"}, {"kind": "setback", "start": "peak"}, {"kind": "none"}]
LONG = {"time.hours": 24 * 200}


class Labels(Observer):
    def __init__(self):
        super().__init__()
        self.shown = []

    def progress(self, label, done, total):
        self.shown.append((done, total))


@pytest.mark.slow
def test_two_workers_store_the_same_bytes_as_one_and_show_progress():
    keys = {"policy": POLICIES, "grid.phases": 3, "grid.loading_limit_pct": 45}
    scenario = small(keys | homes(enrolled_share=0.5, already_in_load=True, override_rate=1))
    alone = run(scenario, "alone", workers=1)
    with unwarned():
        shared = run_observed(scenario, "shared", [], None, labels := Labels(), workers=2)
    assert shared.metadata["files"] == alone.metadata["files"]
    assert shared.warnings == alone.warnings
    assert sorted(os.listdir("shared")) == sorted(os.listdir("alone"))
    assert labels.shown == sorted(labels.shown)
    assert labels.shown[0][1] == 4 * 16 >= labels.shown[-1][0] > 0


@pytest.mark.usefixtures("cases_run_here")
def test_a_failure_in_a_worker_is_the_error_that_it_would_be_here(monkeypatch):
    monkeypatch.setattr(catalogue, "_registered", {})

    @tcl_cosim.register_policy
    class Broken(tcl_cosim.Controller):
        kind = "broken"

        def act(self, seen):
            return 1 / 0

    before = run(small(), "out").summary
    with pytest.raises(RunError, match=r"controller 'broken'.*ZeroDivisionError"):
        run(small({"policy": [{"kind": "broken"}]}), "out", workers=2)
    pd.testing.assert_frame_equal(tcl_cosim.load_results("out").summary, before)


def test_workers_are_the_default_only_for_long_runs_of_built_in_policies(monkeypatch):
    monkeypatch.setattr(catalogue, "_registered", {})
    monkeypatch.setattr("loky.cpu_count", lambda: 8)

    @tcl_cosim.register_policy
    class Own(tcl_cosim.Controller):
        kind = "own"

        def act(self, seen):
            return tcl_cosim.Command()

    assert runner_for(prepare(small(LONG)), None).workers == 2
    for scenario in (Scenario.load("summer-peak"), small(LONG | {"policy": [{"kind": "own"}]})):
        assert runner_for(prepare(scenario), None) is one_by_one
    with pytest.raises(InputError, match="workers must be from 1"):
        run(small(), workers=0)


@pytest.mark.slow
def test_ctrl_c_stops_the_workers_and_leaves_the_earlier_results():
    before = run(small(), "out").metadata
    long = write("long.toml", SMALL_TOML.replace("hours = 4\n", "hours = 8000\n", 1))
    command = [*COMMAND, "run", long, "--out", "out", "--workers", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        while process.poll() is None and not list(Path("out").glob(".*/*/*.progress")):
            time.sleep(0.1)
        workers = psutil.Process(process.pid).children()
        os.killpg(process.pid, signal.SIGINT)
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    _, alive = psutil.wait_procs(workers, 5)
    assert len(workers) >= 2
    assert all(own.status() == psutil.STATUS_ZOMBIE for own in alive)
    assert tcl_cosim.load_results("out").metadata == before
    assert not Path("out/.tcl-cosim-incomplete").exists()
