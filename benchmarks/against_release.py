"""This checkout with its kernels, beside an earlier one. Each works in processes of its own.

usage: python benchmarks/against_release.py CHECKOUT [PART ...]
"""

import json
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandapower  # noqa: F401  its import is start-up, and is not timed
from common import row

import tcl_cosim
from tcl_cosim.study.comparison import compare
from tcl_cosim.study.prepare import prepare

HERE = Path(__file__).resolve().parent.parent
UNITS = 200_000
_ROUNDS = 2


def timed(work, repeats=1):
    """The least CPU seconds, of all threads, and the least on the clock."""
    spent = []
    for _ in range(repeats):
        before = np.array([time.process_time(), time.perf_counter()])
        work()
        spent.append([time.process_time(), time.perf_counter()] - before)
    return np.min(spent, axis=0).tolist()


def _ready(name, values):
    return tcl_cosim.Scenario.load(name).replace(values)


def plans():
    """A day's plan with its rounds of the mass and its forecast of delivery: the best of four.

    The function is looked for by name, as releases keep it in different modules.
    """
    spent, times = [], {}

    def watched(plan, *arguments, **options):
        made = []
        spent.append(timed(lambda: made.append(plan(*arguments, **options))))
        return made[0]

    for name, module in list(sys.modules.items()):
        if name.startswith("tcl_cosim.") and "plan_for_houses" in vars(module):
            module.plan_for_houses = partial(watched, module.plan_for_houses)
    days = {"control.gamma": 0.001, "time.hours": 96}
    two = days | {"policy": [{"kind": "none"}, {"kind": "standard"}]}
    for name, scenario in {
        "summer-peak": _ready("summer-peak", days),
        "winter-peak": _ready("winter-peak", two),
        "one-node": _ready("summer-peak", two | {"ensemble.homes.house": "one-node"}),
    }.items():
        for _, summary, *_ in compare(prepare(scenario)):
            if summary["policy"] != "none":
                times[f"One plan: {name}, {summary['policy']}"] = min(spent)
            spent.clear()
    return times


def grid_aware():
    """With its target, and the uncontrolled day that it is compared with."""
    day = _ready("uncertain-day", {"control.grid_aware": True, "policy": [{"kind": "standard"}]})
    return {"uncertain-day, grid-aware": timed(lambda: list(compare(prepare(day))))}


def large_fleet():
    """Beside the time to draw a uniform and a normal for each unit and step."""
    rng = np.random.Generator(np.random.PCG64DXSM(0))

    def draw():
        for _ in range(288):
            rng.random(UNITS), rng.standard_normal(UNITS)

    def seven(house):
        fleet = {"name": "homes", "units": UNITS, "buses": [0], "house": house}
        list(compare(prepare(_ready("summer-peak", {"ensemble": [fleet], "control.gamma": 0.001}))))

    times = {"A day's random numbers": timed(draw, 3)}
    for house in ("one-node", "detached"):
        times[f"Seven policies, {UNITS:,} {house}"] = timed(partial(seven, house))
    return times


PARTS = {part.__name__: part for part in (plans, grid_aware, large_fleet)}


def measured(checkout, part):
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--measure", part]
    return json.loads(
        subprocess.check_output(command, env=environment | {"TCL_COSIM_KERNELS": "on"})
    )


def main(release, parts):
    if not (release / "tcl_cosim").is_dir():
        sys.exit(f"{release} is no checkout of tcl-cosim.")
    row("Work", "The release, CPU", "Here, CPU", "Ratio", "The release, clock", "Here, clock")
    for part in parts:
        # The first round also compiles what is not yet on disk.
        rounds = [[measured(own, part) for own in (release, HERE)] for _ in range(_ROUNDS)]
        for name in rounds[0][0]:
            then, now = np.min([[times[name] for times in both] for both in rounds], axis=0)
            cpu = f"{then[0]:.3g} s", f"{now[0]:.3g} s", f"{then[0] / now[0]:.1f}×"
            row(name, *cpu, f"{then[1]:.3g} s", f"{now[1]:.3g} s")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--measure":
        print(json.dumps(PARTS[sys.argv[2]]()))
    else:
        main(Path(sys.argv[1]).resolve(), sys.argv[2:] or PARTS)
