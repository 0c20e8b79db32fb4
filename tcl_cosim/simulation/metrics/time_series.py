"""Gathers a run's blocks into time series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array, highest, mean_of_known
from ...grid.hot_spot import HOTTEST_MODELLED_C
from ...grid.standards import En50160, ansi_verdict
from ..blocks import Block
from ..study import Study
from .lost_supply import LostSupply
from .violations import Violations

_POWERS = "p_mw", "p_planned_mw"
_BY_ENSEMBLE = (
    *(*_POWERS, "t_indoor_c", "surcharge_per_mwh", "shortfall_mw", "p_target_mw"),
    "p_enrolled_mw",
)
_FORECAST_COLUMNS = {
    "weather": "t_amb_forecast_c",
    "price": "price_forecast_per_mwh",
    "sun": "sun_forecast_w_m2",
    "load_profile": "base_load_forecast_mw",
    "sgen_profile": "sgen_forecast_mw",
}


class StepValues:
    """Reduces the elements of each step to the few values that are kept of it."""

    def __init__(self, study: Study) -> None:
        self._study, self._controlled = study, study.feeder.controlled
        self._tap_pos = np.zeros((0, 0))

    def of(self, block: Block) -> tuple[dict[str, Array], Array]:
        """For the next block: the values by name, and the stress `(steps, limits)`."""
        study = self._study
        lines, voltages = study.phases * len(study.feeder.net.line), study.limits.on_voltage
        stress = study.limits.of_all(block)
        past = (stress > 0) & study.limits.watched
        watched_pu = study.limits.watched_vm_pu(block.vm_pu)
        columns = {
            "q_mvar": block.bus_mva.imag.sum(axis=1),
            "vm_min_pu": -highest(-block.vm_pu),
            "vm_max_pu": highest(block.vm_pu),
            "unbalance_max_pct": highest(block.unbalance_pct),
            "line_loading_max_pct": highest(block.loading_pct[:, :lines]),
            "trafo_loading_max_pct": highest(block.loading_pct[:, lines:]),
            "watched_loading_pct": study.limits.watched_loading_pct(block),
            "watched_vm_min_pu": -highest(-watched_pu),
            "trafo_hot_spot_c": highest(block.hot_spot_c),
            "losses_mw": block.losses_mw,
            "import_mw": block.import_mw,
            "converged": block.converged,
            "voltage_violation": past[:, :voltages].any(axis=1) | ~block.converged,
            "overload": past[:, voltages:].any(axis=1) | ~block.converged,
            "homes_without_supply": block.unserved,
            "supply_lost": block.dead @ study.must_be_supplied,
            "tap_operations": self._tap_operations(block),
            **block.own_mw,
            **block.readings,
        }
        return columns, stress

    def _tap_operations(self, block: Block) -> Array:
        """Steps moved since the last solved flow. Finding the first positions does not count."""
        operations = np.full(len(block.converged), 0.0 if self._controlled else np.nan)
        if self._controlled and len(solved := block.tap_pos[block.converged]):
            before = self._tap_pos if len(self._tap_pos) else solved[:1]
            moves = np.abs(np.diff(solved, axis=0, prepend=before))
            operations[block.converged], self._tap_pos = np.nansum(moves, axis=1), solved[-1:]
        return operations


class TimeSeries:
    """A whole run's values by step, and what is gathered over it: violations, ageing, verdicts."""

    def __init__(self, study: Study) -> None:
        self._study, net = study, study.feeder.net
        self._values, self._columns = StepValues(study), dict[str, list[Array]]()
        self._en50160 = En50160(net.bus.vn_kv.to_numpy(), study.step_s, study.phases)
        self._vm_range = np.full((2, study.phases * len(net.bus)), np.nan)
        self.violations, self.lost_supply = Violations(study), LostSupply(study)
        self._life_lost_hours = np.zeros(len(net.trafo) + len(net.trafo3w))
        self._hottest_c = np.full(len(self._life_lost_hours), np.nan)

    def add(self, block: Block) -> None:
        columns, stress = self._values.of(block)
        self.violations.add(block.first, stress, block.converged)
        self.lost_supply.take(block)
        self._life_lost_hours += block.life_lost_hours.sum(axis=0)
        self._hottest_c = np.fmax(self._hottest_c, highest(block.hot_spot_c.T))
        self._en50160.add(block.vm_pu, block.unbalance_pct)
        self._vm_range[0] = np.fmin(self._vm_range[0], np.fmin.reduce(block.vm_pu))
        self._vm_range[1] = np.fmax(self._vm_range[1], np.fmax.reduce(block.vm_pu))
        for name, values in columns.items():
            self._columns.setdefault(name, []).append(values)

    def __getitem__(self, name: str) -> Array:
        """A value for each step, or for each step and ensemble if `name` is among the readings."""
        parts = self._columns[name]
        parts[:] = [np.concatenate(parts)] if len(parts) > 1 else parts
        return parts[0]

    @property
    def past_limits(self) -> Array:
        """Which steps passed a limit, or failed."""
        return self["voltage_violation"] | self["overload"]

    @property
    def overheated(self) -> Array:
        """The positions of the transformers that left the thermal model's range, hottest first."""
        hottest_first = np.argsort(-self._hottest_c)
        return hottest_first[self._hottest_c[hottest_first] > HOTTEST_MODELLED_C]

    @property
    def most_life_lost_hours(self) -> float:
        return np.nan if len(self.overheated) else float(highest(self._life_lost_hours))

    def verdicts(self) -> dict[str, str]:
        if not self["converged"].all() or len(self.lost_supply.passed):
            return {"ansi_c84_1": "fail", "en_50160": "fail"}
        vn_kv = self._study.feeder.net.bus.vn_kv.to_numpy().repeat(self._study.phases)
        ansi = ansi_verdict(vn_kv, *self._vm_range)
        return {"ansi_c84_1": ansi, "en_50160": self._en50160.verdict()}

    def table(self, expected_mw: Array | None) -> pd.DataFrame:
        values = {name: self[name] for name in self._columns}
        return pd.DataFrame(timeseries_columns(self._study, values, 0, expected_mw))

    def by_ensemble(self) -> pd.DataFrame:
        names = [member.name for member in self._study.members]
        times = _times(self._study, 0, self._study.steps)
        columns = {"time": times.repeat(len(names)), "ensemble": names * len(times)}
        table = pd.DataFrame(columns | {name: self[name].ravel() for name in _BY_ENSEMBLE})
        return table.rename(columns={"t_indoor_c": "t_indoor_mean_c"})


def _times(study: Study, first: int, steps: int) -> pd.DatetimeIndex:
    return study.clock.times((first + np.arange(steps)) * study.step_s)


def timeseries_columns(
    study: Study, values: Mapping[str, Array], first: int, expected_mw: Array | None
) -> dict[str, Any]:
    """The columns of timeseries.csv, from the `StepValues` of the steps from `first`."""
    steps = len(values["converged"])
    grid = ("vm_min_pu", "vm_max_pu", "line_loading_max_pct", "trafo_loading_max_pct")
    surcharge = values["surcharge_per_mwh"]
    columns = {
        "time": _times(study, first, steps),
        "t_amb_c": study.sampled("weather", first, steps),
        "price_per_mwh": study.sampled("price", first, steps),
        "p_planned_mw": values["p_planned_mw"].sum(axis=1),
        "p_mw": values["p_mw"].sum(axis=1),
        **{name: values[name] for name in ("q_mvar", *grid, "losses_mw", "import_mw")},
        "t_indoor_mean_c": mean_of_known(values["t_indoor_c"], study.comfort_weights),
        "converged": values["converged"],
        "within_limits": ~(
            values["voltage_violation"] | values["overload"] | values["supply_lost"]
        ),
        "surcharge_per_mwh": surcharge[np.arange(steps), np.abs(surcharge).argmax(axis=1)],
        "base_load_mw": values["load"],
    }
    for kind, nominal_mw in study.background.nominal_mw.items():
        columns[f"{kind}_factor"] = values[kind] / (nominal_mw or np.nan)
    columns |= {name: values[name] for name in ("trafo_hot_spot_c", "tap_operations")}
    columns |= {f"{name}_mw": values[name] for name in ("generation", "other_load")}
    columns["unbalance_max_pct"] = values["unbalance_max_pct"]
    columns["overridden_pct"] = 100 * mean_of_known(values["overridden"], study.enrolled)
    columns["p_overridden_mw"] = values["overridden_mw"].sum(axis=1)
    free = np.isnan(target_mw := values["p_target_mw"])
    total_mw = np.where(free, values["p_enrolled_mw"], target_mw).sum(axis=1)
    columns["p_target_mw"] = np.where(free.all(axis=1), np.nan, total_mw)
    columns |= {name: values[name] for name in ("watched_loading_pct", "watched_vm_min_pu")}
    columns["p_enrolled_mw"] = values["p_enrolled_mw"].sum(axis=1)
    columns["homes_without_supply"] = values["homes_without_supply"]
    columns |= {} if expected_mw is None else {"p_expected_mw": expected_mw}
    if whole := [member for member in study.members if member.keys.other_load_daily_kw]:
        span = study.clock, first * study.step_s, study.step_s, steps
        other_kw = sum(member.units * member.keys.other_kw(*span) for member in whole)
        columns["p_homes_mw"] = columns["p_mw"] + other_kw / 1000
    return columns | _forecast_columns(study, values, first, steps)


def _forecast_columns(
    study: Study, values: Mapping[str, Array], first: int, steps: int
) -> dict[str, Array]:
    """Each forecast at the start, and any truth that the other columns lack."""
    forecast_series = study.forecasts.forecast_series
    span = first * study.step_s, study.step_s, steps
    columns = {
        _FORECAST_COLUMNS[name]: series.forecast.sample(*span)
        for name, series in forecast_series.items()
    }
    if "load_profile" in forecast_series:
        columns["base_load_forecast_mw"] = columns["base_load_forecast_mw"] - values["in_load"]
    if "sun" in forecast_series:
        columns["sun_w_m2"] = study.sampled("sun", first, steps)
    if "sgen_profile" in forecast_series:
        columns["sgen_mw"] = values["sgen"]
    return columns
