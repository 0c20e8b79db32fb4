"""What a day of variable or `auto` units costs, beside one of single-speed units in one mode.

usage: python benchmarks/equipment.py [UNITS ...]

Each is a whole `run()` of `none` and `standard` at a given γ, in CPU time. The units are at the
supply, so that the power flow costs the same for any number.
"""

import os
import sys
import time
from itertools import count

from common import row
from threadpoolctl import threadpool_limits

import tcl_cosim
from tcl_cosim.common import compiled

CASES = {
    "summer-peak": {
        "single speed": {},
        "variable": {"speeds": "variable"},
        "`auto`": {"mode": "auto"},
        "both": {"speeds": "variable", "mode": "auto"},
    },
    "winter-peak": {
        "single speed": {},
        "variable": {"speeds": "variable"},
        "`auto`": {"mode": "auto"},
        "both": {"house": "detached-inverter"},
    },
}
_SEEDS = count(1)


def seconds(name, keys, units):
    """A new seed, or it would reuse the warm-up and the plan."""
    scenario = tcl_cosim.Scenario.load(name)
    fleet = {"house": scenario.ensemble[0].house, "units": units, "buses": [0]} | keys
    values = {"ensemble": [fleet], "grid": {"source": "cigre-mv"}}
    values |= {"control.gamma": 0.001, "policy": [{"kind": "none"}, {"kind": "standard"}]}
    start = time.process_time()
    tcl_cosim.run(scenario.replace(values), seed=next(_SEEDS), workers=1)
    return time.process_time() - start


if __name__ == "__main__":
    os.environ.setdefault(compiled.VARIABLE, "on")
    with threadpool_limits(1):
        for units in [int(size) for size in sys.argv[1:]] or [1000, 10_000, 100_000]:
            for name, cases in CASES.items():
                rounds = [[seconds(name, keys, units) for keys in cases.values()] for _ in range(3)]
                single_s, *others = map(min, zip(*rounds, strict=True))
                ratios = (
                    f"{case} {own / single_s:.1f}×"
                    for case, own in zip([*cases][1:], others, strict=True)
                )
                row(f"{units:,}", name, f"{single_s:.2f} s", *ratios)
