"""A run's row of the summary, and each ensemble's. docs/results.md defines each column."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array, highest, mean_of_known, percent
from ...common.clock import DAY_S
from ...control.dispatch.stored_heat import saving_pct
from ...control.policies.planning import cvar
from ...fleet.devices.device import beyond_c, worst_c
from ..policy_run import PolicyRun
from ..study import Study
from .impacts import kw_per_home
from .violations import Violations

_OF_ANY_DEVICE = "overrides_pct", "starts_per_unit_day"


def comfort_by_ensemble(study: Study, run: PolicyRun) -> dict[str, Array]:
    """Means over each ensemble's enrolled homes. NaN where there are none."""
    series, step_h = run.series, study.step_s / 3600
    homes = np.where(study.enrolled > 0, study.enrolled, np.nan)
    means = {
        "discomfort_kh": series["discomfort_k"].sum(axis=0) * step_h,
        "overconditioning_kh": series["overconditioning_k"].sum(axis=0) * step_h,
        "deviation_k2": series["deviation_k2"].mean(axis=0),
        "overrides_pct": 100 * run.each("overrode"),
        "starts_per_unit_day": series["starts"].sum(axis=0) / homes * 24 / (study.steps * step_h),
    }
    return {name: np.where(study.enrolled > 0, mean, np.nan) for name, mean in means.items()}


def worst_by_ensemble(study: Study, t_indoor_c: Array) -> Array:
    """Each ensemble's worst indoor temperature, from `(steps, ensembles)`."""
    each_c = [
        worst_c(m.keys, steps_c) for m, steps_c in zip(study.members, t_indoor_c.T, strict=True)
    ]
    return np.where(study.enrolled > 0, each_c, np.nan)


def _worst_deviation_c(study: Study, run: PolicyRun) -> Array:
    """For each ensemble, the furthest that an enrolled home ever got past its own setpoint."""
    worst_c = np.maximum(run.series["deviation_worst_c"].max(axis=0), 0)
    return np.where(study.enrolled > 0, worst_c, np.nan)


def _judged(study: Study, by_ensemble: Array) -> Array:
    """NaN for the ensembles that have no weight in the study's comfort."""
    return np.where(study.comfort_weights > 0, by_ensemble, np.nan)


def _cold_draw_pct(study: Study, run: PolicyRun, axis: int | None = None) -> Any:
    """Of the enrolled homes' hot water, the share that came too cold. NaN if they drew none."""
    cold, drawn = (
        np.nansum(run.series[name] * (study.enrolled > 0), axis=axis)
        for name in ("too_cold_kw", "hot_water_kw")
    )
    return 100 * cold / np.where(drawn > 0, drawn, np.nan)


def bills_by_ensemble(study: Study, enrolled_mw: Array, next_days: Array) -> Array:
    """`(ensembles, 2)`: the enrolled homes' bill for the run, and for the days after it."""
    bills = study.sampled("price") @ enrolled_mw * study.step_s / 3600
    return np.column_stack([bills, next_days[:, 1]])


def ensemble_summary(
    study: Study, run: PolicyRun, usual_mw: Array, usual_next_days: Array
) -> pd.DataFrame:
    """A row for each ensemble.

    With no control, the enrolled homes draw `usual_mw`, which is `(steps, ensembles)`.
    """
    series, step_h = run.series, study.step_s / 3600
    bills = bills_by_ensemble(study, series["p_enrolled_mw"], run.each("next_days"))
    usual_bills = bills_by_ensemble(study, usual_mw, usual_next_days)
    comfort = comfort_by_ensemble(study, run)
    return pd.DataFrame(
        {
            "ensemble": [member.name for member in study.members],
            "units": [member.units for member in study.members],
            "enrolled": study.enrolled,
            "energy_mwh": series["p_mw"].sum(axis=0) * step_h,
            "enrolled_energy_mwh": series["p_enrolled_mw"].sum(axis=0) * step_h,
            "energy_cost": bills[:, 0],
            "saving_pct": list(map(saving_pct, bills, usual_bills)),
            "deviation_rms_c": np.sqrt(comfort.pop("deviation_k2")),
            "t_indoor_worst_c": worst_by_ensemble(study, series["t_indoor_worst_c"]),
            **comfort,
            "deviation_worst_c": _worst_deviation_c(study, run),
            "radius": run.each("radius"),
            "cold_draw_pct": _cold_draw_pct(study, run, axis=0),
        }
    )


_NIGHT_ENDS_S = 6 * 3600


@dataclass(frozen=True)
class Baseline:
    """What the same fleet does with no control.

    `enrolled_mw` is `(steps, ensembles)`, and `next_days` has each ensemble's, as its `Account`
    does. A recorded World does not know the feeder's `violations`.
    """

    p_mw: Array
    enrolled_mw: Array
    expected_bills: Array | None
    next_days: Array
    import_peak_mw: float = np.nan
    violations: Violations | None = None
    lost_supply: Violations | None = None

    @classmethod
    def of(cls, run: PolicyRun) -> "Baseline":
        peak_mw = float(highest(run.series["import_mw"]))
        p_mw, later = run.series["p_mw"].sum(axis=1), run.each("next_days")
        enrolled_mw = run.series["p_enrolled_mw"]
        return cls(
            p_mw,
            enrolled_mw,
            run.expected_bills,
            later,
            peak_mw,
            run.series.violations,
            run.series.lost_supply,
        )


def summarise(study: Study, run: PolicyRun, baseline: Baseline) -> dict[str, Any]:
    uncontrolled_mw, import_peak_mw = baseline.p_mw, float(highest(run.series["import_mw"]))
    series, step_h = run.series, study.step_s / 3600
    price = study.sampled("price")
    p_mw, enrolled = series["p_mw"].sum(axis=1), study.enrolled
    billed_mw, usual_mw = series["p_enrolled_mw"].sum(axis=1), baseline.enrolled_mw.sum(axis=1)
    cost, usual_cost = price @ billed_mw * step_h, price @ usual_mw * step_h
    errors_mw2 = (p_mw - series["p_planned_mw"].sum(axis=1)) ** 2
    error_mw = np.sqrt(mean_of_known(errors_mw2, np.ones(study.steps)))
    comfort = {
        name: mean_of_known(values, enrolled if name in _OF_ANY_DEVICE else study.comfort_weights)
        for name, values in comfort_by_ensemble(study, run).items()
    }
    past = series.past_limits | series["supply_lost"]
    # Ensembles differ independently. Shorter lists of observations repeat.
    count = max(len(account.fresh_costs) for account in run.accounts)
    fresh_costs = np.sum(
        [np.resize(account.fresh_costs, count) for account in run.accounts], axis=0
    )
    postponed_mwh, postponed_cost = _postponed(run, baseline)
    # What the energy would have cost more at the usual mean price, with all that was postponed.
    whole_mwh = billed_mw.sum() * step_h + np.nan_to_num(postponed_mwh)
    usual_price = usual_cost / (usual_mw.sum() * step_h or np.nan)
    shifted = whole_mwh * usual_price - cost - np.nan_to_num(postponed_cost)
    row = {
        "policy": run.name,
        "energy_mwh": p_mw.sum() * step_h,
        "energy_cost": cost,
        "objective": run.each("objective").sum(),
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
        "discomfort_kh": comfort["discomfort_kh"],
        "starts_per_unit_day": comfort["starts_per_unit_day"],
        "plan_error_pct": 100 * error_mw / run.each("rated_mw").sum(),
        "failed_steps": (~series["converged"]).sum(),
        "realised_cost": fresh_costs.mean(),
        "realised_cost_cvar": cvar(fresh_costs),
        "within_limits": not past.any(),
        "violation_hours": past.sum() * step_h,
        "saving_pct": saving_pct(np.array([cost, postponed_cost]), np.array([usual_cost, 0])),
        "peak_change_pct": percent(p_mw.max() - uncontrolled_mw.max(), uncontrolled_mw.max()),
        "rebound_mw": max((p_mw - uncontrolled_mw).max(), 0.0),
        "import_peak_mw": import_peak_mw,
        "ramp_max_mw_per_min": highest(np.abs(np.diff(series["import_mw"]))) / (60 * step_h),
        **series.verdicts(),
        "gamma": _common(run.each("gamma"), np.nan),
        "saving_shift_pct": round(percent(shifted, usual_cost), 10) + 0.0,
        "peak_hourly_mw": highest_hour(p_mw, step_h),
        "trafo_hot_spot_c": highest(series["trafo_hot_spot_c"]),
        "trafo_life_lost_hours": series.most_life_lost_hours,
        "tap_operations": series["tap_operations"].sum(),
        "unbalance_max_pct": highest(series["unbalance_max_pct"]),
        "strength": _common(strength := run.each("strength"), mean_of_known(strength, enrolled)),
        "overrides_pct": comfort["overrides_pct"],
        "saving_planned_pct": _planned_saving_pct(run, baseline.expected_bills),
        "deviation_rms_c": np.sqrt(comfort["deviation_k2"]),
        "overconditioning_kh": comfort["overconditioning_kh"],
        "t_indoor_worst_c": _worst_indoors_c(study, series["t_indoor_worst_c"]),
        "saving_stored_pct": percent(postponed_cost, usual_cost),
        "rebound_after_mw": rebound_after(p_mw - uncontrolled_mw, _wall_s(study)),
        "import_peak_change_pct": percent(
            import_peak_mw - baseline.import_peak_mw, baseline.import_peak_mw
        ),
        "tracking_error_pct": _tracking_error_pct(run),
        "events": len(run.events_s),
        "days_past_limit": len(np.unique(_wall_s(study)[past] // DAY_S)),
        "watched_loading_max_pct": highest(series["watched_loading_pct"]),
        "peak_cut_kw_per_home": kw_per_home(
            baseline.import_peak_mw - import_peak_mw, study.homes_enrolled
        ),
        "postponed_cost": postponed_cost,
        "deviation_worst_c": highest(_judged(study, _worst_deviation_c(study, run))),
        "promise_kept": promise_kept(run.each("objective").sum(), fresh_costs.mean()),
        "radius": _common(radius := run.each("radius"), mean_of_known(radius, enrolled)),
        "cold_draw_pct": _cold_draw_pct(study, run),
        "unserved_home_hours": series["homes_without_supply"].sum() * step_h,
    }
    return {name: np.asarray(value).item() for name, value in row.items()}


def promise_kept(objective: float, realised_cost: float) -> bool | float:
    """Whether the cost is at most the objective, but for rounding. NaN if either is unknown."""
    over = realised_cost - objective
    return np.nan if np.isnan(over) else over <= 1e-9 * abs(objective)


def _common(values: Array, otherwise: Any) -> float:
    """The value that all ensembles have, if they have the same."""
    return values[0] if (values == values[0]).all() else otherwise


def _planned_saving_pct(run: PolicyRun, usual_bills: Array | None) -> float:
    """The saving had the forecasts come true, against no control under the same forecasts."""
    if run.expected_bills is None or usual_bills is None:
        return np.nan
    return saving_pct(run.expected_bills, usual_bills)


def _tracking_error_pct(run: PolicyRun) -> float:
    """√(Σ miss² / Σ rating²), over the ensembles and the intervals that had a target."""
    rated_mw2 = run.series["targeted"].sum(axis=0) @ run.each("rated_mw") ** 2
    return 100 * np.sqrt(run.series["target_miss_mw2"].sum() / (rated_mw2 or np.nan))


def _postponed(run: PolicyRun, baseline: Baseline) -> Array:
    """The energy and the bill that the heat left in the houses adds to the days after the run."""
    more = run.each("next_days") - baseline.next_days
    return np.full(2, np.nan) if np.isnan(more).all() else np.nansum(more, axis=0)


def _worst_indoors_c(study: Study, t_indoor_c: Array) -> float:
    """The worst indoor temperature of all, from `(steps, ensembles)`.

    Where some ensembles cool and some heat, it is that of the side further from its setpoint.
    """
    keys = [member.keys for member in study.members]
    each_c = _judged(study, worst_by_ensemble(study, t_indoor_c))
    beyond = np.array([beyond_c(*pair) for pair in zip(keys, each_c, strict=True)])
    furthest = np.nan_to_num(beyond, nan=-np.inf).argmax()
    middles_c = np.array([k.middle_c for k in keys])
    signs = np.where([k.auto for k in keys], np.sign(each_c - middles_c), [k.sign for k in keys])
    return float(signs[furthest] * highest((signs * each_c)[signs == signs[furthest]]))


def _wall_s(study: Study) -> Array:
    return study.clock.wall_s(np.arange(study.steps) * study.step_s)


def rebound_after(change_mw: Array, wall_s: Array) -> float:
    """The largest rise over no control after the deepest cut, until 06:00 of the next day."""
    cut = change_mw.argmin()
    until_s = (wall_s[cut] // DAY_S + 1) * DAY_S + _NIGHT_ENDS_S
    after_mw = change_mw[cut:][wall_s[cut:] < until_s]
    return float(after_mw.max(initial=0)) if change_mw[cut] < 0 else 0.0


def highest_hour(p_mw: Array, step_h: float) -> float:
    """The highest mean over any 60 minutes. Such an hour starts or ends where a step does."""
    edges_h, energy_mwh = np.arange(len(p_mw) + 1) * step_h, np.append(0, p_mw.cumsum()) * step_h
    starts_h = np.append(edges_h, edges_h - 1)
    starts_h = starts_h[(starts_h > -1e-9) & (starts_h + 1 < edges_h[-1] + 1e-9)]
    before, after = np.interp([starts_h, starts_h + 1], edges_h, energy_mwh)
    return float(highest(after - before))
