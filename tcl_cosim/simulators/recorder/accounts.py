"""A recorded World's row of the summary, from the accounts that its ensembles close."""

from typing import Any

import numpy as np
import pandas as pd

from ...basics.arrays import Array, percent
from ...control.keys import Control
from ...study.metrics.summary import Baseline, summarise
from ...study.metrics.time_series import TimeSeries
from ...study.policy_run import PolicyRun, mean_strength
from ...study.remarks import failed_steps, missed_caps, unmet_limits
from ...study.study import Study
from ..messages import Message, unpacked


def closed(
    study: Study, series: TimeSeries, accounts: list[Message], policies: list[Message]
) -> PolicyRun:
    """`accounts` and the tables of `policies` have an entry for each ensemble."""
    name = study.policies[0].name
    remarks = failed_steps(study, series) + missed_caps(study, series)
    for own, table in zip(accounts, policies, strict=True):
        if own["unmet"] is not None:
            keys = {k: table[k] for k in ("violation_chance", "stagger_minutes") if k in table}
            remarks += unmet_limits(study, series, own["unmet"], Control(**keys))
    if not (alike := all(table == policies[0] for table in policies)):
        remarks.append("Its ensembles follow different policies. The assumptions show the first's.")
    remarks = [f"Policy '{name}': {remark}" for remark in remarks]
    return PolicyRun(
        name=name,
        gamma=_common(accounts, "gamma"),
        strength=mean_strength([own["strength"] for own in accounts], study) if alike else np.nan,
        series=series,
        rated_mw=sum(own["rated_mw"] for own in accounts),
        objective=sum(own["objective"] for own in accounts),
        fresh_costs=[unpacked(own["fresh_costs"]) for own in accounts],
        remarks=list(dict.fromkeys(remarks)),
        expected_mw=_expected_mw(accounts, "expected_mw", series["p_mw"].T),
        overrode=np.array([own["overrode"] for own in accounts]),
        stored_heat_mwh=np.array([own["stored_heat_mwh"] for own in accounts]),
    )


def summary_row(
    study: Study, run: PolicyRun, accounts: list[Message], uncontrolled_mw: Array
) -> dict[str, Any]:
    usually_mw = _expected_mw(accounts, "usually_mw", left_alone_mw(accounts))
    heat_mwh = np.array([own["uncontrolled_heat_mwh"] for own in accounts])
    return summarise(study, run, Baseline(uncontrolled_mw, usually_mw, heat_mwh, np.nan))


def with_peak_changes(summary: pd.DataFrame, policies: list[Message]) -> pd.DataFrame:
    """Only a World with no control tells what the feeder's peak is without it."""
    uncontrolled = [table["name"] for table in policies if table["kind"] == "none"]
    peak_mw = summary.import_peak_mw
    usual_mw = next(iter(peak_mw[summary.policy.isin(uncontrolled)]), np.nan)
    return summary.assign(import_peak_change_pct=percent(peak_mw - usual_mw, usual_mw))


def left_alone_mw(accounts: list[Message]) -> Array:
    """`(ensembles, steps)`, at 1 pu."""
    return np.array([unpacked(own["uncontrolled_mw"]) for own in accounts])


def _common(accounts: list[Message], key: str) -> float:
    values = np.unique([own[key] for own in accounts])
    return float(values[0]) if len(values) == 1 else np.nan


def _expected_mw(accounts: list[Message], key: str, happened_mw: Array) -> Array | None:
    """An ensemble that meets no surprise does what was expected."""
    if not any(key in own for own in accounts):
        return None
    pairs = zip(accounts, happened_mw, strict=True)
    return np.sum([unpacked(own[key]) if key in own else p_mw for own, p_mw in pairs], axis=0)
