"""Keeping compiled kernels on disk, tried on a copy of the package with a tiny kernel."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tcl_cosim

pytest.importorskip("numba")
pytestmark = pytest.mark.slow

KERNEL = """
from .jit import kernel
from .factor import factor

@kernel()
def scaled(x):
    return factor() * x
"""
HELPER = "from .jit import helper\n\n@helper()\ndef factor():\n    return {}\n"
PROGRAM = """
from kernels import factor, scaled
print(scaled.scaled(3), "compiled" if factor.factor.signatures else "loaded")
"""


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "kernels").mkdir()
    shutil.copy(Path(tcl_cosim.__file__).parent / "common" / "jit.py", folder)
    (folder / "scaled.py").write_text(KERNEL)
    (folder / "factor.py").write_text(HELPER.format(2))
    return folder


def new_process(before="", program=PROGRAM, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-c", before + program]
    return subprocess.check_output(command, env=environment, text=True).strip()


def test_a_kernel_is_compiled_once_and_again_when_its_helper_changes(folder):
    assert new_process() == "6 compiled"
    assert new_process() == "6 loaded"
    (folder / "factor.py").write_text(HELPER.format(10))
    assert new_process() == "30 compiled"
    for index in folder.rglob("*.nbi"):
        index.write_bytes(index.read_bytes()[:5])
    assert new_process() == "30 compiled"


def test_kernels_work_where_no_folder_can_be_made(folder):
    (blocked := folder / "__pycache__").touch()  # a file stops even the superuser
    assert new_process(HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "6 compiled"


def test_kernels_work_where_the_disk_is_full(folder):
    pytest.importorskip("resource")
    small_files = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))"
    assert new_process(small_files, PYTHONDONTWRITEBYTECODE="1") == "6 compiled"
    assert not list(folder.rglob("*.nbc"))


STEP = """
def doubled(value):
    return {} * value

def step(home, values):
    values[home] = doubled(values[home])
"""
LOOP = """
import numpy, device
from kernels import jit
on_disk, values = jit.loops_on_disk(), numpy.arange(3.0)
jit.loop_over_homes(device.step)(3, values)
print(on_disk, values.sum())
"""


def test_a_loop_over_homes_is_kept_and_compiled_again_when_its_device_changes(folder):
    def kept():
        return {path: path.stat().st_mtime_ns for path in folder.rglob("*.nbc")}

    Path("device.py").write_text(STEP.format(2))
    assert new_process(program=LOOP) == "False 6.0"
    first = kept()
    assert new_process(program=LOOP) == "True 6.0"
    assert kept() == first != {}
    Path("device.py").write_text(STEP.format(10))
    assert new_process(program=LOOP) == "True 30.0"
