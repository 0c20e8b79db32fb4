"""Times a deferral study of a Phoenix summer on EPRI's ckt5, with five policies and nine trials.

    python benchmarks/deferral_ckt5.py MASTER TMY3 [--short] [--alike] [--workers N] [--out FOLDER]

MASTER is ckt5's master file, and TMY3 the weather of Phoenix, station 722780. The mild and the hot
year are made from it. --short takes three hot days of year 1, and three trials. It uses only the
public interface, so PYTHONPATH can point it at another version. --alike gives all homes one
setpoint and no setback, to compare with a version in which that is the default.
"""

import argparse
import os
import time
import warnings

import pandas as pd

import tcl_cosim

WARMER_C = -1.0, 0.0, 1.0
LIMIT_PCT = 87.0


def weather_years(tmy3):
    hours = pd.read_csv(tmy3, skiprows=1)
    times = pd.date_range("2023-01-01", periods=len(hours), freq="h")
    t_amb_c, sun = hours["Dry-bulb (C)"].to_numpy(), hours["GHI (W/m^2)"].to_numpy()
    return [
        pd.DataFrame({"temperature (°C)": t_amb_c + more_c, "GHI (W/m²)": sun}, times)
        for more_c in WARMER_C
    ]


def study(master, tmy3, short=False):
    years, homes = weather_years(tmy3), {"name": "homes", "house": "detached", "units": 1000}
    homes |= {"rated_kw": 3.5, "enrolled_share": 0.4, "offline_share": 0.1, "override_rate": 0.1}
    event = {"start": "peak", "hours": 4}
    scenario = {
        "time": {"start": "2023-06-01", "hours": 92 * 24, "step_minutes": 60},
        "grid": {"source": master, "watch": ["mdv_sub_1"], "loading_limit_pct": LIMIT_PCT},
        "weather": {"file": years[1]},
        "price": {"daily": [60] * 15 + [180] * 5 + [60] * 4},
        "ensemble": [homes],
        "control": {"event_above_pct": LIMIT_PCT - 3, "stagger_minutes": 60},
        "policy": [
            {"kind": "none"},
            {"kind": "cycling", **event},
            {"kind": "setback", **event},
            {"kind": "setback", "name": "pre-cooling", "precool_hours": 2, **event},
            {"kind": "priority", "grid_aware": True},
        ],
        "deferral": {"growth_pct": 5, "years": 5, "seeds": 9, "confidence": 0.9},
    }
    scenario["grid"]["load_profile"] = "own"  # the circuit's shapes, in any version
    scenario["deferral"]["weather"] = [{"file": year} for year in years]
    if short:
        scenario["time"] |= {"start": "2023-07-04", "hours": 3 * 24}
        scenario["grid"]["load_scale"] = 1.05
        scenario["deferral"] |= {"years": 0, "seeds": 3, "confidence": 0.75}
    return tcl_cosim.Scenario.from_dict(scenario)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("master")
    parser.add_argument("tmy3")
    parser.add_argument("--short", action="store_true")
    parser.add_argument("--alike", action="store_true")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out")
    given, start = parser.parse_args(), time.perf_counter()
    warnings.simplefilter("ignore")
    scenario = study(given.master, given.tmy3, given.short)
    if given.alike:
        keys = "ensemble.homes.setpoint_sd_c", "ensemble.homes.setback_share"
        scenario = scenario.replace(dict.fromkeys(keys, 0))
    results = tcl_cosim.deferral(scenario, given.out, workers=given.workers)
    print(results.summary[["policy", "year", "enrolled_share", "events"]].to_string(index=False))
    print(f"{time.perf_counter() - start:.0f} s, and {sum(os.times()[:4]):.0f} s of CPU")
