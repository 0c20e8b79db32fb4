"""How closely units follow their plan, how well grid-aware plans keep limits, and what fits."""

import pandas as pd
from common import TWO_ENSEMBLES, row

import tcl_cosim


def delivery():
    row("Units", "RMS error, of rated power", "Error in daily energy")
    for units in (1000, 20_000):
        values = {"ensemble.homes.units": units, "ensemble.homes.buses": [0]}
        results = tcl_cosim.run(tcl_cosim.Scenario.load("summer-peak").replace(values))
        errors = results.summary.plan_error_pct
        energy = results.timeseries.groupby("policy")[["p_mw", "p_planned_mw"]].sum()
        worst = (energy.p_mw / energy.p_planned_mw - 1).abs().max()
        row(f"{units:,}", f"{errors.min():.1f} to {errors.max():.1f}%", f"up to {worst:.2%}")


def grid_aware():
    row("Case", "Steps in violation, off", "On", "Saving, off", "On", "Kept")
    policies = ["standard", "standard-aware"]
    ready = tcl_cosim.Scenario.load("grid-aware")
    aware = {"kind": "standard", "name": policies[1], "grid_aware": True}
    cases = {
        "grid-aware": ready,
        "two ensembles on IEEE 33": ready.replace(TWO_ENSEMBLES),
        "lv-street": tcl_cosim.Scenario.load("lv-street").replace(
            {"policy": [{"kind": "standard"}, aware], "control.gamma": 0.001}
        ),
    }
    for name, scenario in cases.items():
        runs = [tcl_cosim.run(scenario, policies=policies, seed=seed).summary for seed in range(20)]
        means = pd.concat(runs).groupby("policy").mean(numeric_only=True).loc[policies]
        off, on = means.saving_pct
        shares = (f"{hours / scenario.time.hours:.2%}" for hours in means.violation_hours)
        row(name, *shares, f"{off:.2f}%", f"{on:.2f}%", f"{on / off:.0%}")


def hosting_by_phase():
    row("Power flow", "Capacity", "Seeds", "Commonest limit")
    street = tcl_cosim.Scenario.load("lv-street").replace({"policy": [{"kind": "none"}]})
    cases = {
        "Balanced": {"grid.phases": 1},
        "Even phases": {"ensemble.homes.phase": "even"},
        "Random phases": {},
    }
    for name, values in cases.items():
        found = tcl_cosim.hosting(street.replace(values))
        units, binding = found.seeds.units, found.seeds.violation + " of a " + found.seeds.element
        spread = f"{units.min()} to {units.max()}, median {units.median():g}"
        row(name, str(found.summary.units[0]), spread, binding.mode()[0])


if __name__ == "__main__":
    delivery()
    grid_aware()
    hosting_by_phase()
