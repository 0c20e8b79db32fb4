"""A step of a `FleetEnv` with 1,000 homes on CIGRE MV, resets included, beside one `runpp`.

usage: python benchmarks/learning.py
"""

import logging
from functools import partial
from itertools import count, repeat

import numpy as np
import pandapower as pp
import pandapower.networks
from common import best_of, row

import tcl_cosim

EPISODES, RUNPP_STEPS = 2, 10


def episodes(env, seeds):
    """Some episodes under random actions, each with its reset."""
    rng = np.random.default_rng(0)

    def work():
        for _ in range(EPISODES):
            env.reset(seed=next(seeds))
            while not env.step(rng.uniform(-1, 1, 1))[3]:
                pass

    return work


def flows(net):
    """As in power_flow.py: compiled, and warm after the first round."""
    for share in np.linspace(0.4, 1, RUNPP_STEPS):
        net.load["scaling"] = share
        pp.runpp(net, numba=True, lightsim2grid=False)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    day = tcl_cosim.Scenario.load("grid-aware")
    week, coarse = day.replace({"time.hours": 168}), day.replace({"time.step_minutes": 15})
    same = repeat(1)
    cases = {
        "New homes in every episode": (day, None, count()),
        "Homes that it has had before": (day, None, same),
        "A day drawn from a week": (week, 24, count()),
        "Known homes, three decisions in a step of 15 minutes": (coarse, None, same),
    }
    works = {
        name: episodes(tcl_cosim.FleetEnv(scenario, episode_hours=hours), seeds)
        for name, (scenario, hours, seeds) in cases.items()
    }
    works["runpp"] = partial(flows, pandapower.networks.create_cigre_network_mv())
    times = best_of(7, works)
    runpp_s = times["runpp"] / RUNPP_STEPS
    row("Episodes", "A step", f"`runpp`, of {1000 * runpp_s:.0f} ms")
    for name, (scenario, _, _) in cases.items():
        step_s = times[name] / EPISODES / (24 * 60 / scenario.time.step_minutes)
        row(name, f"{1000 * step_s:.2f} ms", f"{runpp_s / step_s:.0f}×")
