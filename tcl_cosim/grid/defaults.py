"""The keys whose defaults go by the feeder and the units on it: some of `[grid]`, and `phase`.

A scenario and a World are both decided here. A key that the user has given is left as it is.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..errors import listing
from ..inputs.scenario.grid_keys import USUAL_LIMIT_PCT, USUAL_LIMITS_PU, GridKeys, is_opendss
from ..inputs.scenario.keys import EnsembleKeys
from .feeder import Feeder
from .limits import own_loading_limits_pct, own_voltage_limits_pu
from .phases import LOW_VOLTAGE_KV

_ONE_PHASE_KVA = 4.6  # 20 A at 230 V: Germany's limit for a single-phase device, in VDE-AR-N 4100


class Default(NamedTuple):
    """The value that a key takes when it is left out, and why."""

    value: Any
    reason: str


class Units(NamedTuple):
    """Where an ensemble's units are: its name, its `phase`, and its buses' positions."""

    name: str
    phase: str
    buses: Array


def grid_defaults(
    keys: GridKeys, feeder: Feeder, ensembles: Iterable[Units] = ()
) -> dict[str, Default]:
    """The value of each key that the user has left out, with the reason for it."""
    defaults = {
        "phases": _phases(keys, feeder, list(ensembles)),
        "voltage_limits": _limits(own_voltage_limits_pu(feeder), list(USUAL_LIMITS_PU)),
        "loading_limit_pct": _limits(own_loading_limits_pct(feeder), USUAL_LIMIT_PCT),
        "paper": _paper(feeder),
    }
    decided = {key: default for key, default in defaults.items() if getattr(keys, key) is None}
    if isinstance(by_selector := keys.loading_limit_pct, dict) and "*" not in by_selector:
        rest, reason = defaults["loading_limit_pct"]
        decided["loading_limit_pct"] = Default(by_selector | {"*": rest}, reason)
    return decided


def unit_kva(keys: EnsembleKeys) -> float:
    """The most that a unit of the nominal size draws: at its rating, with any backup heat."""
    heating_kw = (getattr(keys, "heating_rated_kw", None) or keys.rated_kw) + keys.backup_kw
    return max(keys.rated_kw, heating_kw) / keys.power_factor


def unit_phase(kva: float, at_400_v: bool) -> Default:
    """The `phase` of units of this size, by whether they are on a three-phase net of 400 V."""
    if not at_400_v:
        return Default("random", "the units are not on a three-phase net of 400 V")
    size = f"a unit of {kva:.3g} kVA is {{}} the {_ONE_PHASE_KVA} kVA that one phase takes at 400 V"
    if kva > _ONE_PHASE_KVA:
        return Default("three", size.format("over"))
    return Default("random", size.format("within"))


def _phases(keys: GridKeys, feeder: Feeder, ensembles: list[Units]) -> Default:
    """Whether the power flow has one phase or three.

    A balanced flow understates the worst phase, wherever power is not shared evenly.
    """
    if is_opendss(keys.source):
        return Default(3, "OpenDSS solves every phase")
    if keys.engine == "pandapower":
        return Default(1, 'engine = "pandapower" is balanced')
    vn_kv = feeder.net.bus.vn_kv.to_numpy(dtype=float)
    single = [units for units in ensembles if units.phase != "three"]
    if low := [f"'{u.name}'" for u in single if (vn_kv[u.buses] <= LOW_VOLTAGE_KV).any()]:
        return Default(3, f"the units of {listing(low, 3)} are single-phase, at low voltage")
    if feeder.asymmetric:
        return Default(3, "the feeder has single-phase loads or generators")
    if chosen := [f"'{u.name}'" for u in single if u.phase != "random"]:
        return Default(3, f"the units of {listing(chosen, 3)} are given a phase")
    return Default(1, "no single-phase power is at low voltage, or given a phase")


def _limits(feeder_limits: Array, usual: Any) -> Default:
    if np.isnan(feeder_limits).all():
        return Default(usual, "the feeder has none of its own")
    return Default("net", "the feeder has its own")


def _paper(feeder: Feeder) -> Default:
    """Thermally upgraded paper is the rule under IEEE's standards, and kraft under the IEC's."""
    f_hz = round(feeder.net.f_hz)
    return Default("upgraded" if f_hz == 60 else "kraft", f"that is the practice at {f_hz} Hz")
