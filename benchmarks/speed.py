"""The CPU time and the memory of the studies that planners run, and how those grow with their size.

    python benchmarks/speed.py [--beside TREE] [--rounds N] [STUDY ...]

Each study is one `run` with its report, or a user's World, in a process of its own and with no
workers. With `--beside`, the source tree in that folder takes turns with this one. The runs name
their houses and phases, and their homes are alike, so that a change of those defaults does not
change the work.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import ALIKE, row

ROOT = Path(__file__).absolute().parent.parent
HOMES = {"house": "detached", "design_c": 35}
GIVEN_GAMMA = {"gamma": 0.001}
SETBACK, STANDARD = [{"kind": "setback"}], [{"kind": "standard"}]


def ready(name, **tables):
    """A ready scenario of this tree, with other tables."""
    keys = tomllib.loads((ROOT / "scenarios" / f"{name}.toml").read_text(encoding="utf-8"))
    if "file" in keys["weather"]:
        keys["weather"]["file"] = str(ROOT / "scenarios" / keys["weather"]["file"])
    return keys | tables


def summer(days=92, **tables):
    """Seven policies on 907 buses. The made-up summer of `event-days` is played over and over."""
    t_amb_c = pd.read_csv(ROOT / "scenarios" / "event-days.csv").iloc[:-1, 1].to_numpy()
    times = pd.date_range("2024-06-01", periods=4 * len(t_amb_c), freq="3h")
    table = pd.DataFrame({"time": times, "temperature_c": np.tile(t_amb_c, 4)})
    table.to_csv("weather.csv", index=False)
    return ready(
        "summer-peak",
        time={"start": "2024-06-01T00:00:00", "hours": 24 * days},
        grid={"source": "european-lv", "phases": 1},
        weather={"file": "weather.csv"},
        ensemble=[{"share": 1}],
        control=GIVEN_GAMMA,
    ) | tables  # fmt: skip


def day(homes=1000, ensembles=1, policy=SETBACK):
    """The homes are on the supply bus, which takes any number."""
    fleet = [{"units": homes // ensembles, "buses": [0]} for _ in range(ensembles)]
    return ready("summer-peak", ensemble=fleet, control=GIVEN_GAMMA, policy=policy)


def watching(names):
    """An hour on a feeder of 5,000 lines, of which so many are watched by name."""
    import pandapower as pp

    net, lines = pp.create_empty_network(), np.arange(5000)
    pp.create_buses(net, len(lines) + 1, 12.47)
    pp.create_ext_grid(net, 0)
    labels, cable = [f"cable {line}" for line in lines], (0.05, 0.2, 0.3, 0, 0.4)
    pp.create_lines_from_parameters(net, lines // 3, lines + 1, *cable, name=labels)
    pp.create_loads(net, lines + 1, 2 / len(lines))
    pp.to_json(net, "feeder.json")
    grid = {"source": "feeder.json", "watch": labels[:names]}
    return day(10) | {"grid": grid, "time": {"hours": 1, "step_minutes": 60}}


def world(feeder, recorded=False, live=False):
    """A user's World, which mosaik steps every five minutes for a week. Its homes differ."""
    import mosaik

    import tcl_cosim

    names = {"TCL": "Simulator", "Grid": "GridSimulator", "Recorder": "Recorder"}
    simulators = {name: {"python": f"tcl_cosim:{simulator}"} for name, simulator in names.items()}
    simulators["Input"] = {"python": "mosaik.basic_simulators:InputSimulator"}
    with mosaik.World(simulators, skip_greetings=True, configure_logging=False) as world:
        homes = world.start("TCL", step_size=300).Ensemble(
            feeder=feeder, units=1000, weather=32, price=40, sun=300, policy="standard", **HOMES
        )
        grid = world.start("Grid", step_size=300).Grid(feeder=feeder)
        results = world.start("Recorder").Results(out="out") if recorded else None
        tcl_cosim.connect(world, homes, grid, results)
        if live:
            thermometer = world.start("Input", step_size=300).Constant(constant=32)
            world.connect(thermometer, homes, ("value", "T_amb[degC]"))
        world.run(until=7 * 86_400, print_progress=False)


WORLDS = {
    "world": partial(world, "cigre-mv"),
    "world-numpy": partial(world, "cigre-mv"),
    "world-live": partial(world, "cigre-mv", live=True),
    "world-recorded": partial(world, "oberrhein", recorded=True),
}
STUDIES = {
    "event-days": partial(ready, "event-days"),
    "event-days-numpy": partial(ready, "event-days"),
    "summer-peak": partial(ready, "summer-peak"),
    "summer": summer,
    **{f"days-{n}": partial(summer, n, policy=STANDARD) for n in (6, 60)},
    **{f"homes-{n}": partial(day, n) for n in (20_000, 200_000)},
    **{f"ensembles-{n}": partial(day, ensembles=n) for n in (1, 10, 100)},
    **{f"names-{n}": partial(watching, n) for n in (400, 4000)},
}


def run(keys):
    import tcl_cosim

    empty = tcl_cosim.Scenario.from_dict({"grid": keys["grid"], "ensemble": [{"units": 1}]})
    alike = {key: value for key, value in ALIKE.items() if hasattr(empty.ensemble[0], key)}
    keys = keys | {"ensemble": [HOMES | alike | table for table in keys["ensemble"]]}
    tcl_cosim.run(tcl_cosim.Scenario.from_dict(keys), "out", workers=1)


def measure(name):
    """In this process: the CPU seconds of start-up and of the study, and the peak MB.

    Start-up is the imports and an hour of ten homes, which loads the compiled code.
    """
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        run(day(10, policy=STANDARD) | {"time": {"hours": 1}})
        start_up_s, study = time.process_time(), WORLDS.get(name) or partial(run, STUDIES[name]())
        start_s = time.process_time()
        study()
        spent_s = time.process_time() - start_s
    return start_up_s, spent_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measured(name, tree):
    """The same in a new process, which imports the package from this `tree`."""
    kernels = "off" if name.endswith("-numpy") else "on"
    variables = {"PYTHONPATH": str(tree), "TCL_COSIM_KERNELS": kernels, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--here", name]
    return json.loads(subprocess.check_output(command, env=os.environ | variables))


def main(names, beside, rounds):
    trees = [ROOT, *([beside.absolute()] if beside else [])]
    for tree in trees:  # to compile its kernels, which happens once for good
        measured("ensembles-1", tree)
    more = ["The other tree", "Its memory", "Ratio", "With start-up"] if beside else []
    row("Study", "Start-up", "Time", "Memory", *more)
    for name in names:
        each_round = [[measured(name, tree) for tree in trees] for _ in range(rounds)]
        (start_up_s, spent_s, mb), *others = np.min(each_round, axis=0)
        cells = [name, f"{start_up_s:.1f} s", f"{spent_s:.2f} s", f"{mb:.0f} MB"]
        for its_start_up_s, its_s, its_mb in others:
            whole = (its_start_up_s + its_s) / (start_up_s + spent_s)
            cells += (
                f"{its_s:.2f} s",
                f"{its_mb:.0f} MB",
                f"{its_s / spent_s:.2f}×",
                f"{whole:.1f}×",
            )
        row(*cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    every = [*STUDIES, *WORLDS]
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(every))
    parser.add_argument("--rounds", type=int, default=1, help="of which the best counts")
    parser.add_argument("--beside", type=Path, metavar="TREE")
    parser.add_argument("--here", choices=every, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.here:
        print(json.dumps(measure(options.here)))
    else:
        main(options.studies or every, options.beside, options.rounds)
