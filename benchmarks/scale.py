"""The time and the memory of very large runs, and of sweeps on several workers."""

import sys
import tempfile
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
from common import best_of, row, watched

import tcl_cosim
from tcl_cosim.common.builtin import builtin_files
from tcl_cosim.simulation.comparison import compare
from tcl_cosim.simulation.prepare import prepare
from tcl_cosim.studies.runner import one_by_one

SUMMER_PEAK = builtin_files("scenarios")["summer-peak"].read_text(encoding="utf-8")
FIXED_GAMMA = {"target_deviation_c = 0.5": "gamma = 0.001"}
ONE_PROCESS = "--workers", "1"  # or the memory would be a worker's, and go uncounted
TWO_POLICIES = '[[policy]]\nkind = "none"\n[[policy]]\nkind = "standard"\n'


def command(verb, changes, *options):
    """Run summer-peak, its text changed. Gives seconds, and MB: own, a worker's, report."""
    text = SUMMER_PEAK
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    with tempfile.TemporaryDirectory() as folder:
        scenario, out = Path(folder, "scenario.toml"), Path(folder, "out")
        scenario.write_text(text, encoding="utf-8")
        measured = watched(
            [sys.executable, "-m", "tcl_cosim", verb, scenario, "--out", out, *options]
        )
        return *measured, (out / "report.html").stat().st_size / 2**20


def large_runs():
    # A million units need a stiff grid: here they sit on the supply bus.
    million = {"units = 1000": "units = 1000000\nbuses = [0]"}
    one = "--policy", "standard", *ONE_PROCESS
    week = {
        '"cigre-mv"': '"pandapower:lv_schutterwald"',
        "hours = 24": "hours = 168",
        "units = 1000": "units = 500",
    }
    row("Run", "Time", "Memory", "Report")
    for name, (spent, memory, _, report) in {
        "A million units, a day, one policy": command("run", million | FIXED_GAMMA, *one),
        "The same, finding γ for a target": command("run", million, *one),
        "Schutterwald, a week, seven policies": command("run", week, *ONE_PROCESS),
    }.items():
        row(name, f"{spent:.0f} s", f"{memory:.0f} MB", f"{report:.1f} MB")


def against_random_numbers():
    """Seven policies, over the time to draw a uniform and a normal for each unit and step."""
    units, rng = 300_000, np.random.Generator(np.random.PCG64DXSM(0))

    def draw():
        for _ in range(288):
            rng.random(units), rng.standard_normal(units)

    def seven(house, seeds):
        fleet = {"name": "homes", "units": units, "buses": [0], "house": house}
        values = {"ensemble": [fleet], "control.gamma": 0.001, "seed": next(seeds)}
        list(compare(prepare(tcl_cosim.Scenario.load("summer-peak").replace(values)), one_by_one))

    works = {house: partial(seven, house, count()) for house in ("one-node", "detached")}
    times = best_of(2, {"draw": draw, **works})
    row("House", "Seven policies", "Of the random numbers")
    for house in works:
        row(house, f"{times[house]:.1f} s", f"{times[house] / times['draw']:.1f}×")


def sweeps():
    def sweep(policies, cases, workers):
        changes = {"seeds = 10": f"seeds = {cases // 4}"}  # times four values of gamma
        if policies == 2:
            changes["[sweep]"] = TWO_POLICIES + "[sweep]"
        return command("sweep", changes, "--workers", str(workers))

    row("Policies", "Cases", "Workers", "Time", "Main process", "A worker")
    for size in ((7, 40, 2), (2, 100, 1), (2, 100, 2), (2, 20, 2), (2, 400, 2)):
        spent, memory, worker, _ = sweep(*size)
        row(*size, f"{spent:.1f} s", f"{memory:.0f} MB", f"{worker:.0f} MB")


PARTS = large_runs, against_random_numbers, sweeps

if __name__ == "__main__":
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
