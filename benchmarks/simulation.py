"""A `Simulation` that is stepped by hand, against `run` with the same rule as a `Controller`.

usage: python benchmarks/simulation.py
"""

from functools import partial

from common import best_of, row

import tcl_cosim
from tcl_cosim import Command

STEPS = 288


@tcl_cosim.register_policy
class Droop(tcl_cosim.Controller):
    kind = "droop"

    def act(self, seen):
        return Command(setpoint_offset_c=1.0 * (seen.vm_pu < 0.97))


def day(source, units):
    tables = {"grid": {"source": source, "load_scale": 0.5}, "weather": 32, "price": 40}
    return tcl_cosim.Scenario.from_dict(
        tables | {"ensemble": [{"units": units, "house": "detached"}]}
    )


def stepped(start):
    simulation, rule = start.copy(), Droop()
    while not simulation.done:
        simulation.step(rule.act(simulation.observe()))
    return simulation


if __name__ == "__main__":
    row("Feeder", "Homes", "Observe and step", "A copy", "`run`", "Stepped, with `results()`")
    for source, units in [("cigre-mv", 100), ("oberrhein", 5000), ("european-lv", 55)]:
        start = tcl_cosim.Simulation(scenario := day(source, units))
        end = stepped(start)
        works = {
            "steps": partial(stepped, start),
            "copy": end.copy,
            "results": end.results,
            "run": partial(tcl_cosim.run, scenario, policies=["droop"], workers=1),
        }
        s = best_of(3, works)
        each = f"{1000 * s['steps'] / STEPS:.1f} ms", f"{1000 * s['copy']:.1f} ms"
        ratio = s["run"] / (s["steps"] + s["results"])
        row(source, f"{units:,}", *each, f"{s['run']:.2f} s", f"{ratio:.1f}×")
