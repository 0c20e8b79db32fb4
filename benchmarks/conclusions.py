"""Tries to reverse each conclusion of docs/conclusions.md, with other feeders, houses and prices.

    python benchmarks/conclusions.py [--samples FOLDER] [--workers N]

Each case has a seed of its own. With `--samples`, publishers' weather and prices in that folder
are added, under the names below. Summaries are kept in results/conclusions, so the script resumes.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common import row

import tcl_cosim

HOURS = np.arange(24)
PAPERS = ["standard", "stochastic", "robust", "hybrid", "moment", "wasserstein"]
CASE = ["feeder", "house", "price"]
ADDED_DEVIATION_C = 0.4

FEEDERS = {  # the scale of each one's own load, and its units
    "cigre-mv": (0.5, {"units": 700}),
    "kerber-suburb": (1, {"share": 0.75}),
    "european-lv": (1, {"share": 1.0}),
}
HOUSES = {  # the ready scenario whose day each meets
    "detached": "summer-peak",
    "detached-inverter": "summer-peak",
    "detached-heat-pump": "winter-peak",
    "european-heat-pump": "winter-peak",
}


def bump(hour, width):
    return np.exp(-(((HOURS - hour) / width) ** 2))


PRICES = {  # from the ready scenario's own
    "ready": lambda ready: ready,
    "250 more": lambda ready: ready + 250,
    "spike": lambda ready: 40 + 1000.0 * (HOURS == 18),
    "tariff": lambda ready: 100 + 200.0 * ((HOURS >= 16) & (HOURS < 21)),
    "cheap midday": lambda ready: 85 - 75 * bump(14, 4) + 45 * bump(21, 1.5),
}


def scenario_of(feeder, house):
    """All lines and transformers are watched, so the highest loading is that nearest the homes."""
    ready, (scale, units) = tcl_cosim.Scenario.load(HOUSES[house]), FEEDERS[feeder]
    grid = {"source": feeder, "load_scale": scale, "watch": ["line:*", "transformer:*"]}
    grid["load_profile"] = ready.grid.load_profile.model_dump(exclude_unset=True)
    values = {"grid": grid, "control": {}, "results.elements": "watched", "sweep": {}}
    return ready.replace(values | {"ensemble": [{"name": "homes", "house": house} | units]})


def made_up_cases():
    for feeder, house, price in product(FEEDERS, HOUSES, PRICES):
        scenario = scenario_of(feeder, house)
        daily = PRICES[price](np.array(scenario.price.daily))
        yield (feeder, house, price), scenario.replace({"price.daily": daily})


def real_cases(folder):
    def price(file, start, **keys):
        return {"price": {"file": str(folder / file), **keys}, "time.start": start}

    climates = {"Phoenix": "phoenix_722780_tmy3.csv", "Houston": "houston_722430_tmy2.epw"}
    prices = {
        "New York": price("nyiso_20170720damlbmp_zone.csv", "2017-07-20", where={"Name": "N.Y.C."}),
        "Germany": price("smard_2024_hourly.csv", "2024-07-15", column="Deutschland/Luxemburg"),
        "Spain": price("entsoe_ES_2024.csv", "2024-07-15")
        | {"time.timezone": "Europe/Madrid", "weather.timezone": "UTC+02:00"},
    }
    for feeder, (climate, market) in zip([*FEEDERS] * 2, product(climates, prices), strict=True):
        weather = {"weather": {"file": str(folder / climates[climate])}, "sun": None}
        scenario = scenario_of(feeder, "detached").replace(weather).replace(prices[market])
        yield (feeder, "detached", f"{market} in {climate}"), scenario


def policy(kind, name=None, stagger_minutes=60, **keys):
    return {"kind": kind, "name": name or kind, "stagger_minutes": stagger_minutes, **keys}


def policies_of(usual, all_six):
    """`usual` is the row of no control."""
    target = {"target_deviation_c": float(np.hypot(usual.deviation_rms_c, ADDED_DEVIATION_C))}
    return [
        policy("none"),
        *(policy(kind, **target) for kind in (PAPERS if all_six else ["standard", "robust"])),
        policy("standard", "at-once", 0),
        policy("standard", "staggered"),
        policy("standard", "aware", grid_aware=True),
        policy("setback", "setback-at-once", 0),
        policy("setback"),
    ]


def summary_of(case, scenario, seed):
    """The feeder's limit is its highest loading with no control."""
    path = Path("results/conclusions", "_".join(case) + ".csv")
    if not path.exists():
        warnings.simplefilter("ignore", tcl_cosim.TclCosimWarning)
        scenario = scenario.replace({"seed": seed, "policy": [{"kind": "none"}]})
        usual = tcl_cosim.run(scenario, workers=1).summary.iloc[0]
        values = {"grid.loading_limit_pct": usual.watched_loading_max_pct}
        values["policy"] = policies_of(usual, all_six=seed % 4 == 1)
        path.parent.mkdir(parents=True, exist_ok=True)
        tcl_cosim.run(scenario.replace(values), workers=1).summary.to_csv(path, index=False)
    return pd.read_csv(path).assign(**dict(zip(CASE, case, strict=True)))


def measures(runs):
    saving, loading = runs.saving_pct, runs.watched_loading_max_pct
    added = 100 * (loading.div(loading.none, axis=0) - 1)
    six = saving[PAPERS].dropna()
    return {
        "Saving of `standard`, %": saving.standard,
        "The best of the six, less `standard`, points": six.max(axis=1) - six.standard,
        "`robust` less `standard`, points": saving.robust - saving.standard,
        "Its discomfort less `standard`'s, K·h": runs.discomfort_kh.eval("robust - standard"),
        "Highest loading under `standard`, % over no control": added.standard,
        "At the default γ, with no stagger": added["at-once"],
        "With an hour's stagger": added.staggered,
        "No stagger less an hour's": added["at-once"] - added.staggered,
        "Saving, no stagger less an hour's, points": saving["at-once"] - saving.staggered,
        "Grid-aware: highest loading, % over no control": added.aware,
        "Its saving, less that of the plain policy, points": saving.aware - saving.staggered,
        "Setback: highest loading, % over no control": added["setback-at-once"],
        "The same with an hour's stagger": added.setback,
    }


def show(runs):
    row("Measure", *(f"`{house}`" for house in HOUSES), "Above 0")
    for title, values in measures(runs).items():
        by_house = values.astype(float).groupby("house").agg(["min", "max"]).loc[[*HOUSES]]
        ranges = (f"{low:.1f} to {high:.1f}" for low, high in by_house.to_numpy())
        row(title, *ranges, f"{(values > 0).sum()} of {len(values)}")
    for price, saving in runs.saving_pct.standard.groupby("price"):
        row(f"Saving of `standard`: {price}", f"{saving.min():.1f} to {saving.max():.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--samples", type=Path)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    cases = [*made_up_cases(), *(real_cases(given.samples.absolute()) if given.samples else ())]
    with ProcessPoolExecutor(given.workers) as pool:
        seeds = range(1, len(cases) + 1)
        summaries = pd.concat(pool.map(summary_of, *zip(*cases, strict=True), seeds))
    show(summaries.pivot(index=CASE, columns="policy"))
