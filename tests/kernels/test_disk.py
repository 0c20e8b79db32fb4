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
from kernels import factor, jit, scaled
print(jit.on_disk(), scaled.scaled(3), "compiled" if factor.factor.signatures else "loaded")
"""


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "kernels").mkdir()
    shutil.copy(Path(tcl_cosim.__file__).parent / "kernels" / "jit.py", folder)
    (folder / "scaled.py").write_text(KERNEL)
    (folder / "factor.py").write_text(HELPER.format(2))
    return folder


def new_process(before="", **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-c", before + PROGRAM]
    return subprocess.check_output(command, env=environment, text=True).strip()


def test_a_kernel_is_compiled_once_and_again_when_its_helper_changes(folder):
    assert new_process() == "False 6 compiled"
    assert new_process() == "True 6 loaded"
    (folder / "factor.py").write_text(HELPER.format(10))
    assert new_process() == "False 30 compiled"
    for index in folder.rglob("*.nbi"):
        index.write_bytes(index.read_bytes()[:5])
    assert new_process() == "True 30 compiled"


def test_kernels_work_where_no_folder_can_be_made(folder):
    (blocked := folder / "__pycache__").touch()  # a file stops even the superuser
    assert new_process(HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "False 6 compiled"


def test_kernels_work_where_the_disk_is_full(folder):
    pytest.importorskip("resource")
    small_files = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))"
    assert new_process(small_files, PYTHONDONTWRITEBYTECODE="1") == "False 6 compiled"
    assert not list(folder.rglob("*.nbc"))
