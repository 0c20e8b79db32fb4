"""The whole loop beside mosaik-pandapower-2, and where a command's time goes."""

import logging
import subprocess
import sys
import tempfile
from copy import deepcopy
from functools import partial
from itertools import product

import mosaik
import numpy as np
from common import best_of, row

import tcl_cosim
from tcl_cosim.simulation.prepare import prepare
from tcl_cosim.studies.runner import run_policy


def on_an_adapter(study, grid_simulator):
    """The study's ensemble, connected bus by bus as a user would."""
    scenario, (member,), net = study.scenario, study.members, study.feeder.net
    simulators = {"TCL": {"python": "tcl_cosim:Simulator"}, "Grid": {"python": grid_simulator}}
    with mosaik.World(simulators, skip_greetings=True, configure_logging=False) as world:
        homes = world.start("TCL", step_size=300).Ensemble(
            buses=net.bus.index[member.site.buses].tolist(),
            counts=np.bincount(member.site.bus_of_unit, minlength=len(member.site.buses)).tolist(),
            weather=scenario.weather,
            sun=scenario.sun,
            house=member.keys.house,
            price=scenario.price,
            stagger_minutes=scenario.control.stagger_minutes,
        )
        copy = deepcopy(net)
        copy.load["scaling"] *= scenario.grid.load_scale
        buses = world.start("Grid", step_size=300).Grid(net=copy).children_dict
        for node in homes.children:
            bus = buses[f"Bus-{node.extra_info['bus']}"]
            world.connect(node, bus, ("P[MW]", "P_load[MW]"), ("Q[MVar]", "Q_load[MVar]"))
        world.run(until=study.steps * 300, print_progress=False)


def connected(study, source):
    """The same through `connect`, with the feeder given to both."""
    scenario, (member,) = study.scenario, study.members
    simulators = {
        "TCL": {"python": "tcl_cosim:Simulator"},
        "Grid": {"python": "tcl_cosim:GridSimulator"},
    }
    feeder = {"source": source, "load_scale": scenario.grid.load_scale}
    with mosaik.World(simulators, skip_greetings=True, configure_logging=False) as world:
        homes = world.start("TCL", step_size=300).Ensemble(
            feeder=feeder,
            units=member.units,
            weather=scenario.weather,
            sun=scenario.sun,
            house=member.keys.house,
            price=scenario.price,
            stagger_minutes=scenario.control.stagger_minutes,
        )
        tcl_cosim.connect(world, homes, world.start("Grid", step_size=300).Grid(feeder=feeder))
        world.run(until=study.steps * 300, print_progress=False)


def loops():
    row("Feeder", "mosaik-pandapower-2", "A study's loop", "With connect", "Swapped in, bus by bus")
    for house, source in product(("one-node", "detached"), ("cigre-mv", "oberrhein")):
        values = {"grid.source": source, "policy": [{"kind": "standard"}], "control.gamma": 0.001}
        values["ensemble"] = [{"name": "homes", "units": 1000, "house": house}]
        values["grid.load_scale"] = 0.38
        study = prepare(tcl_cosim.Scenario.load("summer-peak").replace(values))
        works = {
            "ours": partial(run_policy, study, study.policies[0]),
            "theirs": partial(on_an_adapter, study, "mosaik_components.pandapower:Simulator"),
            "swapped": partial(on_an_adapter, study, "tcl_cosim:GridSimulator"),
            "connected": partial(connected, study, source),
        }
        ours, theirs, swapped, wired = best_of(5, works).values()
        ratios = (f"{own:.2f} s, {theirs / own:.0f}×" for own in (ours, wired, swapped))
        row(f"{source}, {house}", f"{theirs:.1f} s", *ratios)


def whole_command():
    with tempfile.TemporaryDirectory() as folder:
        commands = {
            "whole": [sys.executable, "-m", "tcl_cosim", "run", "summer-peak", "--out", folder],
            "import": [sys.executable, "-c", "import pandapower"],
        }
        quietly = partial(subprocess.run, capture_output=True, check=True)
        whole, importing = best_of(
            4, {k: partial(quietly, c) for k, c in commands.items()}
        ).values()
    row("The README's study", "import pandapower", "Ratio")
    row(f"{whole:.1f} s", f"{importing:.1f} s", f"{whole / importing:.1f}×")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for part in (loops, whole_command):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
