"""Tries the shares that `deferral` names on fresh seeds, which take the weather years in turn.

    python benchmarks/deferral.py [SEED ...]

Each SEED is the first of a search of its own, since one set of seeds can be lucky.
"""

import sys
import time

from common import row

import tcl_cosim
from tcl_cosim.simulation.prepare import prepare
from tcl_cosim.studies.deferral.spells import Spells
from tcl_cosim.studies.deferral.trial import Trials, worst_of

FRESH = {"seed": 2000, "deferral.seeds": 45}
YEARS = 3, 4


def holds(spells, share):
    found = (spells.run(share, days).worst for days in spells.days_at_risk)
    return worst_of([spells.untouched, *found]).stress <= 0


if __name__ == "__main__":
    scenario, named = tcl_cosim.Scenario.load("deferral"), {}
    for seed in map(int, sys.argv[1:] or [1]):
        start = time.perf_counter()
        summary = tcl_cosim.deferral(scenario.replace({"seed": seed})).summary
        named[seed] = summary.set_index(["policy", "year"]).enrolled_share
        print(f"From seed {seed}: {time.perf_counter() - start:.0f} s")
    trials = Trials(study := prepare(scenario.replace(FRESH)))
    row("First seed", "Year", "Policy", "Share", "Fresh seeds that hold", "At two thirds of it")
    for year in YEARS:
        for policy in study.policies:
            fresh = [Spells(trial, policy, study.engine()) for trial in trials.of(year)]
            for seed, shares in named.items():
                if (share := shares[policy.name, year]) > 0:
                    kept = (sum(holds(own, part * share) for own in fresh) for part in (1, 2 / 3))
                    row(seed, year, policy.name, f"{share:.0%}", *kept)
