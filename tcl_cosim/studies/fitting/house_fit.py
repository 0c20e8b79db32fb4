"""Fits a whole house to its traces, and says what they could not determine."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...common.arrays import highest
from ...common.keys import checked
from ...errors import InputError, listing
from ...fleet.devices.house_keys import Houses
from .entries import Entries, entries_of
from .envelope import GAIN_WAVES, Validation, fit_envelope, validate
from .equipment import Equipment
from .forecaster import Forecaster
from .keys import FitKeys
from .prior import AIR, MASS, SLOPES, prior
from .switching import Thermostat, fit_thermostat
from .trace import Trace, modes_of

_SOFTEST_C = 0.8  # more than this is a setpoint that moved unrecorded
_UNDETERMINED = 0.7
_BETTER, _NO_WORSE = 0.9, 1.1  # the forecast's error and the energy's, for a profile to be kept

_EVENT_C, _UNRECORDED_EVENT_C = 1.0, 2.5
_CRISP_C = 0.1
POOR_FORECAST_C, POOR_ENERGY_PCT = 0.6, 20


@dataclass(frozen=True)
class HouseFit:
    """A fitted house's keys, with the traces that it came from and its errors on days left out."""

    entries: Entries
    traces: Sequence[Trace]
    validation: Validation
    warnings: list[str]


def fit_house(traces: Sequence[Trace], keys: FitKeys) -> HouseFit:
    if any(trace.metered != traces[0].metered for trace in traces):
        raise InputError("they mix power with runtime. Fit them apart.")
    usual, equipment = prior(traces, keys)
    forecasters = [Forecaster(trace, equipment) for trace in traces]
    free, validation = _with_any_profile(forecasters, usual, _free_keys(usual, traces[0].metered))
    envelope = fit_envelope(forecasters, usual, free, np.isfinite)
    houses = envelope.houses
    vague = [name for name in free if envelope.doubt[name] > _UNDETERMINED]
    found = (fit_thermostat(forecasters, unit, houses) for unit in equipment if not usual.variable)
    thermostats = [fit if fit and fit.softness_c <= _SOFTEST_C else None for fit in found]

    fitted = {name: name in vague for name in free if name not in GAIN_WAVES}
    entries = entries_of(houses, keys, forecasters, equipment, thermostats, fitted)
    whole = checked(
        Houses, {name: value for name, (value, _) in entries.items()}, "the fitted house"
    )
    important = [name for name in vague if name in AIR + MASS]
    thermostat = next(filter(None, thermostats), None)
    warnings = _doubts(traces, keys, whole, equipment, thermostat, important, validation.errors)
    return HouseFit(entries, traces, validation, warnings)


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


def is_poor(errors: dict[str, float]) -> bool:
    return errors["forecast_c"] > POOR_FORECAST_C or errors["daily_energy_pct"] > POOR_ENERGY_PCT


def _doubts(
    traces: Sequence[Trace],
    keys: FitKeys,
    houses: Houses,
    equipment: Sequence[Equipment],
    thermostat: Thermostat | None,
    vague: list[str],
    errors: dict[str, float],
) -> list[str]:
    """A warning for each thing that the record could not determine."""
    metered, unseen = traces[0].metered, not all(unit.seen for unit in equipment)
    lacks_backup = houses.mode != "cooling" and not houses.backup_kw
    backup_ran = any(trace.backup_ran for trace in traces)
    cases = {
        "No record can tell the COP from the house's size, so the usual one is assumed. The power "
        "does not depend on that, as long as you change neither alone.": not keys.cop,
        f"Runtime does not show the unit's size. {houses.rated_kw:g} kW is assumed, and every "
        "power that this house draws is in proportion to it. Set rated_kw, and fit again.": (
            not metered and not keys.rated_kw
        ),
        "The unit is never seen running for whole steps, so rated_kw is only its highest power. "
        "Give readings every 5 minutes.": unseen and not houses.variable,
        "The setpoint never steps, so this variable unit may never be seen at full speed. Its "
        "rated_kw, and so the height of a rebound, is a guess. Set that from its label.": (
            unseen and houses.variable
        ),
        "The setpoint never moves by 1 °C, so the record hardly shows what the house stores. The "
        "energy that an event sheds may be wrong by half. Record a setback.": not _event(traces),
        f"The record does not settle {listing(vague)}. Give a longer one, with more varied "
        "weather.": vague,
        "No backup heat shows in the record, so the house has none. If it has, add backup_kw: that "
        "is what overloads feeders.": lacks_backup and not backup_ran,
        "Backup heat ran, but the record does not show its power, so it is not in the house. Add "
        "backup_kw from its label: that is what overloads feeders.": lacks_backup and backup_ran,
        "The switching does not show a thermostat, so deadband_c, softness_c and offset_sd_c keep "
        "their defaults. That needs readings every 5 minutes, and the setpoint.": not (
            thermostat or houses.variable
        ),
        "This thermostat leaves little to chance, so the policies need a far smaller γ than usual "
        "to move it. Give them a target.": thermostat and thermostat.softness_c < _CRISP_C,
        f"On days left out, the house misses the daily energy by {errors['daily_energy_pct']:.0f}% "
        f"and the indoor air by {errors['forecast_c']:.2f} °C. Open windows, light use or other "
        "heat may be the cause. Look at the plots before you use it.": is_poor(errors),
    }
    read = [f"{trace.name}: {warning}" for trace in traces for warning in trace.warnings]
    return read + [text for text, holds in cases.items() if holds]


def _event(traces: Sequence[Trace]) -> bool:
    for trace in (whole.only(mode) for whole in traces for mode in modes_of(whole.mode)):
        if "setpoint" in trace.read:
            moved = highest(trace.setpoint_c) + highest(-trace.setpoint_c) >= _EVENT_C
        else:
            in_use_c = trace.indoor_c[trace.known & (trace.use > 0)]
            moved = np.ptp(np.quantile(in_use_c, [0.01, 0.99])) >= _UNRECORDED_EVENT_C
        if moved:
            return True
    return False
