"""When the kernels come in."""

import os
import subprocess
import sys
from types import SimpleNamespace
from unittest import mock

import pandas as pd
import pytest
from both_ways import kernels
from support import SMALL_TOML, homes, run, small, write

import tcl_cosim
from tcl_cosim.common import compiled
from tcl_cosim.control.markov import coordinator
from tcl_cosim.simulation.prepare import prepare

SECOND = 143_000_000  # homes that numpy takes so long for


@pytest.fixture
def disk(monkeypatch):
    """A fresh process with numba, and with nothing on disk until a test says so."""
    disk = SimpleNamespace(has_kernels=False)
    monkeypatch.delenv(compiled.VARIABLE)
    monkeypatch.setattr(compiled, "_work", compiled._Work())
    monkeypatch.setattr(compiled, "_jit", lambda: "loads")
    monkeypatch.setattr(compiled, "_on_disk", lambda: disk.has_kernels)
    return disk


def test_the_homes_are_compiled_only_after_work_that_would_have_paid_for_it(disk):
    assert [compiled._homes_compiled(SECOND) for _ in range(4)] == [False] * 2 + [True] * 2
    assert compiled._homes_compiled(1)


def test_loops_that_are_on_disk_come_in_sooner(disk):
    disk.has_kernels = True
    assert not compiled._homes_compiled(1000)
    assert compiled._homes_compiled(SECOND)


def test_only_long_work_and_the_setting_decide_how_plans_are_made(disk, monkeypatch):
    disk.has_kernels = True
    assert compiled._homes_compiled(100 * SECOND)
    for setting, expected in {"auto": [False, True], "on": [True] * 2, "off": [False] * 2}.items():
        monkeypatch.setenv(compiled.VARIABLE, setting)
        assert [compiled.plans(long_work) for long_work in (False, True)] == expected


def test_a_mistyped_setting_is_refused(disk, monkeypatch):
    monkeypatch.setenv(compiled.VARIABLE, "yes")
    with pytest.raises(tcl_cosim.InputError, match="TCL_COSIM_KERNELS is 'yes'"):
        compiled.plans(long_work=False)


def test_a_small_study_does_not_wait_for_the_compiled_planner_and_summer_peak_gets_it():
    assert not prepare(small()).setups[0].long_work
    assert prepare(tcl_cosim.Scenario.load("summer-peak")).setups[0].long_work


def test_a_run_of_unknown_length_takes_to_the_kernels_after_so_many_plans(monkeypatch):
    monkeypatch.setattr(coordinator, "_WORTH_KERNELS", 100)  # a plan has 48 intervals
    monkeypatch.setattr(compiled, "plans", lambda long_work: asked.append(long_work))
    asked = []
    run(small({"time.hours": 9}), policies=["none"])
    assert asked == [False, False, True]


@pytest.mark.slow
def test_a_result_has_the_same_bits_whatever_is_on_disk_and_whatever_ran_before(monkeypatch):
    pytest.importorskip("numba")
    scenario = small(homes(house="detached", override_rate=1, samples=20))
    monkeypatch.delenv(compiled.VARIABLE)
    monkeypatch.setattr(compiled, "_work", compiled._Work())
    with mock.patch.object(compiled, "_jit", side_effect=AssertionError("compiled")):
        fresh = run(scenario)
    with kernels("on"):  # this leaves kernels on disk, and its first plan in a cache
        run(scenario)
    monkeypatch.setattr(compiled, "_work", compiled._Work(numpy_s=1))
    later = run(scenario)
    assert compiled._work.repaid
    for table in ("summary", "timeseries"):
        pd.testing.assert_frame_equal(
            getattr(later, table), getattr(fresh, table), check_exact=True
        )


def printed_by(program, setting):
    environment = os.environ | {compiled.VARIABLE: setting}
    return subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)


@pytest.mark.parametrize(
    "fault", ["sys.modules['numba'] = None", "sys.modules['numba.core'] = None"]
)
def test_numpy_does_the_work_if_numba_is_missing_or_does_not_load(fault):
    asking = "print(compiled._homes_compiled(1), compiled.plans(True))"
    program = f"import sys; {fault}; from tcl_cosim.common import compiled; {asking}"
    assert printed_by(program, "on").split() == ["False", "False"]


SHORT_RUN = """
import gc, sys, tcl_cosim
tcl_cosim.Simulator()
print("numba" in sys.modules)
tcl_cosim.run("short.toml")
from numba.extending import is_jitted
from pandapower import auxiliary
print(sum(len(own.signatures) for own in gc.get_objects() if is_jitted(own)))
print("tcl_cosim.common.jit" in sys.modules, auxiliary.NUMBA_INSTALLED)
"""


@pytest.mark.slow
def test_a_short_run_compiles_nothing_even_in_a_net_that_solves_itself():
    pytest.importorskip("numba")
    write("short.toml", SMALL_TOML.replace("cigre-mv", "pandapower:mv_oberrhein"))
    assert printed_by(SHORT_RUN, "auto").split() == ["False", "0", "False", "True"]
