"""A run's row of the summary. docs/results.md defines each column."""

from typing import Any

import numpy as np

from ...arrays import Array, highest, mean_of_known, percent
from ...policies.realised import cvar
from ..policy_run import PolicyRun
from ..study import Study
from .foresight import planned_saving_pct


def summarise(
    study: Study, run: PolicyRun, uncontrolled_mw: Array, usually_mw: Array | None
) -> dict[str, Any]:
    """The power with no control is `uncontrolled_mw`, and was expected to be `usually_mw`."""
    series, step_h = run.series, study.step_s / 3600
    price = study.sampled("price")
    p_mw, units = series["p_mw"].sum(axis=1), np.array([member.units for member in study.members])
    cost, usual_cost = price @ p_mw * step_h, price @ uncontrolled_mw * step_h
    error_mw = np.sqrt(np.mean((p_mw - series["p_planned_mw"].sum(axis=1)) ** 2))
    past = series.past_limits
    starts = series["starts"].sum(axis=0) / units * 24 / (study.steps * step_h)
    # Ensembles differ independently. Shorter lists of observations repeat.
    count = max(map(len, run.fresh_costs))
    fresh_costs = np.sum([np.resize(costs, count) for costs in run.fresh_costs], axis=0)
    row = {
        "policy": run.name,
        "energy_mwh": p_mw.sum() * step_h,
        "energy_cost": cost,
        "objective": run.objective,
        "peak_mw": p_mw.max(),
        "vm_min_pu": -highest(-series["vm_min_pu"]),
        "vm_max_pu": highest(series["vm_max_pu"]),
        "voltage_violation_hours": series["voltage_violation"].sum() * step_h,
        "line_loading_max_pct": highest(series["line_loading_max_pct"]),
        "trafo_loading_max_pct": highest(series["trafo_loading_max_pct"]),
        "overload_hours": series["overload"].sum() * step_h
        if study.limits.judges_loading
        else np.nan,
        "losses_mwh": series["losses_mw"].sum() * step_h,
        "discomfort_kh": mean_of_known(series["discomfort_k"].sum(axis=0), units) * step_h,
        "starts_per_unit_day": mean_of_known(starts, units),
        "plan_error_pct": 100 * error_mw / run.rated_mw,
        "failed_steps": (~series["converged"]).sum(),
        "realised_cost": fresh_costs.mean(),
        "realised_cost_cvar": cvar(fresh_costs),
        "within_limits": not past.any(),
        "violation_hours": past.sum() * step_h,
        "saving_pct": percent(usual_cost - cost, usual_cost),
        "peak_change_pct": percent(p_mw.max() - uncontrolled_mw.max(), uncontrolled_mw.max()),
        "rebound_mw": max((p_mw - uncontrolled_mw).max(), 0.0),
        "import_peak_mw": highest(series["import_mw"]),
        "ramp_max_mw_per_min": highest(np.abs(np.diff(series["import_mw"]))) / (60 * step_h),
        **series.verdicts(),
        "gamma": run.gamma,
        "saving_shift_pct": percent(_shifted(price, p_mw, uncontrolled_mw) * step_h, usual_cost),
        "peak_hourly_mw": highest_hour(p_mw, step_h),
        "trafo_hot_spot_c": highest(series["trafo_hot_spot_c"]),
        "trafo_life_lost_hours": highest(series.life_lost_hours),
        "tap_operations": series["tap_operations"].sum(),
        "unbalance_max_pct": highest(series["unbalance_max_pct"]),
        "strength": run.strength,
        "overrides_pct": 100 * mean_of_known(run.overrode, units),
        "saving_planned_pct": planned_saving_pct(study, run, usually_mw),
    }
    return {name: np.asarray(value).item() for name, value in row.items()}


def _shifted(price: Array, p_mw: Array, usual_mw: Array) -> float:
    """What the same energy would have cost more, had it been drawn at the usual times."""
    above = price - price[0]  # so that a flat price leaves no rounding
    return float(above @ (p_mw.sum() / (usual_mw.sum() or np.nan) * usual_mw - p_mw))


def highest_hour(p_mw: Array, step_h: float) -> float:
    """The highest mean over any 60 minutes. Such an hour starts or ends where a step does."""
    edges_h, energy_mwh = np.arange(len(p_mw) + 1) * step_h, np.append(0, p_mw.cumsum()) * step_h
    starts_h = np.append(edges_h, edges_h - 1)
    starts_h = starts_h[(starts_h > -1e-9) & (starts_h + 1 < edges_h[-1] + 1e-9)]
    before, after = np.interp([starts_h, starts_h + 1], edges_h, energy_mwh)
    return float(highest(after - before))
