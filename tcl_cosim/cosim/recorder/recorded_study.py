"""The study and the run that a World amounts to, from its simulators' messages."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array, percent
from ...common.randomness import Streams
from ...common.signals import Held
from ...control.catalogue import baseline, is_baseline
from ...control.dispatch.dispatcher import Account
from ...control.keys import Control
from ...errors import InputError, listing, located
from ...fleet.ensembles.forecast import ForecastSeries
from ...inputs.scenario.ensemble_series import EnsembleSeries
from ...inputs.scenario.scenario import Scenario
from ...inputs.series.step8_signal import Series
from ...results.wording import LIMIT_COLUMNS
from ...simulation.member import Member
from ...simulation.metrics.impacts import kw_per_home
from ...simulation.metrics.summary import Baseline, bills_by_ensemble
from ...simulation.metrics.time_series import TimeSeries
from ...simulation.network import fields_of
from ...simulation.policy_run import PolicyRun
from ...simulation.run_warnings import named, warnings_on_run
from ...simulation.study import Study
from ..feeders import GivenFeeder
from ..messages import Message

_SERIES = ("weather", "sun", "price")


def feeder_of(ensembles: list[Message], grid: Message | None, given: Any) -> GivenFeeder:
    """The feeder to record. The recorder's keys go before the grid's, and those before an
    ensemble's.
    """
    messages = (about["feeder"] for about in ensembles if about["feeder"])
    sent = next(map(GivenFeeder.from_message, messages), None)
    if grid:
        limits = {"voltage_limits", "loading_limit_pct", "unbalance_limit_pct"}
        limits |= {"import_limit_mw", "watch", "ignore_existing"}
        kept = sent.keys.model_dump(include=limits, exclude_unset=True) if sent else {}
        sent = GivenFeeder.from_message(grid["feeder"] | {"keys": kept | grid["feeder"]["keys"]})
    if sent is None and given is None:
        raise InputError(
            "this grid does not tell what its net is. Give Results, or an Ensemble, a feeder."
        )
    feeder = GivenFeeder.of(given or {}, "Results", sent)
    return feeder if grid else feeder.solved_with(1)  # mosaik-pandapower-2 is balanced


def recorded_study(
    ensembles: dict[str, Message],
    feeder: GivenFeeder,
    name: str,
    values: dict[str, Array],
    elements: str,
) -> Study:
    """The study of these `ensembles`, from their descriptions.

    `values` has each series at each step, and may be filled in as the run goes.
    """
    first = next(iter(ensembles.values()))
    _refuse_differing(list(ensembles.values()))
    twice = Counter(about["name"] for about in ensembles.values())
    names = [
        about["name"] + f" ({source.rpartition('.')[0]})" * (twice[about["name"]] > 1)
        for source, about in ensembles.items()
    ]
    tables = [a["keys"] | {"name": n} for n, a in zip(names, ensembles.values(), strict=True)]
    grid = feeder.keys.model_dump(exclude_unset=True)
    scenario = Scenario.from_dict(
        first["context"]
        | {"time": first["time"], "grid": grid, "ensemble": tables}
        | {"results": {"elements": elements}}
    )
    network, forecasts, warnings = feeder.load(scenario.time, scenario.seed, "feeder")
    placement, members = network.placement(), []
    for keys, about in zip(scenario.ensemble, ensembles.values(), strict=True):
        fixed = {"buses": about["buses"], "counts": about["counts"], "share": None}
        streams = Streams(scenario.seed, about["name"])
        with located(f"ensemble '{keys.name}'"):
            site = placement.place(keys.model_copy(update=fixed), streams)
        site = replace(site, decided=about["placement"] or site.decided)
        member_series = EnsembleSeries(about["member_understood"])
        members.append(Member(keys.name or "", keys, site, member_series))
        feeder.files.hashes |= about["hashes"]

    times_s = network.step_s * np.arange(network.steps, dtype=float)
    series = {
        kind: Series(Held(times_s, values[kind]), [], first["understood"][kind])
        for kind in _SERIES
        if kind in first["understood"]
    }
    forecast_series = {
        kind: ForecastSeries(series[kind].signal, Held(times_s, forecast), None, np.inf)
        for kind, forecast in first["forecast_values"].items()
    }
    forecasts.forecast_series = forecast_series | forecasts.forecast_series
    forecasts.understood = first["forecasts"] | forecasts.understood
    study = Study(
        **fields_of(network.holding(members)),
        scenario=scenario,
        series=series,
        forecasts=forecasts,
        policies=[replace(baseline(Control()), name=name)],
        files=feeder.files,
        warnings=[],
    )
    warnings += study.engines.warnings + study.warnings_on_phases()
    return replace(study, warnings=warnings).ignoring_existing()


def _refuse_differing(ensembles: list[Message]) -> None:
    if odd := [about["name"] for about in ensembles if about["time"] != ensembles[0]["time"]]:
        raise InputError(
            f"the steps of {listing(odd)} differ from those of {ensembles[0]['name']}. Start their "
            "simulators with the same step_size, start_date and timezone."
        )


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
