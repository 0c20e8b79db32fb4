"""Fits a whole house to its traces: the unit, the envelope and the thermostat."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basics.arrays import Array
from ..basics.keys import checked
from ..errors import InputError
from ..houses.keys import Houses
from ..houses.physics import RATING_C, sized_kw, slope_factor
from ..scenario.house_files import preset
from .doubts import doubts
from .envelope import fit_envelope
from .equipment import Equipment, metered_equipment
from .forecaster import Forecaster
from .keys import FitKeys
from .switching import Thermostat, fit_thermostat
from .trace import Trace
from .validation import Validation, validate

_PRESETS = {"cooling": "detached", "heating": "detached-heat-pump"}
_AIR = "resistance_c_per_kw", "capacitance_kwh_per_c", "internal_gain_kw"
_MASS = "mass_kwh_per_c", "mass_coupling_kw_per_c", "solar_aperture_m2"
_SLOPES = "capacity_slope_pct", "cop_slope_pct"
_SOFTEST_C = 0.8  # more than this is a setpoint that moved unrecorded
_UNDETERMINED = 0.7

Entries = dict[str, tuple[Any, str]]
"""Each key's value, and where it came from."""


@dataclass(frozen=True)
class HouseFit:
    entries: Entries
    traces: Sequence[Trace]
    validation: Validation
    remarks: list[str]


def fit_house(traces: Sequence[Trace], keys: FitKeys) -> HouseFit:
    first = traces[0]
    if any((trace.mode, trace.metered) != (first.mode, first.metered) for trace in traces):
        raise InputError("they differ in mode, or mix power with runtime. Fit them apart.")
    usual, equipment = _prior(traces, keys)
    free = [*_AIR, *["backup_efficiency"] * bool(equipment.backup_kw)]
    free += [*_MASS, _SLOPES[first.metered]] if keys.nodes == 2 else []
    forecasters = [Forecaster(trace, equipment) for trace in traces]
    validation = validate(forecasters, usual, free)
    envelope = fit_envelope(forecasters, usual, free, np.isfinite)
    houses = envelope.houses
    vague = [name for name in free if envelope.doubt[name] > _UNDETERMINED]
    thermostat = fit_thermostat(forecasters, equipment, houses)
    if thermostat and thermostat.softness_c > _SOFTEST_C:
        thermostat = None

    entries = _unit_entries(traces, keys, equipment, houses)
    for name in free:
        source = "fitted, but the record does not settle it" if name in vague else "fitted"
        entries[name] = getattr(houses, name), source
    entries |= _thermostat_entries(houses, thermostat)
    entries |= _backup_entries(forecasters, houses, thermostat) if equipment.backup_kw else {}
    entries["warmup_hours"] = houses.warmup_hours, "for the mass to settle"
    entries = {name: (_rounded(value), source) for name, (value, source) in entries.items()}
    checked(Houses, {name: value for name, (value, _) in entries.items()}, "the fitted house")
    important = [name for name in vague if name in _AIR + _MASS]
    remarks = doubts(traces, keys, equipment, thermostat, important, validation.errors)
    return HouseFit(entries, traces, validation, remarks)


def _prior(traces: Sequence[Trace], keys: FitKeys) -> tuple[Houses, Equipment]:
    """The preset, scaled to the size of the unit."""
    usual = preset(_PRESETS[traces[0].mode])
    usual_kw, slope = sized_kw(usual), (usual.capacity_slope_pct - usual.cop_slope_pct) / 100
    if traces[0].metered:
        if keys.rated_kw:
            raise InputError("rated_kw is for a record of runtime, and this has power. Remove it.")
        equipment = metered_equipment(traces, slope)
    else:
        rated_kw = keys.rated_kw or usual_kw
        equipment = Equipment(usual.mode, rated_kw, slope * rated_kw, 0.0, seen=True)
    values = {"rated_kw": equipment.rated_kw, "backup_kw": equipment.backup_kw}
    values["cop"] = keys.cop or usual.cop
    size = values["cop"] * equipment.rated_kw / (usual.cop * usual_kw)
    values |= {name: getattr(usual, name) * size for name in (*_AIR, *_MASS)}
    values["resistance_c_per_kw"] = usual.resistance_c_per_kw / size
    values["setpoint_c"] = _usual_setpoint_c(traces)
    # Units differ less in their capacity's slope than in their power's, which may be measured.
    power_slope_pct = 100 * equipment.slope_kw / equipment.rated_kw
    values["cop_slope_pct"] = usual.capacity_slope_pct - power_slope_pct
    if keys.nodes == 1:
        if traces[0].metered:
            values["rated_kw"] = float(equipment.running_kw(_outdoors_in_use_c(traces)).mean())
        values |= dict.fromkeys([*_MASS[1:], *_SLOPES], 0.0)
    return usual.model_copy(update=values), equipment


def _outdoors_in_use_c(traces: Sequence[Trace]) -> Array:
    return np.hstack([trace.outdoor_c[trace.known & (trace.use > 0)] for trace in traces])


def _usual_setpoint_c(traces: Sequence[Trace]) -> float:
    """While the unit runs: the recorded setpoint, or else the air."""
    for name in ("setpoint_c", "indoor_c"):
        values = np.hstack([getattr(trace, name)[trace.use > 0] for trace in traces])
        if not np.isnan(values).all():
            break
    return float(np.nanmedian(values))


def _unit_entries(
    traces: Sequence[Trace], keys: FitKeys, equipment: Equipment, houses: Houses
) -> Entries:
    measured = "from the power while it runs"
    size = measured if traces[0].metered else "given" if keys.rated_kw else "assumed"
    entries: Entries = {
        "mode": (houses.mode, "given" if keys.mode else "from the record"),
        "rated_kw": (houses.rated_kw, size),
        "cop": (houses.cop, "given" if keys.cop else "assumed"),
    }
    if keys.nodes == 2 and traces[0].metered:
        outdoor_c = _outdoors_in_use_c(traces)
        cop = slope_factor(houses.cop_slope_pct, outdoor_c, houses.mode)
        capacity = cop * equipment.running_kw(outdoor_c) / equipment.rated_kw
        above_c = outdoor_c - RATING_C[houses.mode]
        slope_pct = 100 * above_c @ (capacity - 1) / (above_c @ above_c or 1.0)
        entries["capacity_slope_pct"] = slope_pct, f"{measured}, and the COP"
    elif keys.nodes == 2:
        entries["cop_slope_pct"] = houses.cop_slope_pct, "assumed"
    return entries


def _thermostat_entries(houses: Houses, thermostat: Thermostat | None) -> Entries:
    if thermostat is None:
        return {"setpoint_c": (houses.setpoint_c, "the record's usual one")}
    shift_c, switching = houses.sign * thermostat.centre_c, "from the switching"
    middle = (
        f"the deadband's middle: {shift_c:+.2f} from the record's usual {houses.setpoint_c:.2f}"
    )
    entries: Entries = {
        "setpoint_c": (houses.setpoint_c + shift_c, middle),
        "deadband_c": (thermostat.deadband_c, switching),
        "softness_c": (thermostat.softness_c, switching),
        "offset_sd_c": (thermostat.offset_sd_c, switching),
    }
    if thermostat.deadband_c + 1 > houses.comfort_c:
        entries["comfort_c"] = thermostat.deadband_c + 1, "assumed: 1 °C beyond the deadband"
    return entries


def _backup_entries(
    forecasters: Sequence[Forecaster], houses: Houses, thermostat: Thermostat | None
) -> Entries:
    centre_c = min(thermostat.centre_c, 1.0) if thermostat else 0.0
    seen_c = np.hstack([f.trace.outdoor_c[f.trace.known & (f.backup_kw > 0)] for f in forecasters])
    usual = "assumed: the usual one, from the recorded setpoint"
    return {
        "backup_kw": (houses.backup_kw, "from the highest power"),
        "backup_on_c": (houses.backup_on_c - centre_c, usual),
        "backup_off_c": (houses.backup_off_c - centre_c, usual),
        "backup_below_c": (
            seen_c.max(initial=houses.backup_below_c),
            "assumed, or the warmest seen",
        ),
    }


def _rounded(value: Any) -> Any:
    return value if isinstance(value, str) else float(f"{round(value, 9):.4g}") + 0.0
