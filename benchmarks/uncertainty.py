"""Days that go wrong: whether the margins hold, and whether caution pays.

With the argument `margins` or `caution`, it runs only that part.
"""

import contextlib
import sys
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
from common import row

import tcl_cosim
from tcl_cosim.control.markov.congestion import dual
from tcl_cosim.fleet.ensembles.forecast import ForecastSeries
from tcl_cosim.studies.intervals import mean_interval

WRONG = {
    "weather.error_sd": 1.5,
    "ensemble.homes.offline_share": 0.15,
    "ensemble.homes.override_rate": 0.3,
}
CASES = {
    "1.5 °C, 15% offline, overrides": (WRONG, 20),
    "and 3% in the base load": (WRONG | {"grid.load_profile.error_sd": 0.03}, 10),
}
CONTROLS = {
    "not grid-aware": ("standard", True),
    "no margin": ("standard-aware", False),
    "with its margin": ("standard-aware", True),
}


@contextlib.contextmanager
def no_margin():
    with (
        mock.patch.object(ForecastSeries, "error_sd", lambda self, now, step, lead_s: 0 * lead_s),
        mock.patch.object(dual, "common_errors_mw", lambda s: np.zeros((len(s.p_mw), 3))),
    ):
        yield


def one_day(values, policy, wide, seed):
    scenario = tcl_cosim.Scenario.load("grid-aware").replace(values)
    with contextlib.nullcontext() if wide else no_margin():
        return tcl_cosim.run(scenario, policies=[policy], seed=seed).summary


def margins():
    row("Case", "Control", "Steps in violation", "In the worst seed", "Discomfort", "Overrides")
    with ProcessPoolExecutor() as pool:
        for case, (values, seeds) in CASES.items():
            for name, control in CONTROLS.items():
                jobs = [pool.submit(one_day, values, *control, seed) for seed in range(seeds)]
                runs = pd.concat(job.result() for job in jobs)
                shares = (f"{s / 24:.2%}" for s in runs.violation_hours.agg(["mean", "max"]))
                comfort = (
                    f"{runs.discomfort_kh.mean():.2f} K·h",
                    f"{runs.overrides_pct.mean():.0f}%",
                )
                row(case, name, *shares, *comfort)


def caution():
    results = tcl_cosim.sweep("uncertain-day", "results/uncertain-day-sweep")
    metrics = ["saving_planned_pct", "saving_pct", "overrides_pct", "violation_hours"]
    runs = results.runs.set_index(["policy", "seed"])[metrics]
    chances = results.intervals.query("metric == 'any_violation'").set_index("policy")

    def shown(table, sign=""):
        mean, _, high = mean_interval(table.to_numpy())
        return [f"{m:{sign}.2f} ±{h - m:.2f}" for m, h in zip(mean, high, strict=True)]

    row("Policy", *metrics, "Chance of a violation")
    for policy, chance in chances.iterrows():
        interval = f"{chance['mean']:.0%} ({chance.low:.0%} to {chance.high:.0%})"
        row(policy, *shown(runs.loc[policy]), interval)
    row("Against standard", *metrics)
    for policy in chances.index.drop("standard"):
        row(policy, *shown(runs.loc[policy] - runs.loc["standard"], "+"))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["margins", "caution"]:
        {"margins": margins, "caution": caution}[part]()
