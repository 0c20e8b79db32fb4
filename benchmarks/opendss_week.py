"""A week of a feeder's own shapes, beside OpenDSS's yearly mode. Give it the master file."""

import sys
import time
from pathlib import Path

import numpy as np
from common import best_of, row

from tcl_cosim import Scenario
from tcl_cosim.grid.opendss.context import library
from tcl_cosim.simulation.prepare import prepare

START, FIRST_HOUR, HOURS = "2023-07-17", 197 * 24, 168


def compare(master):
    tables = {
        "time": {"start": START, "hours": HOURS, "step_minutes": 60},
        "grid": {"source": master, "load_profile": "own"},
        "ensemble": [{"share": 1}],
    }
    dss, found = library().altdss.NewContext(), {}
    import pandapower  # noqa: F401 - its import is no part of reading the feeder

    began = time.perf_counter()
    study = prepare(Scenario.from_dict(tables, Path.cwd()))
    reading_s = time.perf_counter() - began
    idle = study.on_buses([])

    def ours():
        engine, bases = study.engine(), study.background.base.steps(0, 3600, HOURS)
        flows = (engine.solve(study.demand(idle, base), k) for k, base in enumerate(bases))
        found["ours"] = [flow.vm_pu for flow in flows]

    def yearly(tolerance):
        dss(f'redirect "{master}"')
        dss("solve")
        dss(f"set mode=yearly number=1 hour={FIRST_HOUR} tolerance={tolerance} maxiterations=200")
        found[tolerance] = []
        for _ in range(HOURS):
            dss.Solution.Solve()
            found[tolerance].append(dss.BusVMagPU())
            dss.PDElement.Currents()

    peers = {tolerance: lambda t=tolerance: yearly(t) for tolerance in (1e-7, 1e-4)}
    seconds = best_of(5, {"ours": ours, **peers})
    nodes = [f"{bus}.{node}" for bus in study.feeder.net.bus.index for node in (1, 2, 3)]
    position = {node: k for k, node in enumerate(nodes)}
    at_nodes = np.array(found["ours"])[:, [position[node] for node in dss.NodeNames()]]
    print(f"{study.units:,} idle units. Reading and checking the feeder: {reading_s:.1f} s, once.")
    row("OpenDSS's tolerance", "Ours", "Its own", "Ratio", "Difference")
    for tolerance in peers:
        times = f"{seconds['ours']:.2f} s", f"{seconds[tolerance]:.2f} s"
        ratio, gap_pu = seconds["ours"] / seconds[tolerance], np.abs(at_nodes - found[tolerance])
        row(f"{tolerance:g}", *times, f"{ratio:.2f}×", f"{gap_pu.max():.0e} pu")


if __name__ == "__main__":
    compare(str(Path(sys.argv[1]).absolute()))
