"""Air-conditioner ensembles under demand response, co-simulated with pandapower through mosaik.

The names in ``__all__`` are the public interface. The sub-packages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .errors import InputError, RunError, TclCosimError, TclCosimWarning

if TYPE_CHECKING:
    from .api.fitting import FittedHouse, fit
    from .api.studies import deferral, hosting, run, sweep
    from .controllers.catalogue import register_policy
    from .controllers.custom.controller import Controller
    from .controllers.custom.observation import Observation
    from .controllers.solve import solve
    from .delivery.commands import Command
    from .policies.base import Policy
    from .policies.planning import Plan
    from .results.loading import (
        DeferralResults,
        HostingResults,
        Results,
        SweepResults,
        load_results,
    )
    from .scenario.scenario import Scenario
    from .simulators.connecting import connect
    from .simulators.ensemble.simulator import Simulator
    from .simulators.grid.simulator import GridSimulator
    from .simulators.recorder.simulator import Recorder
    from .study.simulation import Simulation

__all__ = [
    "Command",
    "Controller",
    "DeferralResults",
    "FittedHouse",
    "GridSimulator",
    "HostingResults",
    "InputError",
    "Observation",
    "Plan",
    "Policy",
    "Recorder",
    "Results",
    "RunError",
    "Scenario",
    "Simulation",
    "Simulator",
    "SweepResults",
    "TclCosimError",
    "TclCosimWarning",
    "__version__",
    "connect",
    "deferral",
    "fit",
    "hosting",
    "load_results",
    "register_policy",
    "run",
    "solve",
    "sweep",
]

# Loaded on first use: a mosaik subprocess has ten seconds to start.
_MODULES = {
    "api.fitting": ("FittedHouse", "fit"),
    "api.studies": ("deferral", "hosting", "run", "sweep"),
    "controllers.catalogue": ("register_policy",),
    "controllers.custom.controller": ("Controller",),
    "controllers.custom.observation": ("Observation",),
    "controllers.solve": ("solve",),
    "delivery.commands": ("Command",),
    "policies.base": ("Policy",),
    "policies.planning": ("Plan",),
    "results.loading": (
        "DeferralResults",
        "HostingResults",
        "Results",
        "SweepResults",
        "load_results",
    ),
    "scenario.scenario": ("Scenario",),
    "simulators.ensemble.simulator": ("Simulator",),
    "simulators.grid.simulator": ("GridSimulator",),
    "simulators.recorder.simulator": ("Recorder",),
    "simulators.connecting": ("connect",),
    "study.simulation": ("Simulation",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
