"""What was expected at the start of an uncertain study."""

import numpy as np

from ...basics.arrays import Array
from ...dispatch.stored_heat import saving_pct
from ..policy_run import PolicyRun
from ..study import Study

FORECAST_COLUMNS = {
    "weather": "t_amb_forecast_c",
    "price": "price_forecast_per_mwh",
    "sun": "sun_forecast_w_m2",
    "load_profile": "base_load_forecast_mw",
    "sgen_profile": "sgen_forecast_mw",
}


def foreseen_columns(study: Study, run: PolicyRun) -> dict[str, Array]:
    """Each forecast, any truth that the time series lacks, and the power that they promised."""
    columns = {} if run.expected_mw is None else {"p_expected_mw": run.expected_mw}
    for name, outlook in study.forecasts.outlooks.items():
        columns[FORECAST_COLUMNS[name]] = outlook.told.sample(0, study.step_s, study.steps)
    if "load_profile" in study.forecasts.outlooks:
        name = FORECAST_COLUMNS["load_profile"]
        columns[name] = columns[name] - run.series["in_load"]
    if "sun" in study.forecasts.outlooks:
        columns["sun_w_m2"] = study.sampled("sun")
    if "sgen_profile" in study.forecasts.outlooks:
        columns["sgen_mw"] = run.series["sgen"]
    return columns


def planned_saving_pct(run: PolicyRun, usual_bills: Array | None) -> float:
    """The saving had the forecasts come true, against no control under the same forecasts."""
    if run.expected_bills is None or usual_bills is None:
        return np.nan
    return saving_pct(run.expected_bills, usual_bills)
