"""Turns the parameters of a mosaik `Ensemble` into an ensemble's set-up."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from ...basics.keys import Keys, checked
from ...basics.randomness import Streams
from ...control.keys import Control, target_of
from ...control.remarks import averaged_price, rounded_duty, shared_schedule
from ...control.setup import Setup
from ...errors import InputError, located
from ...grid.apportionment import apportion
from ...grid.phases import OUTLETS, outlets_by_rule
from ...grid.placement import Placement, Site
from ...houses.keys import Building
from ...houses.obedience import Obedience
from ...policies.base import Policy
from ...policies.catalogue import make_policy, policy_class, policy_kinds
from ...policies.programmes import Programme
from ...scenario.ensemble_series import EnsembleSeries, load_ensemble_series
from ...scenario.house_files import with_house
from ...scenario.keys import EnsembleKeys
from ...scenario.policy_tables import split_control
from ...series.forecasts import Forecasts
from ...series.irradiance import load_sun
from ...series.keys import UncertainSeriesKeys, truth_of
from ...series.step1_bytes import InputFiles
from ...series.step8_signal import FORECASTS, STAND_INS, Series, load_series
from ...study.grid_constraints.steered import Steered
from ...study.network import Network
from ...study.prepare import AGGREGATE_LIMITS
from ...timeline.clock import DAY_S
from ...timeline.signals import Constant
from ...timeline.sun import ClearSky
from ..common import Ticks
from ..feeders import GivenFeeder

_LATER = {*Building.model_fields, *Obedience.model_fields, "sun", "phase", "feeder"}


class _Context(Keys):
    seed: int = Field(1, ge=0)
    weather: UncertainSeriesKeys | None = None
    sun: UncertainSeriesKeys | None = None
    price: UncertainSeriesKeys | None = None


@dataclass(frozen=True)
class Created:
    """`setup` has one outlet a bus, until it is `started`. `context` has the keys of its series."""

    setup: Setup
    keys: EnsembleKeys
    buses: list[int | str]
    site: "Placed | None"
    context: dict[str, Any]
    series: dict[str, Series]
    own: EnsembleSeries
    forecasts: Forecasts
    remarks: list[str]

    @cached_property
    def covered_until_s(self) -> dict[str, float]:
        """When each series from a file runs out."""
        return {name: s.covered_until_s for name, s in (self.series | self.forecasts.read).items()}

    @property
    def counts(self) -> list[int]:
        return np.bincount(self.setup.bus_of_unit, minlength=len(self.buses)).tolist()

    def started(self, seed: int) -> Setup:
        """Without a feeder: with every way to connect at each bus."""
        at = self.setup.bus_of_unit
        ways = outlets_by_rule(self.keys.phase, at, Streams(seed, self.setup.name))
        outlets = len(OUTLETS) * at + ways, len(OUTLETS) * self.setup.buses
        return replace(self.setup, seed=seed, bus_of_unit=outlets[0], buses=outlets[1])


class Placed(NamedTuple):
    feeder: GivenFeeder
    site: Site


class Placements:
    """One for each feeder, so that the shares of a simulator's ensembles do not overlap."""

    def __init__(self, ticks: Ticks) -> None:
        self._ticks = ticks
        self._known: dict[Hashable, tuple[GivenFeeder, Network, Placement]] = {}

    def place(self, given: Any, keys: EnsembleKeys) -> tuple[Placed, list[int | str]]:
        feeder = GivenFeeder.of(given, "Ensemble")
        if feeder.identity not in self._known:
            network = self._first_day(feeder)
            self._known[feeder.identity] = feeder, network, network.placement()
        feeder, network, placement = self._known[feeder.identity]
        with located("Ensemble"):
            site = placement.place(keys)
        return Placed(feeder, site), network.feeder.net.bus.index[site.buses].tolist()

    def _first_day(self, feeder: GivenFeeder) -> Network:
        """The run's end is not known yet, and a profile may be shorter than a day."""
        try:
            time = self._ticks.time(max(int(DAY_S / self._ticks.step_s), 1))
            return feeder.load(time, 0, "Ensemble")[0]
        except InputError:
            return feeder.load(self._ticks.time(1), 0, "Ensemble")[0]


def parameter_names() -> list[str]:
    options = [name for kind in policy_kinds() for name in policy_class(kind).model_fields]
    own = [*EnsembleKeys.model_fields, *Control.model_fields, *_Context.model_fields, "policy"]
    own += ["feeder", "ensemble_model"]
    return list(dict.fromkeys(own + options))


def create_setup(
    parameters: Mapping[str, Any], default_name: str, ticks: Ticks, placements: Placements
) -> Created:
    parameters, clock = dict(parameters), ticks.clock
    if "ensemble_model" in parameters:
        parameters["model"] = parameters.pop("ensemble_model")
    policy = parameters.get("policy", "standard")
    kind = type(policy) if isinstance(policy, Policy) else policy_class(policy)
    with located("Ensemble"):
        control_keys, rest = split_control(parameters, kind)
    control = checked(Control, control_keys, "Ensemble")
    # A user's policy may have had an option of such a name before ensembles did.
    kept = {name: rest.pop(name) for name in kind.model_fields if name in rest and name in _LATER}
    context = checked(_Context, _take(rest, _Context), "Ensemble")
    keys = checked(EnsembleKeys, _take(rest, EnsembleKeys), "Ensemble")
    feeder = rest.pop("feeder", None)
    files, rest = InputFiles(Path.cwd()), rest | kept
    with located("Ensemble"):
        keys = with_house(keys, files)
    rest.pop("policy", None)
    if not isinstance(policy, Policy):
        policy = make_policy(policy, rest)
    elif rest:
        raise InputError(f"Ensemble: give {next(iter(rest))} to the policy object itself.")
    if feeder is None:
        _refuse_what_needs_a_feeder(keys, control)
    if isinstance(policy, Programme) and policy.start is None and not truth_of(context.price):
        raise InputError(
            f"Ensemble: '{policy.kind}' cannot find the dearest hours from live prices. Give a "
            "forecast as price, or the event's start."
        )

    series, forecasts = {}, Forecasts(files, clock, None, context.seed)
    for name, quantity in FORECASTS.items():
        with located(f"Ensemble: {name}"):
            given = truth_of(getattr(context, name)) or STAND_INS[name]
            series[name] = load_series(given, quantity, files, clock, None)
            forecasts.add(name, getattr(context, name), series[name])
    if keys.solar_aperture_m2:
        with located("Ensemble: sun"):
            series["sun"] = load_sun(
                truth_of(context.sun), truth_of(context.weather), files, clock, None
            )
            forecasts.add("sun", forecasts.sun_keys(context.sun, context.weather), series["sun"])
    sun = series["sun"].signal if "sun" in series else Constant(0.0)
    made_up = [name for name in FORECASTS if truth_of(getattr(context, name)) is None]
    made_up += ["sun"] * isinstance(sun, ClearSky)
    with located("Ensemble"):
        own = load_ensemble_series(keys, [policy], files, clock, None)
    if own.cap:
        series["p_max_mw"] = own.cap

    placed, buses = (None, keys.buses or []) if feeder is None else placements.place(feeder, keys)
    weights = np.array(keys.counts or [1] * max(len(buses), 1), dtype=float)
    at = placed.site.bus_of_unit if placed else apportion(keys.units or int(weights.sum()), weights)
    setup = Setup(
        name=keys.name or default_name,
        houses=keys,
        bus_of_unit=at,
        buses=len(weights),
        policy=policy,
        control=control,
        seed=context.seed,
        clock=clock,
        weather=series["weather"].signal,
        price=series["price"].signal,
        sun=sun,
        stand_ins=frozenset(made_up),
        cap_mw=own.cap.signal if own.cap else None,
        history=own.history,
        obedience=keys,
        outlooks=forecasts.outlooks,
    )
    read = [series[name] for name in (*FORECASTS, "sun") if name in series and name not in made_up]
    remarks = [remark for loaded in read for remark in loaded.remarks]
    remarks += forecasts.remarks + own.remarks_for(keys, len(setup.bus_of_unit))
    remarks += shared_schedule(setup.name, keys) + rounded_duty(setup.name, policy, control, keys)
    price, steps = series["price"], max(int(DAY_S / ticks.step_s), 1)
    remarks += averaged_price(price.signal, price.interval_s, ticks.step_s, steps)
    remarks += [AGGREGATE_LIMITS] * (keys.model == "aggregate" and placed is not None)
    if policy.kind != "none" and target_of(control) and setup.stand_ins - {"sun"}:
        raise InputError(
            "Ensemble: a target needs forecasts, as weather and price, to find γ from. Give both, "
            "or give gamma."
        )
    tables = context.model_dump(mode="json", exclude_none=True)
    created = Created(setup, keys, buses, placed, tables, series, own, forecasts, remarks)
    return created if placed else _tuned_on_first_day(created, ticks.step_s)


def _tuned_on_first_day(created: Created, step_s: float) -> Created:
    """So that its γ is known when it is created."""
    steps = max(int(min(DAY_S, *created.covered_until_s.values()) / step_s), 1)
    found, missed = Steered([created.started(created.setup.seed)], step_s, steps).tuned()
    (tuned,) = found.setups
    return replace(
        created,
        setup=replace(created.setup, policy=tuned.policy, control=tuned.control),
        remarks=created.remarks + [f"Ensemble '{tuned.name}': {remark}" for remark in missed],
    )


def _take(parameters: dict[str, Any], keys: type[Keys]) -> dict[str, Any]:
    return {name: parameters.pop(name) for name in keys.model_fields if name in parameters}


def _refuse_what_needs_a_feeder(keys: EnsembleKeys, control: Control) -> None:
    if control.grid_aware:
        raise InputError(
            "Ensemble: grid_aware needs a feeder. Give one, or a schedule of caps as p_max_mw."
        )
    if keys.share or keys.placement == "load":
        raise InputError(
            "Ensemble: share and placement by load need a feeder. Give one, or units, or "
            "buses with counts."
        )
    if len({str(bus) for bus in keys.buses or ()}) < len(keys.buses or ()):
        raise InputError("Ensemble: a bus is listed twice. Use counts to give it more units.")
