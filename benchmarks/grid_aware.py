"""Grid-aware control against no control and against fixed caps, over a family of studies.

    python benchmarks/grid_aware.py [SEED [POLICY ...]]

It prints each study, and then a summary by level. It fails if a promise is broken.
"""

import itertools
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd

import tcl_cosim

POLICIES = "standard stochastic robust hybrid moment wasserstein priority optimal".split()  # noqa: SIM905
CHANCE = 0.05
HOT = {"weather": {"daily": [28, 26, 25, 30, 35, 37, 34, 30]}, "time.start": "2024-07-15"}
COLD = {"weather": {"daily": [-8, -9, -10, -7, -2, 0, -3, -6]}, "time.start": "2024-01-15"}
SPRING = {"weather": {"daily": [1, -2, -3, 10, 24, 30, 22, 8]}, "time.start": "2024-04-15"}
HOMES = {
    "cooling": ({"house": "detached"}, HOT),
    "heating": ({"house": "detached-heat-pump"}, COLD),
    "auto": ({"house": "detached-inverter", "speeds": "single"}, SPRING),
    "variable": ({"house": "detached-inverter"}, COLD),
}
FEEDERS, LIMITS = ("balanced", "three-phase", "OpenDSS"), ("loading", "voltage")
SIZES, LEVELS_PCT = (24, 600), (90, 100, 115, 140)
SOURCE_PU, KVA_A_HOME, LOAD_KW_A_HOME = 1.02, 5.0, 0.8
LOAD = [0.5, 0.45, 0.7, 0.8, 0.7, 0.75, 1.0, 0.8]
PRICE = [45, 40, 70, 130, 70, 80, 170, 70]
_SCATTER_SEEDS, _CAP_STEP = 4, 0.08


class Case(NamedTuple):
    """No control takes the feeder to `level_pct` of its `limit`."""

    homes: str
    feeder: str
    level_pct: int
    units: int
    limit: str
    seed: int = 0


def family(seed):
    """Each kind of home on each feeder at each level. The seed deals out the sizes and limits."""
    rng, pairs = np.random.default_rng(seed), list(itertools.product(SIZES, LIMITS))
    return [
        Case(homes, feeder, level, *pairs[k], seed)
        for homes, feeder in itertools.product(HOMES, FEEDERS)
        for level, k in zip(LEVELS_PCT, rng.permutation(len(pairs)), strict=True)
    ]


def write_feeder(case, folder):
    """A transformer and two cables of three sections, all sized for the number of homes."""
    kva, kw = KVA_A_HOME * case.units, LOAD_KW_A_HOME * case.units / 6
    ohm, amperes = 3.0 / kva, 1.2 * kva
    sections = [(f"{c}{k - 1}" if k else "low", f"{c}{k}") for c in "ab" for k in range(3)]
    if case.feeder == "OpenDSS":
        lines = [
            f"New Circuit.street basekv=20 pu={SOURCE_PU} bus1=high mvasc3=1e5 mvasc1=1e5",
            "New Transformer.t buses=[high low] conns=[delta wye] kvs=[20 0.4] "
            f"kvas=[{kva} {kva}] xhl=4 %loadloss=1 normhkva={kva}",
        ]
        for start, end in sections:
            z = f"r1={ohm} x1={ohm / 3} r0={4 * ohm} x0={4 * ohm / 3} c1=0 c0=0"
            lines.append(f"New Line.{end} {start} {end} {z} length=1 normamps={amperes}")
            lines += [
                f"New Load.{end}{k} bus1={end}.{k} phases=1 kv=0.231 kw={kw / 3} pf=1 vminpu=0.6"
                for k in (1, 2, 3)
            ]
        lines += ["Set VoltageBases=[20 0.4]", "CalcVoltageBases"]
        (path := folder / "street.dss").write_text("\n".join(lines))
        return {"source": str(path)}
    net = pp.create_empty_network()
    buses = {"high": pp.create_bus(net, 20), "low": pp.create_bus(net, 0.4)}
    pp.create_ext_grid(net, buses["high"], vm_pu=SOURCE_PU)
    pp.create_transformer_from_parameters(net, *buses.values(), kva / 1000, 20, 0.4, 1, 4, 0, 0)
    for start, end in sections:
        buses[end] = pp.create_bus(net, 0.4)
        pp.create_line_from_parameters(
            net, buses[start], buses[end], 1, ohm, ohm / 3, 0, amperes / 1000
        )
        pp.create_load(net, buses[end], kw / 1000)
    pp.to_json(net, path := str(folder / "street.json"))
    if case.feeder == "balanced":
        return {"source": path, "phases": 1}
    return {"source": path, "phases": 3, "line_z0_ratio": 4, "trafo_z0_ratio": 1}


def summary_of(scenario, policies, seed=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tcl_cosim.TclCosimWarning)
        results = tcl_cosim.run(scenario.replace({"policy": policies}), seed=seed, workers=1)
    return results.summary.set_index("policy")


def used(case, summary):
    """The highest loading, or the largest drop in voltage."""
    if case.limit == "voltage":
        return SOURCE_PU - summary.vm_min_pu
    return np.fmax(summary.trafo_loading_max_pct, summary.line_loading_max_pct)


def study(case, folder):
    """The scenario, and what `used` is at its limit. Its other limits are out of reach."""
    house, day = HOMES[case.homes]
    grid = write_feeder(case, folder) | {"load_profile": {"daily": LOAD}}
    grid |= {"voltage_limits": [0.5, 1.5], "loading_limit_pct": 900}
    grid |= {} if case.feeder == "balanced" else {"unbalance_limit_pct": 50}
    ensemble = house | {"units": case.units, "already_in_load": False}
    tables = {"seed": case.seed, "grid": grid, "price": {"daily": PRICE}, "ensemble": [ensemble]}
    scenario = tcl_cosim.Scenario.from_dict(tables).replace(day | {"time.step_minutes": 5})
    limit = used(case, summary_of(scenario, [{"kind": "none"}])).iloc[0] * 100 / case.level_pct
    limit *= 1 + 1e-6
    if case.limit == "voltage":
        return scenario.replace({"grid.voltage_limits": [SOURCE_PU - limit, 1.5]}), limit
    return scenario.replace({"grid.loading_limit_pct": limit}), limit


def best_cap(scenario, none):
    """The summary of the highest fixed cap on the import that keeps the limit at the chance.

    None if no cap does. The search goes down in steps, and then halves the last one twice.
    """

    def capped(share):
        policy = {"kind": "priority", "peak_mw": share * none.import_peak_mw}
        return summary_of(scenario, [policy]).iloc[0]

    if none.violation_hours <= 24 * CHANCE:
        return none
    for share in np.arange(1 - _CAP_STEP, 0.4, -_CAP_STEP):
        if (cap := capped(share)).violation_hours <= 24 * CHANCE:
            for step in (_CAP_STEP / 2, _CAP_STEP / 4):
                if (higher := capped(share + step)).violation_hours <= 24 * CHANCE:
                    share, cap = share + step, higher
            return cap
        if cap.import_peak_mw > 1.1 * share * none.import_peak_mw:
            break  # a lower one cannot be held either
    return None


def measure(case, policies=POLICIES):
    """A row for each policy, with the three promises that it must keep."""
    with tempfile.TemporaryDirectory() as folder:
        scenario, limit = study(case, Path(folder))
        aware = [{"kind": k, "grid_aware": True, "violation_chance": CHANCE} for k in policies]
        summary = summary_of(scenario, [{"kind": "none"}, *aware])
        seeds = range(case.seed + 1, case.seed + _SCATTER_SEEDS)
        others = [summary_of(scenario, [{"kind": "none"}], seed) for seed in seeds]
        cap = best_cap(scenario, none := summary.iloc[0])
    nones, own = pd.concat([summary[:1], *others]), summary[1:]
    none_pct = 100 * used(case, nones) / limit
    table = pd.DataFrame(
        {
            **case._asdict(),
            "worst_pct": 100 * used(case, own) / limit,
            "hours": own.violation_hours,
            "discomfort_kh": own.discomfort_kh,
            "saving_pct": own.saving_pct,
            "scatter_pct": none_pct.std(),
            "none_hours": none.violation_hours,
            "cap_kh": np.nan if cap is None else cap.discomfort_kh,
        }
    )
    no_worse = table.worst_pct <= max(case.level_pct, 100) + table.scatter_pct
    no_longer = table.hours <= none.violation_hours + nones.violation_hours.std()
    comfortable = table.discomfort_kh <= np.maximum(2 * table.cap_kh, table.cap_kh + 1)
    return table.assign(
        no_harm=no_worse & (no_longer | (cap is None)),
        keeps_limit=(table.hours <= 24 * CHANCE) | (cap is None),
        comfortable=comfortable | (cap is None) | ~table.index.isin(["priority", "optimal"]),
    )


PROMISES = ["no_harm", "keeps_limit", "comfortable"]

if __name__ == "__main__":
    seed, *chosen = sys.argv[1:] or ["0"]
    tables = []
    with ProcessPoolExecutor(2) as pool:
        for table in pool.map(partial(measure, policies=chosen or POLICIES), family(int(seed))):
            print(table.round(2).to_string(header=not tables), flush=True)
            tables.append(table)
    runs = pd.concat(tables).reset_index()
    runs["a_cap_keeps_it"] = runs.cap_kh.notna()
    by_level = runs.groupby(["level_pct", "a_cap_keeps_it"])
    print(by_level[["worst_pct", "hours"]].agg(["count", "median", "max"]).round(2).to_string())
    broken = runs[~runs[PROMISES].all(axis=1)]
    print(f"{len(broken)} of {len(runs)} runs break a promise.")
    print(broken.round(2).to_string() if len(broken) else "")
    sys.exit(len(broken) > 0)
