"""Fits a whole house to its traces: the unit, the envelope and the thermostat."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..basics.keys import checked
from ..errors import InputError
from ..houses.keys import Houses
from .doubts import doubts
from .entries import Entries, entries_of
from .envelope import GAIN_WAVES, fit_envelope
from .forecaster import Forecaster
from .keys import FitKeys
from .prior import AIR, MASS, SLOPES, prior
from .switching import fit_thermostat
from .trace import Trace
from .validation import Validation, validate

_SOFTEST_C = 0.8  # more than this is a setpoint that moved unrecorded
_UNDETERMINED = 0.7
_BETTER, _NO_WORSE = 0.9, 1.1  # the forecast's error and the energy's, for a profile to be kept


@dataclass(frozen=True)
class HouseFit:
    entries: Entries
    traces: Sequence[Trace]
    validation: Validation
    remarks: list[str]


def fit_house(traces: Sequence[Trace], keys: FitKeys) -> HouseFit:
    if any(trace.metered != traces[0].metered for trace in traces):
        raise InputError("they mix power with runtime. Fit them apart.")
    usual, equipment = prior(traces, keys)
    forecasters = [Forecaster(trace, equipment) for trace in traces]
    free, validation = _with_any_profile(forecasters, usual, _free_keys(usual, traces[0].metered))
    envelope = fit_envelope(forecasters, usual, free, np.isfinite)
    houses = envelope.houses
    vague = [name for name in free if envelope.doubt[name] > _UNDETERMINED]
    found = (fit_thermostat(forecasters, own, houses) for own in equipment if not usual.variable)
    thermostats = [own if own and own.softness_c <= _SOFTEST_C else None for own in found]

    fitted = {name: name in vague for name in free if name not in GAIN_WAVES}
    entries = entries_of(houses, keys, forecasters, equipment, thermostats, fitted)
    whole = checked(
        Houses, {name: value for name, (value, _) in entries.items()}, "the fitted house"
    )
    important = [name for name in vague if name in AIR + MASS]
    thermostat = next(filter(None, thermostats), None)
    remarks = doubts(traces, keys, whole, equipment, thermostat, important, validation.errors)
    return HouseFit(entries, traces, validation, remarks)


def _free_keys(usual: Houses, metered: bool) -> list[str]:
    free = [*AIR, *["backup_efficiency"] * bool(usual.backup_kw)]
    if usual.nodes == 2:
        free += [*MASS, SLOPES[metered], *[f"heating_{SLOPES[metered]}"] * usual.auto]
    if usual.variable:
        free.append("least_speed_cop_factor")
        free += ["heating_" * usual.auto + "rated_kw"] * bool(usual.backup_kw)
    return free + ["heating_cop"] * usual.auto


def _with_any_profile(
    forecasters: Sequence[Forecaster], usual: Houses, free: list[str]
) -> tuple[list[str], Validation]:
    """The gains get a daily profile if that helps on the days left out."""
    flat = validate(forecasters, usual, free)
    if usual.nodes == 1:  # it would stand in for the sun and the mass
        return free, flat
    shaped = validate(forecasters, usual, more := [*free, *GAIN_WAVES])
    before, after = flat.errors, shaped.errors
    helps = after["forecast_c"] < _BETTER * before["forecast_c"]
    harms = after["daily_energy_pct"] > _NO_WORSE * before["daily_energy_pct"]
    return (more, shaped) if helps and not harms else (free, flat)
