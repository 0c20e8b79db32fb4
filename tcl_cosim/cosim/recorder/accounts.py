"""A recorded World's row of the summary, from the accounts that its ensembles close."""

import numpy as np
import pandas as pd

from ...common.arrays import Array, percent
from ...control.catalogue import is_baseline
from ...control.dispatch.dispatcher import Account
from ...control.keys import Control
from ...results.wording import LIMIT_COLUMNS
from ...simulation.metrics.impacts import kw_per_home
from ...simulation.metrics.summary import Baseline, bills_by_ensemble
from ...simulation.metrics.time_series import TimeSeries
from ...simulation.policy_run import PolicyRun
from ...simulation.run_warnings import named, warnings_on_run
from ...simulation.study import Study
from ..messages import Message


def recorded_run(
    study: Study, series: TimeSeries, messages: list[Message], policies: list[Message]
) -> PolicyRun:
    """The finished run, from each ensemble's closing message and its policy's table."""
    accounts = [Account(*sent["account"]) for sent in messages]
    chances = [table.get("violation_chance", Control().violation_chance) for table in policies]
    controlled = not all(map(is_baseline, policies))
    warnings = warnings_on_run(study, series, accounts, chances, controlled)
    if any(table != policies[0] for table in policies):
        warnings.append(
            "Its ensembles follow different policies. The assumptions show the first's."
        )
        accounts = [account._replace(strength=np.nan) for account in accounts]
    name, next_days = study.policies[0].name, np.array([account.next_days for account in accounts])
    expected_mw = _expected(messages, "expected_mw", series["p_mw"].T)
    bills = bills_by_ensemble(study, series["p_enrolled_mw"], next_days)
    expected_bills = _expected(messages, "bills", bills)
    return PolicyRun(name, series, accounts, named(name, warnings), expected_mw, expected_bills)


def baseline_of(study: Study, accounts: list[Message], uncontrolled_mw: Array) -> Baseline:
    """The same homes with no control. `uncontrolled_mw` is their total at the solved voltages."""
    nominal_mw = nominal_uncontrolled_mw(accounts)
    total_mw = nominal_mw[:, 0].sum(axis=0)
    enrolled_mw = (nominal_mw[:, 1] * (uncontrolled_mw / np.where(total_mw, total_mw, 1))).T
    next_days = np.array([sent["uncontrolled_next_days"] for sent in accounts])
    bills = _expected(
        accounts, "usual_bills", bills_by_ensemble(study, nominal_mw[:, 1].T, next_days)
    )
    return Baseline(uncontrolled_mw, enrolled_mw, bills, next_days)


def with_peak_changes(summary: pd.DataFrame, policies: list[Message], homes: int) -> pd.DataFrame:
    """The summary with each change in the feeder's peak, if a World with no control shows it."""
    uncontrolled = [table["name"] for table in policies if is_baseline(table)]
    peak_mw = summary.import_peak_mw
    usual_mw = next(iter(peak_mw[summary.policy.isin(uncontrolled)]), np.nan)
    return summary.assign(
        import_peak_change_pct=percent(peak_mw - usual_mw, usual_mw),
        peak_cut_kw_per_home=kw_per_home(usual_mw - peak_mw, homes),
    )


def beside_no_control(tables: dict[str, pd.DataFrame], policies: list[Message]) -> pd.DataFrame:
    """violations.csv, with the same limits in the World with no control, if there is one.

    `tables` has the rows of all Worlds, by file.
    """
    violations = tables["violations.csv"]
    if not (uncontrolled := [table["name"] for table in policies if is_baseline(table)]):
        return violations

    def same_limits(file: str) -> pd.DataFrame:
        limits, table = (rows.astype({"index": float}) for rows in (violations, tables[file]))
        usual = table[table.policy == uncontrolled[0]]
        return limits[LIMIT_COLUMNS].merge(usual, "left", LIMIT_COLUMNS)

    passed, all_ = same_limits("violations.csv"), same_limits("extremes.csv")
    return violations.assign(
        worst_uncontrolled=np.where(all_.worst.isna(), passed.worst, all_.worst),
        hours_uncontrolled=np.nan_to_num(passed.hours.to_numpy(dtype=float)),
    )


def nominal_uncontrolled_mw(accounts: list[Message]) -> Array:
    """`(ensembles, 2, steps)`: the power with no control at 1 pu, of all homes and the enrolled."""
    return np.array([sent["uncontrolled_mw"] for sent in accounts])


def _expected(accounts: list[Message], key: str, happened: Array) -> Array | None:
    """The total that was expected. An ensemble with no uncertainty counts as it `happened`."""
    if not any(key in sent for sent in accounts):
        return None
    pairs = zip(accounts, happened, strict=True)
    return np.nansum([sent.get(key, true) for sent, true in pairs], axis=0)
