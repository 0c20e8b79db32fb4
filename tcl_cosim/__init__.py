"""Air-conditioner ensembles under demand response, co-simulated with pandapower through mosaik.

The names in ``__all__`` are the public interface. The sub-packages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .errors import InputError, RunError, TclCosimError, TclCosimWarning

if TYPE_CHECKING:
    from .api.fitting import FittedHouse, fit
    from .api.studies import hosting, run, sweep
    from .policies.base import Policy
    from .policies.catalogue import register_policy
    from .policies.planning import Plan
    from .policies.solve import solve
    from .results.loading import HostingResults, Results, SweepResults, load_results
    from .scenario.scenario import Scenario
    from .simulators.ensemble.simulator import Simulator
    from .simulators.grid.simulator import GridSimulator
    from .simulators.recorder.simulator import Recorder
    from .study.connecting import connect

__all__ = [
    "FittedHouse",
    "GridSimulator",
    "HostingResults",
    "InputError",
    "Plan",
    "Policy",
    "Recorder",
    "Results",
    "RunError",
    "Scenario",
    "Simulator",
    "SweepResults",
    "TclCosimError",
    "TclCosimWarning",
    "__version__",
    "connect",
    "fit",
    "hosting",
    "load_results",
    "register_policy",
    "run",
    "solve",
    "sweep",
]

# Loaded on first use: a mosaik subprocess has ten seconds to start.
_HOMES = {
    "FittedHouse": "api.fitting",
    "GridSimulator": "simulators.grid.simulator",
    "HostingResults": "results.loading",
    "Plan": "policies.planning",
    "Policy": "policies.base",
    "Recorder": "simulators.recorder.simulator",
    "Results": "results.loading",
    "Scenario": "scenario.scenario",
    "Simulator": "simulators.ensemble.simulator",
    "SweepResults": "results.loading",
    "connect": "study.connecting",
    "fit": "api.fitting",
    "hosting": "api.studies",
    "load_results": "results.loading",
    "register_policy": "policies.catalogue",
    "run": "api.studies",
    "solve": "policies.solve",
    "sweep": "api.studies",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
