"""Every public name explains its parameters, and has an example that runs."""

import doctest
import inspect
import shutil
from functools import cached_property

import pytest
from support import DATA, unwarned, write

import tcl_cosim
from tcl_cosim.control import catalogue

NAMES = [name for name in tcl_cosim.__all__ if name != "__version__"]
STUDY = """
time = { start = 2024-07-15T16:00:00, hours = 2, step_minutes = 60 }
grid = { source = "cigre-mv", load_scale = 0.4 }
ensemble = [{ units = 20, warmup_hours = 1, offline_share = 0, override_rate = 0 }]
control = { replan_hours = 2, lookahead_hours = 1 }
policy = [{ kind = "none" }, { kind = "standard" }]
sweep = { seeds = 2 }
hosting = { confidence = 0.5, seeds = 1, max_units = 40, resolution = 20 }
deferral = { years = 0, confidence = 0.5, seeds = 1 }
"""


def explained(thing):
    """The names that its docstring must list: a function's parameters, or a class's tables."""
    if inspect.isclass(thing):
        members = inspect.getmembers(thing, lambda member: isinstance(member, cached_property))
        return [name for name, _ in members] + list(getattr(thing, "__dataclass_fields__", ()))
    return [name for name in inspect.signature(thing).parameters if name != "self"]


@pytest.mark.parametrize("name", NAMES)
def test_every_parameter_and_table_is_listed(name):
    things = [thing := getattr(tcl_cosim, name)]
    if name in ("Scenario", "Policy", "Controller", "Observation", "Simulation", "FleetEnv"):
        own = (getattr(thing, key) for key in vars(thing) if not key.startswith(("_", "model_")))
        things += filter(inspect.isroutine, own)
    for thing in things:
        assert [key for key in explained(thing) if f"{key}: " not in thing.__doc__] == []


@pytest.mark.slow
@pytest.mark.usefixtures("cases_run_here")
@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name, monkeypatch):
    monkeypatch.setattr(catalogue, "_registered", {})
    if name == "FleetEnv":
        pytest.importorskip("gymnasium")
    write("study.toml", STUDY)
    shutil.copy(DATA / "records" / "room-sensor.csv", "thermostat.csv")
    text, names = getattr(tcl_cosim, name).__doc__, {"tcl_cosim": tcl_cosim}
    with unwarned():
        found = doctest.DocTestRunner().run(
            doctest.DocTestParser().get_doctest(text, names, name, None, 0)
        )
    assert found.attempted
    assert not found.failed
