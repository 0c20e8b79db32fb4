"""Tries to reverse each conclusion of the README, with other seeds, prices and climates.

    python benchmarks/conclusions.py [--samples FOLDER] [STUDY...]

Every study runs for 8 seeds, 3 prices and 2 climates, which are made up. With `--samples`, they
are publishers' files in that folder, under the names below. Each run's summary is kept in
results/conclusions, so the script resumes. The study `caution` varies `samples` instead.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common import row

import tcl_cosim

SEEDS = range(1, 9)
HOURS = np.arange(24)
PAPERS = ["standard", "stochastic", "robust", "hybrid", "moment", "wasserstein"]
CASE = ["climate", "price", "seed"]


def bump(hour, width):
    return np.exp(-(((HOURS - hour) / width) ** 2))


def day(low_c, high_c, design_c):
    swing = (1 + np.cos((HOURS - 15) * np.pi / 12)) / 2
    return {"weather.daily": low_c + (high_c - low_c) * swing, "ensemble.homes.design_c": design_c}


# Empty values keep the ready scenario's own.
SUMMERS = {"ready": {}, "desert": day(31, 43, 43)}
WINTERS = {"ready": {}, "milder": day(-3, 6, -3)}
PRICES = {
    "ready": {},
    "gentle": {"price.daily": 27 + 50 * bump(16, 5)},
    "cheap midday": {"price.daily": 85 - 75 * bump(14, 4) + 45 * bump(21, 1.5)},
}


def real_inputs(folder):
    def weather(file, design_c):
        own = {"weather.file": str(folder / file), "sun": None}
        return own | {"ensemble.homes.design_c": design_c}

    def price(file, start, **keys):
        return {"price": {"file": str(folder / file), **keys}, "time.start": start}

    climates = {
        "Phoenix": weather("phoenix_722780_tmy3.csv", 43),
        "Houston": weather("houston_722430_tmy2.epw", 35),
    }
    return climates, {
        "New York": price("nyiso_20170720damlbmp_zone.csv", "2017-07-20", where={"Name": "N.Y.C."}),
        "Germany": price("smard_2024_hourly.csv", "2024-07-15", column="Deutschland/Luxemburg"),
        "Spain": price("entsoe_ES_2024.csv", "2024-07-15")
        | {"time.timezone": "Europe/Madrid", "weather.timezone": "UTC+02:00"},
    }


def policy(kind, name=None, **keys):
    return {"kind": kind, "name": name or kind, **keys}


STUDIES = {
    "comfort": (
        "summer-peak",
        [
            *map(policy, [*PAPERS, "setback"]),
            policy("standard", "standard-kh", target_discomfort_kh=0.35),
            policy("robust", "robust-kh", target_discomfort_kh=0.35),
        ],
    ),
    "yardsticks": (
        "yardsticks",
        [
            *map(policy, ["standard", "robust", "priority"]),
            *(policy(kind, f"{kind}-0", stagger_minutes=0) for kind in ("standard", "robust")),
            *(policy("optimal", f"optimal-{aim}", objective=aim) for aim in ("bill", "peak")),
        ],
    ),
    "stagger": (
        "synchronisation",
        [policy("standard", f"stagger-{m}", stagger_minutes=m) for m in (0, 60)],
    ),
    "limits": (
        "grid-aware",
        [
            policy("standard", stagger_minutes=60),
            policy("standard", "aware", stagger_minutes=60, grid_aware=True),
        ],
    ),
    # With no start, the event follows the price.
    "winter": ("winter-peak", [policy("setback", f"setback-{c}", offset_c=c) for c in (1, 2)]),
    "delay": ("winter-peak", [policy("setback", start="06:00", offset_c=2)]),
    "surprises": ("uncertain-day", [policy("standard"), policy("robust")]),
    "caution": (
        "summer-peak",
        [
            *(policy(kind, gamma=0.001) for kind in ("standard", "robust")),
            *(policy(kind, f"{kind}-rms") for kind in ("standard", "robust")),
        ],
    ),
}


def one_run(study, case, values):
    path = Path("results/conclusions", study, "_".join(map(str, case)) + ".csv")
    if not path.exists():
        scenario, policies = STUDIES[study]
        values = values | {"policy": [policy("none"), *policies], "seed": case[-1]}
        summary = tcl_cosim.run(tcl_cosim.Scenario.load(scenario).replace(values)).summary
        path.parent.mkdir(parents=True, exist_ok=True)
        summary.to_csv(path, index=False)
    return pd.read_csv(path).assign(**dict(zip(CASE, case, strict=True)))


def all_runs(study, climates, prices):
    """A row for each case, and a column for each metric and policy."""
    with ProcessPoolExecutor() as pool:
        jobs = [
            pool.submit(one_run, study, (climate, price, seed), climates[climate] | prices[price])
            for climate, price, seed in product(climates, prices, SEEDS)
        ]
        return pd.concat(job.result() for job in jobs).pivot(index=CASE, columns="policy")


def comfort(runs):
    saving, peak = runs.saving_pct, runs.import_peak_change_pct
    tuned = runs.deviation_rms_c[[*PAPERS, "setback"]]
    return {
        "Miss of the target, %": 100 * (tuned / 0.5 - 1).abs(),
        "Saving of the six policies, %": saving[PAPERS],
        "Heat left in the houses, not counted, points": runs.saving_stored_pct[PAPERS],
        "Saving, `standard` less `robust`": saving.standard - saving.robust,
        "The same at equal discomfort": saving["standard-kh"] - saving["robust-kh"],
        "Discomfort, `standard` less `robust`": runs.discomfort_kh.eval("standard - robust"),
        "Saving, the best less `standard`": saving[PAPERS].max(axis=1) - saving.standard,
        "Saving, `standard` less `setback`": saving.standard - saving.setback,
        "Feeder's peak under the six, %": peak[PAPERS],
        "Under `setback`, %": peak.setback,
    }


def yardsticks(runs):
    saving = runs.saving_pct
    cut_mw = runs.import_peak_mw.rsub(runs.import_peak_mw.none, axis=0)
    bill, peak = saving.pop("optimal-bill"), cut_mw.pop("optimal-peak")
    return {
        "Saving of `optimal` less the next best, points": bill - saving.max(axis=1),
        "Its cut in the peak less the next best, MW": peak - cut_mw.max(axis=1),
        "Share of its saving: `standard`, %": 100 * saving.standard / bill,
        "With no stagger, %": 100 * saving["standard-0"] / bill,
        "Share of its cut: `standard`, %": 100 * cut_mw.standard / peak,
        "`priority`, %": 100 * cut_mw.priority / peak,
        "Cut by `priority`, MW": cut_mw.priority,
        "Starts of `priority`, over no control": runs.starts_per_unit_day.eval("priority / none"),
    }


def stagger(runs):
    def taken_off(metric):
        return runs[metric]["stagger-0"] - runs[metric]["stagger-60"]

    return {
        "Fleet's peak that it takes off, points": taken_off("peak_change_pct"),
        "Feeder's peak, likewise": taken_off("import_peak_change_pct"),
        "Saving kept, %": 100 * runs.saving_pct["stagger-60"] / runs.saving_pct["stagger-0"],
    }


def limits(runs):
    """By climate, as the hotter one's units are too many for the feeder."""
    past = 100 * runs.violation_hours / 24
    measures = {
        "Steps past a limit, %": past.standard,
        "The same when grid-aware": past.aware,
        "Saving kept, %": 100 * runs.saving_pct.aware / runs.saving_pct.standard,
        "Deviation added, °C": runs.deviation_rms_c.eval("aware - standard"),
    }
    climates = runs.index.unique("climate")
    return {f"{k}: {c}": values.loc[[c]] for c in climates for k, values in measures.items()}


def winter(runs):
    loading = runs.trafo_loading_max_pct
    return {
        f"Loading added by a setback of {c} °C, points": loading[f"setback-{c}"] - loading.none
        for c in (2, 1)
    }


def delay():
    """The ready scenario's setback, in its own weather and in a milder and a colder one."""
    usual_c, found = np.array(tcl_cosim.Scenario.load("winter-peak").weather.daily), {}
    climates = {f"{by:+} °C": {"weather.daily": (usual_c + by).tolist()} for by in (0, 6, -6)}
    for minutes in (0, 30, 60):
        waiting = {f"{minutes} minutes": {"ensemble.homes.backup_delay_minutes": minutes}}
        runs = all_runs("delay", climates, waiting)
        added = runs.trafo_loading_max_pct.eval("setback - none")
        found |= {f"{minutes} minutes, {c}: loading added": added.loc[[c]] for c in climates}
        found[f"{minutes} minutes: discomfort, K·h"] = runs.discomfort_kh.setback
    return found


def surprises(runs):
    titles = {
        "overrides_pct": "Overrides",
        "saving_pct": "Saving",
        "violation_hours": "Hours past a limit",
        "deviation_rms_c": "Deviation",
    }
    return {
        f"{title}, `robust` less `standard`": runs[metric].eval("robust - standard")
        for metric, title in titles.items()
    }


def show(measures):
    row("Measure", "Range of all runs", "Of the means over seeds", "Above 0", "Lowest", "Highest")
    for title, values in measures.items():
        values = values.stack() if isinstance(values, pd.DataFrame) else values
        values = values.astype(float)
        means = values.groupby(CASE[:2]).mean()
        ranges = (f"{part.min():.3g} to {part.max():.3g}" for part in (values, means))
        extremes = (", ".join(case) for case in (means.idxmin(), means.idxmax()))
        row(title, *ranges, f"{(values > 0).sum()} of {len(values)}", *extremes)


def caution():
    counts = {count: {"ensemble.homes.samples": count} for count in (10, 30, 100, 300, 3000)}
    runs = all_runs("caution", counts, {"ready": {}})
    saving, discomfort = runs.saving_pct, runs.discomfort_kh
    measures = {
        "Saving at one γ, of `standard`'s": 100 * saving.robust / saving.standard,
        "At equal deviation": 100 * saving["robust-rms"] / saving["standard-rms"],
        "Discomfort there": 100 * discomfort["robust-rms"] / discomfort["standard-rms"],
    }
    row("`samples`", *measures)
    for count in counts:
        spreads = (values[count].agg(["mean", "min", "max"]) for values in measures.values())
        row(count, *("{:.0f}% ({:.0f} to {:.0f})".format(*spread) for spread in spreads))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--samples", type=Path)
    given = parser.parse_args()
    summers, prices = real_inputs(given.samples.absolute()) if given.samples else (SUMMERS, PRICES)
    for study in given.studies or STUDIES:
        print(f"\n{study}")
        if study == "caution":
            caution()
        elif study == "delay":
            show(delay())
        elif study == "winter":
            show(winter(all_runs(study, WINTERS, PRICES)))
        else:
            show(globals()[study](all_runs(study, summers, prices)))
