"""Turns the parameters of a mosaik `Ensemble` into an ensemble's set-up."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from ..clock import DAY_S, Clock
from ..control.keys import Control, target_of
from ..control.remarks import shared_schedule
from ..control.setup import Setup
from ..control.targets import Search
from ..errors import InputError, located
from ..grid.apportionment import apportion
from ..grid.phases import OUTLETS, outlets_by_rule
from ..houses.keys import Building
from ..houses.obedience import Obedience
from ..houses.randomness import Streams
from ..keys import Keys, checked
from ..policies.base import Policy
from ..policies.catalogue import make_policy, policy_class, policy_kinds
from ..policies.programmes import Programme
from ..scenario.ensemble_series import load_ensemble_series
from ..scenario.house_files import with_house
from ..scenario.keys import EnsembleKeys
from ..scenario.policy_tables import split_control
from ..series.forecasts import Forecasts
from ..series.irradiance import load_sun
from ..series.keys import UncertainSeriesKeys, truth_of
from ..series.step1_bytes import InputFiles
from ..series.step8_signal import FORECASTS, STAND_INS, load_series
from ..signals import Constant
from ..sun import ClearSky

_LATER = {*Building.model_fields, *Obedience.model_fields, "sun", "phase"}


class _Context(Keys):
    seed: int = Field(1, ge=0)
    weather: UncertainSeriesKeys | None = None
    sun: UncertainSeriesKeys | None = None
    price: UncertainSeriesKeys | None = None


@dataclass(frozen=True)
class Created:
    """`covered_until_s` says when each series from a file runs out."""

    setup: Setup
    buses: list[int | str]
    covered_until_s: dict[str, float]
    remarks: list[str]


def parameter_names() -> list[str]:
    options = [name for kind in policy_kinds() for name in policy_class(kind).model_fields]
    own = [*EnsembleKeys.model_fields, *Control.model_fields, *_Context.model_fields, "policy"]
    return list(dict.fromkeys(own + options))


def create_setup(
    parameters: Mapping[str, Any], default_name: str, clock: Clock, step_s: float
) -> Created:
    policy = parameters.get("policy", "standard")
    kind = type(policy) if isinstance(policy, Policy) else policy_class(policy)
    with located("Ensemble"):
        control_keys, rest = split_control(parameters, kind)
    control = checked(Control, control_keys, "Ensemble")
    # A user's policy may have had an option of such a name before ensembles did.
    kept = {name: rest.pop(name) for name in kind.model_fields if name in rest and name in _LATER}
    context = checked(_Context, _take(rest, _Context), "Ensemble")
    keys = checked(EnsembleKeys, _take(rest, EnsembleKeys), "Ensemble")
    files, rest = InputFiles(Path.cwd()), rest | kept
    with located("Ensemble"):
        keys = with_house(keys, files)
    rest.pop("policy", None)
    if not isinstance(policy, Policy):
        policy = make_policy(policy, rest)
    elif rest:
        raise InputError(f"Ensemble: give {next(iter(rest))} to the policy object itself.")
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

    weights = np.array(keys.counts or [1] * len(keys.buses or [0]), dtype=float)
    name, at = keys.name or default_name, apportion(keys.units or int(weights.sum()), weights)
    setup = Setup(
        name=name,
        houses=keys,
        bus_of_unit=len(OUTLETS) * at
        + outlets_by_rule(keys.phase, at, Streams(context.seed, name)),
        buses=len(OUTLETS) * len(weights),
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
    covered = {name: loaded.covered_until_s for name, loaded in (series | forecasts.read).items()}
    read = [series[name] for name in (*FORECASTS, "sun") if name in series and name not in made_up]
    remarks = [remark for loaded in read for remark in loaded.remarks]
    remarks += forecasts.remarks + own.remarks_for(keys, len(setup.bus_of_unit))
    remarks += shared_schedule(setup.name, keys)
    if policy.kind != "none" and target_of(control):
        setup, missed = _tuned_on_first_day(setup, step_s, min(DAY_S, *covered.values()))
        remarks += missed
    return Created(setup, keys.buses or [], covered, remarks)


def _tuned_on_first_day(setup: Setup, step_s: float, span_s: float) -> tuple[Setup, list[str]]:
    """A simulator is not told when the run ends, so a target is met over its first day."""
    if setup.stand_ins - {"sun"}:
        raise InputError(
            "Ensemble: a target needs forecasts, as weather and price, to find γ from. Give both, "
            "or give gamma."
        )
    search = Search([setup.as_expected()], step_s, max(int(span_s / step_s), 1))
    policy, control, remarks = search.tuned()
    return replace(setup, policy=policy, control=control), [
        f"Ensemble '{setup.name}': {remark}" for remark in remarks
    ]


def _take(parameters: dict[str, Any], keys: type[Keys]) -> dict[str, Any]:
    return {name: parameters.pop(name) for name in keys.model_fields if name in parameters}


def _refuse_what_needs_a_feeder(keys: EnsembleKeys, control: Control) -> None:
    if control.grid_aware:
        raise InputError(
            "Ensemble: grid_aware needs a scenario, which knows the feeder. Here, give a schedule "
            "of caps as p_max_mw."
        )
    if keys.share or keys.placement == "load":
        raise InputError(
            "Ensemble: share and placement by load need a scenario, which knows the feeder. Here, "
            "give units, or buses with counts."
        )
    if len({str(bus) for bus in keys.buses or ()}) < len(keys.buses or ()):
        raise InputError("Ensemble: a bus is listed twice. Use counts to give it more units.")
