"""Fitted houses against OCHRE's traces, on days and events that the fit never saw.

Give the folder of the traces. Each of the `CASES` has three runs of 14 days, named CASE_RUN.csv:
`fixed`, and `events_a` and `events_b` with changes of setpoint. Their columns are `time`,
`t_amb_c`, `ghi_w_m2`, `setpoint_c`, `t_indoor_c` and `hvac_kw`, every 5 minutes. The one run
denver_autumn_variable.csv has `heating_kw` and `cooling_kw` in place of `hvac_kw`, and no setpoint.

Fits see days 2 to 7 of all three runs. The house then follows its own thermostat on days 8 to 13.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import ALIKE, row

import tcl_cosim

CASES = {"phoenix": "16:00", "houston": "16:00", "denver_heat": "06:00"}
CASES |= {"houston_variable": "16:00", "denver_heat_variable": "06:00"}
TEST_EVENTS = {"events_a": (9, 12), "events_b": (8, 10, 13)}
DAY = 288
UNITS = 400


def simulate(trace, house, day, event):
    """Hourly kW of a mean house on `day`, left alone and under the test event."""
    setback = {"kind": "setback", "start": event, "precool_hours": 3}
    start = pd.read_csv(trace).time[day * DAY]
    scenario = {
        "time": {"start": start, "step_minutes": 5},
        "grid": {"source": "cigre-mv"},
        "weather": {"file": trace, "column": "t_amb_c"},
        "price": 50,
        "ensemble": [{**house, **ALIKE, "units": UNITS, "parameter_spread": 0, "warmup_hours": 48}],
        "policy": [{"kind": "none"}, setback],
    }
    p_mw = tcl_cosim.run(tcl_cosim.Scenario.from_dict(scenario)).timeseries.p_mw.to_numpy()
    return p_mw.reshape(2, 24, 12).mean(axis=2) * 1000 / UNITS


def missed(ours_kwh, theirs_kwh):
    return f"{ours_kwh / theirs_kwh - 1:+.0%}, {ours_kwh - theirs_kwh:+.2f} kWh"


def errors(folder, case, house):
    """The mean error in daily energy; the errors in the shed, the rebound and the peak's hour."""
    runs = {run: pd.read_csv(folder / f"{case}_{run}.csv") for run in ("fixed", *TEST_EVENTS)}
    theirs = {run: t.hvac_kw.to_numpy().reshape(-1, 24, 12).mean(axis=2) for run, t in runs.items()}
    days = range(8, 14)
    ours = {day: simulate(folder / f"{case}_fixed.csv", house, day, CASES[case]) for day in days}
    energy = np.mean([abs(ours[day][0].sum() / theirs["fixed"][day].sum() - 1) for day in days])
    events = [(run, day) for run, held in TEST_EVENTS.items() for day in held]
    our_change = np.mean([ours[day][1] - ours[day][0] for _, day in events], axis=0)
    their_change = np.mean([theirs[run][day] - theirs["fixed"][day] for run, day in events], axis=0)
    hour = int(CASES[case][:2])
    shed = missed(-our_change[hour : hour + 3].sum(), -their_change[hour : hour + 3].sum())
    rebound = missed(our_change[hour + 3 : hour + 6].sum(), their_change[hour + 3 : hour + 6].sum())
    late = (
        np.mean([ours[d][0] for d in days], axis=0).argmax() - theirs["fixed"][8:].mean(0).argmax()
    )
    return energy, shed, rebound, late


def fitted(folder, case, runs=("fixed", *TEST_EVENTS), **keys):
    """From days 2 to 7."""
    with tempfile.TemporaryDirectory() as cut:
        for run in runs:
            trace = pd.read_csv(folder / f"{case}_{run}.csv")
            trace[2 * DAY : 8 * DAY].to_csv(Path(cut, f"{run}.csv"), index=False)
        return tcl_cosim.fit(sorted(Path(cut).iterdir()), **keys).keys


def autumn(path):
    """Fitted to days 2 to 7, and run through all fourteen. Each mode goes by the indoor air."""
    trace = pd.read_csv(path)
    with tempfile.TemporaryDirectory() as cut:
        trace[2 * DAY : 8 * DAY].to_csv(seen := Path(cut, "autumn.csv"), index=False)
        houses = {"Fitted to days 2 to 7": tcl_cosim.fit(seen).keys}
    houses["Fitted to all days"] = tcl_cosim.fit(path).keys
    for name, house in houses.items():
        scenario = {
            "time": {"start": trace.time[0], "hours": len(trace) / 12, "step_minutes": 5},
            "grid": {"source": "cigre-mv"},
            "weather": {"file": path, "column": "t_amb_c"},
            "price": 50,
            "ensemble": [{**house, "units": UNITS, "parameter_spread": 0}],
            "policy": [{"kind": "none"}],
        }
        ours = tcl_cosim.run(tcl_cosim.Scenario.from_dict(scenario)).timeseries[2 * DAY :]
        theirs, kwh = trace[2 * DAY :], ours.p_mw * 1000 / UNITS / 12
        heats = ours.t_indoor_mean_c < 22.5
        cooling_kw = theirs.cooling_kw[theirs.t_indoor_c > 22.5]  # without its crankcase heater
        row(
            "autumn",
            name,
            f"heating {missed(kwh[heats].sum(), theirs.heating_kw.sum() / 12)}",
            f"cooling {missed(kwh[~heats].sum(), cooling_kw.sum() / 12)}",
            f"air {np.sqrt(((ours.t_indoor_mean_c - theirs.t_indoor_c) ** 2).mean()):.2f} °C RMS",
        )


def main(folder):
    row("Case", "House", "Daily energy", "Shed", "Rebound", "Peak's hour")
    for case in (case for case in CASES if case.endswith("variable")):
        preset = {"house": "detached-inverter", "design_c": -8.3}
        for name, house in {"Fitted": fitted(folder, case), "Preset": preset}.items():
            energy, shed, rebound, late = errors(folder, case, house)
            row(case, name, f"{energy:.1%}", shed, rebound, f"{late:+d}")
    autumn(folder / "denver_autumn_variable.csv")
    for case in (case for case in CASES if not case.endswith("variable")):
        houses = {
            "Fitted": fitted(folder, case),
            "Fitted with one node": fitted(folder, case, nodes=1),
            "Fitted to `events_a` alone": fitted(folder, case, ["events_a"]),
            "Fitted to `events_b` alone": fitted(folder, case, ["events_b"]),
            "Fitted with no event": fitted(folder, case, ["fixed"]),
            "`one-node`, not fitted": {"house": "one-node", "setpoint_c": 24.3}
            if case != "denver_heat"
            else None,
            "Preset": {
                "phoenix": {"house": "detached", "design_c": 43, "setpoint_c": 24.3},
                "houston": {"house": "detached", "design_c": 35, "setpoint_c": 24.3},
                "denver_heat": {
                    "house": "detached-heat-pump",
                    "design_c": -8.3,
                    "setpoint_c": 20.7,
                },
            }[case],
        }
        for name, house in houses.items():
            if house is None:
                continue
            energy, shed, rebound, late = errors(folder, case, house)
            row(case, name, f"{energy:.1%}", shed, rebound, f"{late:+d}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
