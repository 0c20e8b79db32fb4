import gc
import os
import signal
import sys
from contextlib import nullcontext

import cloudpickle
import pytest
from filelock import FileLock
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_KERNELS = os.environ.get("TCL_COSIM_KERNELS")
os.environ.setdefault("TCL_COSIM_KERNELS", "off")
# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(20_000)  # with pandapower loaded, each full collection is slow
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _slow_tests_are_compiled(request, monkeypatch):
    """The quick ones run on numpy, and tests/control/kernels holds the two to each other."""
    if not _KERNELS and request.node.get_closest_marker("slow"):
        monkeypatch.setenv("TCL_COSIM_KERNELS", "on")


@pytest.fixture(autouse=True, scope="session")
def _peers_compile_nothing():
    """The tests' own power flows, and mosaik-pandapower-2's, would wait seconds for numba."""
    from tcl_cosim.grid.quiet import uncompiled_pandapower

    with uncompiled_pandapower() if "pandapower" in sys.modules else nullcontext():
        yield


class _NoProcesses:
    def __init__(self, count):
        pass

    def run(self, job, cases):
        job = cloudpickle.loads(cloudpickle.dumps(job))
        yield from ((case, job(case)) for case in cases)

    def close(self):
        pass


@pytest.fixture
def cases_run_here(monkeypatch):
    """For sweeps and searches in tests that are not about workers, which take seconds to start."""
    monkeypatch.setattr("tcl_cosim.studies.workers._Processes", _NoProcesses)


@pytest.fixture(scope="session")
def summer_peak(tmp_path_factory):
    """Run once, by whichever of pytest's workers needs it first."""
    import tcl_cosim

    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "summer-peak"
    with FileLock(folder.with_suffix(".lock")):
        if (folder / "report.html").exists():
            return tcl_cosim.load_results(folder)
        return tcl_cosim.run("summer-peak", folder)
