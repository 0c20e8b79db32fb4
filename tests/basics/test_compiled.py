"""When the kernels come in."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from support import SMALL_TOML, write

import tcl_cosim
from tcl_cosim.basics import compiled
from tcl_cosim.study.comparison import compare
from tcl_cosim.study.prepare import prepare
from tcl_cosim.study.runner import one_by_one

SECOND = 1, 66_000_000  # of numpy's work, in steps and numbers


@pytest.fixture
def disk(monkeypatch):
    """A fresh process with numba, and with nothing on disk until a test says so."""
    disk = SimpleNamespace(has_kernels=False)
    monkeypatch.delenv(compiled.VARIABLE)
    monkeypatch.setattr(compiled, "_switch", compiled._Switch())
    monkeypatch.setattr(compiled, "installed", lambda: True)
    monkeypatch.setattr(compiled, "_jit", lambda: "loads")
    monkeypatch.setattr(compiled, "_compiled_before", lambda: disk.has_kernels)
    return disk


def test_they_are_compiled_only_after_work_that_would_have_paid_for_it(disk):
    assert [compiled.use_for(*SECOND) for _ in range(17)] == [False] * 15 + [True] * 2
    assert compiled.use_for(1, 1)


def test_those_on_disk_come_in_sooner(disk):
    disk.has_kernels = True
    assert not compiled.use_for(100, 1000)
    assert compiled.use_for(*SECOND)


def test_long_work_has_them_from_the_start_unless_they_are_turned_off(disk, monkeypatch):
    assert compiled.available()
    assert not compiled.in_use()
    compiled.expect_long_work()
    assert compiled.use_for(1, 1)
    monkeypatch.setenv(compiled.VARIABLE, "off")
    assert not compiled.available()
    assert not compiled.use_for(*SECOND)


def test_a_mistyped_setting_is_refused(disk, monkeypatch):
    monkeypatch.setenv(compiled.VARIABLE, "yes")
    with pytest.raises(tcl_cosim.InputError, match="TCL_COSIM_KERNELS is 'yes'"):
        compiled.use_for(1, 1)


@pytest.mark.slow
def test_summer_peak_is_too_short_to_compile_for(disk, monkeypatch):
    monkeypatch.setattr(compiled, "in_use", lambda: False)
    policies = [{"kind": "standard"}]  # one of six that search for their γ
    list(
        compare(
            prepare(tcl_cosim.Scenario.load("summer-peak").replace({"policy": policies})),
            one_by_one,
        )
    )
    assert compiled._LOADING_S < 6 * compiled._switch.numpy_s < 0.75 * compiled._COMPILING_S


def printed_by(program, setting):
    environment = os.environ | {compiled.VARIABLE: setting}
    return subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)


@pytest.mark.parametrize(
    "fault", ["sys.modules['numba'] = None", "sys.modules['numba.core'] = None"]
)
def test_numpy_does_the_work_if_numba_is_missing_or_does_not_load(fault):
    asking = "print(compiled.use_for(1, 1), compiled.available())"
    program = f"import sys; {fault}; from tcl_cosim.basics import compiled; {asking}"
    assert printed_by(program, "on").split() == ["False", "False"]


SHORT_RUN = """
import gc, sys, tcl_cosim
tcl_cosim.Simulator()
print("numba" in sys.modules)
tcl_cosim.run("short.toml")
from numba.extending import is_jitted
from pandapower import auxiliary
print(sum(len(own.signatures) for own in gc.get_objects() if is_jitted(own)))
print("tcl_cosim.kernels.jit" in sys.modules, auxiliary.NUMBA_INSTALLED)
"""


@pytest.mark.slow
def test_a_short_run_compiles_nothing_even_in_a_net_that_solves_itself():
    pytest.importorskip("numba")
    write("short.toml", SMALL_TOML.replace("cigre-mv", "pandapower:mv_oberrhein"))
    assert printed_by(SHORT_RUN, "auto").split() == ["False", "0", "False", "True"]
