"""Each ensemble's own summary. docs/results.md defines its columns."""

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...control.dispatch.stored_heat import saving_pct
from ...fleet.devices.device import worst_c
from ..policy_run import PolicyRun
from ..study import Study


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
    return {name: np.where(study.enrolled > 0, own, np.nan) for name, own in means.items()}


def worst_by_ensemble(study: Study, t_indoor_c: Array) -> Array:
    """From `(steps, ensembles)`."""
    each_c = [worst_c(m.keys, own) for m, own in zip(study.members, t_indoor_c.T, strict=True)]
    return np.where(study.enrolled > 0, each_c, np.nan)


def bills_by_ensemble(study: Study, enrolled_mw: Array, next_days: Array) -> Array:
    """`(ensembles, 2)`: the enrolled homes' bill for the run, and for the days after it."""
    bills = study.sampled("price") @ enrolled_mw * study.step_s / 3600
    return np.column_stack([bills, next_days[:, 1]])


def ensemble_summary(
    study: Study, run: PolicyRun, usual_mw: Array, usual_next_days: Array
) -> pd.DataFrame:
    """With no control, the enrolled homes draw `usual_mw`, `(steps, ensembles)`."""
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
        }
    )
