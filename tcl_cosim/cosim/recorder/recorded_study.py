"""The study that a World amounts to, from what its simulators say of themselves."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.signals import Held
from ...control.catalogue import baseline
from ...control.keys import Control
from ...errors import InputError, listing, located
from ...fleet.ensembles.forecast import ForecastSeries
from ...inputs.scenario.ensemble_series import EnsembleSeries
from ...inputs.scenario.scenario import Scenario
from ...inputs.series.step8_signal import Series
from ...simulation.network import Member, fields_of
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
        with located(f"ensemble '{keys.name}'"):
            site = placement.place(keys.model_copy(update=fixed))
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
