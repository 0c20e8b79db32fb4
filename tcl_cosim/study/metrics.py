"""A run's row of the summary. docs/results.md defines each column."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..policies.realised import cvar
from .outcome import Outcome
from .prepare import Study
from .tally import highest, mean_of_known


def summarise(study: Study, outcome: Outcome, uncontrolled_mw: Array) -> dict[str, Any]:
    tally, step_h = outcome.tally, study.step_s / 3600
    price = study.forecasts["price"].signal.sample(0, study.step_s, study.steps)
    p_mw, units = tally["p_mw"].sum(axis=1), np.array([member.units for member in study.members])
    cost, usual_cost = price @ p_mw * step_h, price @ uncontrolled_mw * step_h
    error_mw = np.sqrt(np.mean((p_mw - tally["p_planned_mw"].sum(axis=1)) ** 2))
    past = tally.past_limits
    starts = tally["starts"].sum(axis=0) / units * 24 / (study.steps * step_h)
    # Ensembles differ independently. Shorter lists of observations repeat.
    count = max(map(len, outcome.fresh_costs))
    fresh_costs = np.sum([np.resize(costs, count) for costs in outcome.fresh_costs], axis=0)
    row = {
        "policy": outcome.name,
        "energy_mwh": p_mw.sum() * step_h,
        "energy_cost": cost,
        "objective": outcome.objective,
        "peak_mw": p_mw.max(),
        "vm_min_pu": -highest(-tally["vm_min_pu"]),
        "vm_max_pu": highest(tally["vm_max_pu"]),
        "voltage_violation_hours": tally["voltage_violation"].sum() * step_h,
        "line_loading_max_pct": highest(tally["line_loading_max_pct"]),
        "trafo_loading_max_pct": highest(tally["trafo_loading_max_pct"]),
        "overload_hours": tally["overload"].sum() * step_h if study.feeder.rated.any() else np.nan,
        "losses_mwh": tally["losses_mw"].sum() * step_h,
        "discomfort_kh": mean_of_known(tally["discomfort_k"].sum(axis=0), units) * step_h,
        "starts_per_unit_day": mean_of_known(starts, units),
        "plan_error_pct": 100 * error_mw / outcome.rated_mw,
        "failed_steps": (~tally["converged"]).sum(),
        "realised_cost": fresh_costs.mean(),
        "realised_cost_cvar": cvar(fresh_costs),
        "within_limits": not past.any(),
        "violation_hours": past.sum() * step_h,
        "saving_pct": _percent(usual_cost - cost, usual_cost),
        "peak_change_pct": _percent(p_mw.max() - uncontrolled_mw.max(), uncontrolled_mw.max()),
        "rebound_mw": max((p_mw - uncontrolled_mw).max(), 0.0),
        "import_peak_mw": highest(tally["import_mw"]),
        "ramp_max_mw_per_min": highest(np.abs(np.diff(tally["import_mw"]))) / (60 * step_h),
        **tally.verdicts(),
    }
    return {name: np.asarray(value).item() for name, value in row.items()}


def _percent(change: float, base: float) -> float:
    return 100 * change / abs(base) if base else np.nan
