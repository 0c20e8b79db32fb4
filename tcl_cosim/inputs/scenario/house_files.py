"""Fills in an ensemble's keys from its house, which is a preset or a file, and sizes its unit."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.builtin import builtin_files
from ...common.keys import checked, fold
from ...errors import InputError, located, suggest
from ...fleet.devices.device import MILD_C
from ...fleet.devices.house import BY_SIDE, sides_of
from ...fleet.devices.house_keys import INSTEAD, ONE_NODE, Houses
from ...fleet.devices.setpoints import SURVEYED, listed
from ...fleet.devices.sizing import DesignWeather, is_sized, sized_for_site, sized_kw
from ..series.step1_bytes import InputFiles, decode
from .design_weather import design_weather
from .home_table import HomeTable, read_home_table
from .keys import EnsembleKeys, HouseEnsemble, HouseFileKeys
from .toml_text import parse_toml

_COOLED, _HEATED = "detached", "detached-heat-pump"
_ENVELOPE = {"resistance_c_per_kw", "capacitance_kwh_per_c"}


class Housing(NamedTuple):
    """An ensemble with every key given, any `table` of its homes, and its defaults' reasons."""

    keys: EnsembleKeys
    table: HomeTable | None
    decided: dict[str, str]


def with_device(
    keys: EnsembleKeys, files: InputFiles, site: Callable[[], DesignWeather] | None = None
) -> Housing:
    """The ensemble with its table of homes read, and its defaults decided."""
    if isinstance(keys, HouseEnsemble):
        return with_house(keys, files, site)
    table = read_home_table(keys.home_table, files, type(keys)) if keys.home_table else None
    given = _with_table(keys.model_dump(exclude_unset=True), table)
    decided = checked(type(keys), given, "with its home_table").decided_defaults()
    whole = checked(type(keys), given | {key: value for key, (value, _) in decided.items()}, "")
    return Housing(whole, table, {key: reason for key, (_, reason) in decided.items()})


def with_house(
    keys: HouseEnsemble, files: InputFiles, site: Callable[[], DesignWeather] | None = None
) -> Housing:
    """Without a `site`, a unit that needs sizing is sized for the made-up day."""
    table = read_home_table(keys.home_table, files, HouseEnsemble) if keys.home_table else None
    ensemble = _with_table(keys.model_dump(exclude_unset=True), table)
    name, decided = keys.house or "", {}
    if not name:
        name, decided["house"] = _default_house(
            {*ensemble, *(table.by_home if table else ())}, keys.mode
        )
    house = _for_mode(_house_keys(name, files), ensemble.get("mode"))
    if fold(name) in builtin_files("houses"):
        house = _surveyed(house | ensemble) | house
    for key, replaced in INSTEAD.items():
        if ensemble.get(key) is not None or (table and key in table.by_home):
            house.pop(replaced, None)
    given = house | ensemble | {"house": name}
    whole = checked(HouseEnsemble, Houses().model_dump() | given, f"with house '{name}'")
    as_in_the_paper = fold(name) == ONE_NODE and not (table and "house" in decided)
    if "rated_kw" not in given and whole.design_c is not None:
        whole = whole.model_copy(update={"rated_kw": sized_kw(whole)})
    elif "rated_kw" not in given and not as_in_the_paper:
        weather = site() if site else design_weather(None, files)
        sized = sized_for_site(whole, weather, "sizing_factor" in ensemble)
        whole, decided["design_c"] = whole.model_copy(update=sized), f"that is {weather.source}"
    if table:
        with located(f"home_table: {keys.home_table}"):
            _complete(table, whole)
    return Housing(whole, table, decided)


def _default_house(given: set[str], mode: str) -> tuple[str, str]:
    if given & _ENVELOPE:
        return ONE_NODE, "the ensemble gives its own R or C, which a mass would change"
    return _COOLED if mode == "cooling" else _HEATED, f'mode is "{mode}"'


def _surveyed(given: dict[str, Any]) -> dict[str, float]:
    """How a preset's homes differ. A schedule of the user's takes the place of their setbacks."""
    mode = given.get("mode", "cooling")
    surveyed = SURVEYED["cooling" if mode == "cooling" else "heating"]
    if given.get("heating_" * (mode == "auto") + "setpoint_daily_c"):
        return surveyed | {"setback_share": 0.0}
    return surveyed


def _with_table(ensemble: dict[str, Any], table: HomeTable | None) -> dict[str, Any]:
    if table is None:
        return ensemble
    for key in ("units", "buses", "counts"):
        if key in table.for_all and ensemble.get(key) not in (None, table.for_all[key]):
            raise InputError(
                f"home_table has a row for each home, and so sets {key}. Remove {key}."
            )
    for key, daily in INSTEAD.items():
        if key in table.by_home and ensemble.get(daily) and "setpoint" not in key:
            raise InputError(f"home_table gives {key}, and {daily} would replace it. Remove one.")
    return ensemble | table.for_all


def _complete(table: HomeTable, houses: Houses) -> None:
    """Check each home against the ensemble's other keys, and size the units that it leaves open."""
    by_home = table.by_home

    def each(key: str, usual: float | None = None) -> Any:
        return (
            listed(by_home, key, getattr(houses, key) if usual is None else usual) + 0 * table.lines
        )

    faults = {}
    for key in by_home:
        if key.startswith("heating_") and not houses.auto:
            raise InputError(f'{key} needs mode = "auto". Set that, or rename the column.')
        if key in ("backup_kw", "solar_aperture_m2", "internal_gain_kw", "mass_coupling_kw_per_c"):
            faults[f"it has a {key}, and the ensemble has none. Fill that column's empty cells"] = (
                each(key) > 0
            ) & (getattr(houses, key) == 0)
    if "setback_c" in by_home and len(houses.schedules_c[0]) > 1:
        raise InputError("setback_c and a daily schedule both move the same setpoint. Remove one.")
    if houses.nodes == 2:
        faults["a house with no mass needs an ensemble of its own"] = (
            each("mass_coupling_kw_per_c") == 0
        )
    if houses.auto:
        heating_c, cooling_c = (sum(daily) / len(daily) for daily in houses.schedules_c)
        gap_c = each("setpoint_c", cooling_c) - each("heating_setpoint_c", heating_c)
        gap_c += np.minimum(each("setback_c", 0), 0)
        faults["its two setpoints must be more than two deadbands apart"] = (
            gap_c <= 2 * houses.deadband_c
        )
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"line {table.lines[rows.argmax()]}: {fault}.")
    sizing = by_home.keys() & {
        "resistance_c_per_kw",
        "internal_gain_kw",
        "solar_aperture_m2",
        "cop",
    }
    if sizing and is_sized(houses):
        own = houses.model_copy(update={key: each(key) for key in sizing})
        by_home["rated_kw"] = listed(by_home, "rated_kw", np.array(sized_kw(own)))


def _for_mode(house: dict[str, Any], mode: str | None) -> dict[str, Any]:
    """A heated house that is set to `auto` keeps its heating, and cools as `detached` does. An
    `auto` house that is set to one mode keeps that side.
    """
    change = house.get("mode"), mode
    if change == ("heating", "auto"):
        cooling = _house_keys(_COOLED, InputFiles(Path()))
        heating = {f"heating_{key}": house[key] for key in BY_SIDE if key in house}
        house = {key: value for key, value in house.items() if key != "setpoint_daily_c"}
        return house | {key: cooling[key] for key in BY_SIDE if key in cooling} | heating
    if change not in (("auto", "heating"), ("auto", "cooling")):
        return house
    rest = {key: value for key, value in house.items() if not key.startswith("heating_")}
    whole = HouseFileKeys(**house)
    side = sides_of(whole)[mode == "cooling"]
    rest |= {key: getattr(side, key) for key in BY_SIDE if key != "rated_kw" or key in house}
    rest |= {"setback_share": 0.0} if mode == "cooling" and "setback_share" in rest else {}
    if whole.design_c is not None and (whole.design_c < MILD_C) != (mode == "heating"):
        rest.setdefault("rated_kw", sized_kw(whole))  # it was sized for the other side
    if whole.design_c is None and mode == "cooling":
        rest.pop("sizing_factor", None)  # that margin counted on backup heat
    return rest | ({"backup_kw": 0.0} if mode == "cooling" else {})


def preset(name: str) -> Houses:
    """One home of a preset, with its unit sized as for the made-up day."""
    houses = Houses(**_house_keys(name, files := InputFiles(Path())))
    return houses.model_copy(update=sized_for_site(houses, design_weather(None, files), True))


def _house_keys(name: str, files: InputFiles) -> dict[str, Any]:
    if fold(name) == ONE_NODE:
        return {}
    presets = builtin_files("houses")
    if fold(name) in presets:
        content = presets[fold(name)].read_bytes()
    elif Path(name).suffix or (files.folder / name).is_file():
        content = files.read(name)
    else:
        hint = suggest(name, [ONE_NODE, *presets])
        raise InputError(f"house = '{name}' is neither a file nor a preset. {hint}")
    with located(name):
        table = parse_toml(decode(content))
        if not table:
            raise InputError("it has no keys. Fill it, or remove house.")
        if "house" in map(fold, table):
            raise InputError("a house's file cannot name another house. Remove that key.")
    return checked(HouseFileKeys, table, name).model_dump(exclude_unset=True)
