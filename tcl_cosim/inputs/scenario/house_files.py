"""Fills in an ensemble's keys from its house: a preset, or a file."""

from pathlib import Path
from typing import Any

from ...common.builtin import builtin_files
from ...common.keys import checked, fold
from ...errors import InputError, located, suggest
from ...fleet.devices.device import MILD_C
from ...fleet.devices.house import BY_SIDE, sides_of, sized_kw
from ...fleet.devices.house_keys import INSTEAD, ONE_NODE, Houses
from ..series.step1_bytes import InputFiles, decode
from .keys import EnsembleKeys
from .toml_text import parse_toml

_COOLED = "detached"


def with_house(keys: EnsembleKeys, files: InputFiles) -> EnsembleKeys:
    """The same ensemble with every key given, and its unit sized."""
    ensemble, house = keys.model_dump(exclude_unset=True), _house_keys(keys.house, files)
    house = _for_mode(house, ensemble.get("mode"))
    for key, replaced in INSTEAD.items():
        if ensemble.get(key) is not None:
            house.pop(replaced, None)
    given = house | ensemble
    whole = checked(EnsembleKeys, Houses().model_dump() | given, f"with house '{keys.house}'")
    if whole.design_c is None or "rated_kw" in given:
        return whole
    return whole.model_copy(update={"rated_kw": sized_kw(whole)})


def _for_mode(house: dict[str, Any], mode: str | None) -> dict[str, Any]:
    """A heated house that is set to `auto` keeps its heating, and cools as `detached` does. An
    `auto` house that is set to one mode keeps that side.
    """
    change = house.get("mode"), mode
    if change == ("heating", "auto"):
        cooling = _house_keys(_COOLED, InputFiles(Path()))
        heating = {f"heating_{key}": house[key] for key in BY_SIDE if key in house}
        return house | {key: cooling[key] for key in BY_SIDE if key in cooling} | heating
    if change not in (("auto", "heating"), ("auto", "cooling")):
        return house
    rest = {key: value for key, value in house.items() if not key.startswith("heating_")}
    whole = Houses(**house)
    side = sides_of(whole)[mode == "cooling"]
    rest |= {key: getattr(side, key) for key in BY_SIDE if key != "rated_kw" or key in house}
    if whole.design_c is not None and (whole.design_c < MILD_C) != (mode == "heating"):
        rest.setdefault("rated_kw", sized_kw(whole))  # it was sized for the other side
    return rest | ({"backup_kw": 0.0} if mode == "cooling" else {})


def preset(name: str) -> Houses:
    return Houses(**_house_keys(name, InputFiles(Path())))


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
    return checked(Houses, table, name).model_dump(exclude_unset=True)
