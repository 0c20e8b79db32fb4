"""The keys of a fitted house's file, each with where it came from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...fleet.delivery.thermostat import speed_band_c
from ...fleet.devices.house import BY_SIDE, RATING_C, sides_of, slope_factor
from ...fleet.devices.house_keys import Houses
from .equipment import Equipment
from .forecaster import Forecaster
from .keys import FitKeys
from .prior import outdoors_in_use_c
from .switching import Thermostat
from .trace import Trace

Entries = dict[str, tuple[Any, str]]
"""Each key's value, and where it came from."""
_MEASURED = "from the power while it runs"
_LEAST_BAND_C = 0.1
_BACKUP_STEP_KW = 0.5  # less is the fit's own error


def entries_of(
    houses: Houses,
    keys: FitKeys,
    forecasters: Sequence[Forecaster],
    equipment: Sequence[Equipment],
    thermostats: Sequence[Thermostat | None],
    fitted: Mapping[str, bool],
) -> Entries:
    """The keys of the house's file. `fitted` has the envelope's, and whether each is vague."""
    entries: Entries = {"mode": (houses.mode, "given" if keys.mode else "from the record")}
    if houses.variable:
        entries["speeds"] = "variable", "given" if keys.speeds else "from the record"
    sides, later = sides_of(houses), Entries()
    for at, side in enumerate(sides):
        traces = [forecaster.trace.only(side.mode) for forecaster in forecasters]
        thermostat = thermostats[at] if thermostats else None
        groups = _unit(traces, keys, equipment[at], side), _thermostat(side, thermostat)
        if side.mode == "heating" and side.backup_kw:
            groups[1].update(_backup(forecasters, houses, thermostat))
        prefix = "heating_" * (houses.auto and side.mode == "heating")
        for into, found in zip((entries, later), groups, strict=True):
            into |= {prefix * (name in BY_SIDE) + name: entry for name, entry in found.items()}
    for name, vague in fitted.items():
        source = "fitted" + ", but the record does not settle it" * vague
        entries[name] = getattr(houses, name), source
    if daily_kw := houses.internal_gain_daily_kw:
        entries["internal_gain_daily_kw"] = daily_kw, "fitted: it helps on days left out"
        del entries["internal_gain_kw"]
    entries |= later | (_modulation(forecasters, houses) if houses.variable else {})
    entries["warmup_hours"] = houses.warmup_hours, "for the mass to settle"
    return {name: (_rounded(value), source) for name, (value, source) in entries.items()}


def _unit(traces: Sequence[Trace], keys: FitKeys, equipment: Equipment, side: Houses) -> Entries:
    metered = traces[0].metered
    size = _MEASURED if metered else "given" if keys.rated_kw else "assumed"
    if side.variable:
        size = "from its highest power" if equipment.seen else "assumed, or its highest power"
    entries: Entries = {
        "rated_kw": (side.rated_kw, size),
        "cop": (side.cop, "given" if keys.cop else "assumed"),
    }
    if keys.nodes == 2 and side.variable:
        entries["capacity_slope_pct"] = side.capacity_slope_pct, "assumed"
    elif keys.nodes == 2 and metered:
        outdoor_c = outdoors_in_use_c(traces)
        cop = slope_factor(side.cop_slope_pct, outdoor_c, side.mode)
        capacity = cop * equipment.running_kw(outdoor_c) / equipment.rated_kw
        above_c = outdoor_c - RATING_C[side.mode]
        slope_pct = 100 * above_c @ (capacity - 1) / (above_c @ above_c or 1.0)
        entries["capacity_slope_pct"] = slope_pct, f"{_MEASURED}, and the COP"
    elif keys.nodes == 2:
        entries["cop_slope_pct"] = side.cop_slope_pct, "assumed"
    return entries


def _thermostat(houses: Houses, thermostat: Thermostat | None) -> Entries:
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


def _band_c(forecasters: Sequence[Forecaster], houses: Houses) -> float:
    """How far the air strays from a steady setpoint while a variable unit runs."""
    strays_c = []
    for side in sides_of(houses):
        for trace in (forecaster.trace.only(side.mode) for forecaster in forecasters):
            setpoint_c = np.where(np.isnan(trace.setpoint_c), side.setpoint_c, trace.setpoint_c)
            strays_c.append(np.abs(trace.indoor_c - setpoint_c)[trace.known & (trace.use > 0)])
    return max(1.5 * float(np.median(np.hstack(strays_c))), _LEAST_BAND_C)


def _modulation(forecasters: Sequence[Forecaster], houses: Houses) -> Entries:
    return {
        "least_speed": (houses.least_speed, "assumed"),
        "softness_c": (_band_c(forecasters, houses), "from how closely it holds its setpoint"),
    }


def _backup(
    forecasters: Sequence[Forecaster], houses: Houses, thermostat: Thermostat | None
) -> Entries:
    side, backup_kw = sides_of(houses)[0], houses.backup_kw
    drawn_kw = [forecaster.drawn_kw(side, 0)[1] for forecaster in forecasters]
    backed = [
        f.trace.known & (kw > _BACKUP_STEP_KW) for f, kw in zip(forecasters, drawn_kw, strict=True)
    ]
    seen_c = np.hstack(
        [f.trace.outdoor_c[steps] for f, steps in zip(forecasters, backed, strict=True)]
    )
    centre_c = min(thermostat.centre_c, 1.0) if thermostat else 0.0
    on_c, off_c = side.backup_on_c - centre_c, side.backup_off_c - centre_c
    source = "assumed: the usual one, from the recorded setpoint"
    if side.variable:
        backup_kw = float(np.hstack(drawn_kw).max())
        short_c = [
            side.setpoint_c - f.air_c[steps] for f, steps in zip(forecasters, backed, strict=True)
        ]
        if len(seen_c) and np.median(np.hstack(short_c)) < off_c:
            band_c = speed_band_c(
                houses.model_copy(update={"softness_c": _band_c(forecasters, houses)})
            )
            heat_kwh = side.backup_efficiency * backup_kw * houses.decision_s / 3600
            off_c = band_c + heat_kwh / houses.capacitance_kwh_per_c
            on_c = off_c + band_c
            source = "as near the setpoint as keeps the compressor at full speed"
    return {
        "backup_kw": (backup_kw, "from the highest power"),
        "backup_on_c": (on_c, source),
        "backup_off_c": (off_c, source),
        "backup_below_c": (seen_c.max(initial=side.backup_below_c), "assumed, or the warmest seen"),
    }


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [*map(_rounded, value)]
    return value if isinstance(value, str) else float(f"{round(value, 9):.4g}") + 0.0
