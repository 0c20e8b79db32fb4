"""The homes from which a group's fit starts, and the keys of the file that it ends with."""

from pathlib import Path

import numpy as np

from ....common.keys import checked
from ....errors import InputError
from ....fleet.devices.house_keys import Houses
from ....fleet.devices.sizing import MILDEST_COOLING_C, MILDEST_HEATING_C, DesignWeather
from ....inputs.scenario.house_files import with_house
from ....inputs.scenario.keys import HouseEnsemble
from ....inputs.series.step1_bytes import InputFiles
from ..entries import Entries
from .estimation import GROW_WITH_SIZE, SIZE, UNKNOWNS, Estimate, Search
from .keys import GroupFitKeys
from .quick_model import QuickModel
from .validation import UNSETTLED

_PRESETS = {"cooling": ["detached"], "heating": ["detached-resistance", "detached-heat-pump"]}
_GIVEN = {"speeds", "cop", "rated_kw"}
_RESPONSE = {
    "offline_share": 0.2,
    "offset_factor": 1.0,
    "precool_factor": 1.0,
    "recovery_minutes": 30.0,
}
_UNITS_SHARE = {"cooling": 0.4, "heating": 0.6}  # a first guess at their share of the load
_UNSETTLED = 0.7  # of its prior's standard deviation


def searches(model: QuickModel, mode: str, keys: GroupFitKeys) -> list[Search]:
    """One for each house that the homes may be like."""
    return [
        _search(model, name, mode, keys)
        for name in ([keys.house] if keys.house else _PRESETS[mode])
    ]


def _search(model: QuickModel, name: str, mode: str, keys: GroupFitKeys) -> Search:
    record, given = model.record, keys.model_dump(include=_GIVEN, exclude_none=True)
    coldest_c, hottest_c = np.quantile(record.t_amb_c, [0.01, 0.99]).tolist()
    site = DesignWeather(min(coldest_c, MILDEST_HEATING_C), max(hottest_c, MILDEST_COOLING_C), "")
    table = {"units": 1, "house": name, "mode": mode, "model": "thermal", "override_rate": 0.0}
    ensemble = checked(HouseEnsemble, table | _RESPONSE | given, "fit")
    start = with_house(ensemble, InputFiles(Path.cwd()), lambda: site).keys
    assert isinstance(start, HouseEnsemble)
    if start.nodes == 1 or start.setpoint_daily_c or start.internal_gain_daily_kw:
        raise InputError(
            f"house = '{name}' has no mass, or has daily setpoints or gains, which a group's fit "
            "cannot start from. Give a preset such as 'detached', or remove house."
        )
    usual_kw = model.kw([start])[0, record.known].mean()
    size = np.clip(_UNITS_SHARE[mode] * np.nanmean(record.kw) / max(usual_kw, 1e-9), 0.1, 10)
    sized = {key: size * getattr(start, key) for key in GROW_WITH_SIZE if key not in given}
    start = start.model_copy(update=sized | {SIZE: start.resistance_c_per_kw / size})

    policy = model.policy
    fixed = {
        "cop_slope_pct": mode == "heating",  # there it tells the kinds of house apart
        "setback_c": not start.setback_share,
        "offline_share": not len(record.events_s),
        "offset_factor": not getattr(policy, "offset_c", 0),
        "recovery_minutes": not getattr(policy, "offset_c", 0),
        "precool_factor": not (getattr(policy, "precool_hours", 0) and policy.precool_c),
    }
    free = [key for key, unknown in UNKNOWNS.items() if unknown.adds or getattr(start, key)]
    return Search(start, [k for k in free if k not in given and not fixed.get(k)], model)


def entries_of(search: Search, estimate: Estimate, keys: GroupFitKeys) -> Entries:
    """The keys of the house's file, each with where it came from."""
    homes, usual = search.homes(estimate.scores), Houses()
    entries: Entries = {"mode": (homes.mode, "given" if keys.mode else "from the record")}
    for name in search.free:
        source = UNSETTLED if estimate.doubt[name] > _UNSETTLED else "fitted"
        entries[name] = float(f"{getattr(homes, name):.4g}"), source
    if "offline_share" in entries:
        entries["override_rate"] = 0.0, "overrides count in offline_share"
        entries["response"] = "fitted", "the record has events"
    else:
        entries["response"] = "assumed", "the record has no events"
    for name in Houses.model_fields:
        value, given = getattr(homes, name), name in _GIVEN and getattr(keys, name)
        sizes = name in ("house", "design_c", "sizing_factor")
        if not sizes and (given or value != getattr(usual, name)):
            entries.setdefault(name, (value, "given" if given else f"from '{homes.house}'"))
    for name, kw in zip(("daily", "weekend"), estimate.other_kw.round(3).tolist(), strict=True):
        entries[f"other_load_{name}_kw"] = kw, "fitted"
    return entries
