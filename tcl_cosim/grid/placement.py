"""Finds the buses that units can be on, and the load and the houses at each."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..errors import InputError, listing, suggest
from ..keys import fold
from .feeder import Feeder
from .flow import nominal_power

_LARGEST_HOUSE_MW = 0.05


def find_buses(feeder: Feeder, labels: Sequence[int | str]) -> Array:
    """The positions of buses given by index or by name. All must be supplied."""
    table = feeder.net.bus
    names = [fold(name) for name in table["name"]]
    positions = []
    for label in labels:
        named = (
            [i for i, name in enumerate(names) if name == fold(label)]
            if isinstance(label, str)
            else []
        )
        if len(named) > 1:
            raise InputError(f"several buses are called '{label}'. Give the index of one.")
        if not named and not (str(label).isdecimal() and int(label) in table.index):
            hint = f"Its buses are {listing(table.index)}."
            hint = suggest(label, table["name"]) if isinstance(label, str) else hint
            raise InputError(f"the feeder has no bus {label!r}. {hint}")
        position = named[0] if named else table.index.get_loc(int(label))
        if not feeder.live[position]:
            raise InputError(
                f"bus {label!r} is out of service or cut off from supply. Choose another."
            )
        if position in positions:
            raise InputError(f"bus {label!r} is listed twice. Use counts to give it more units.")
        positions.append(position)
    return np.array(positions)


def _loads(feeder: Feeder, only_houses: bool) -> tuple[Array, Array]:
    """The bus position and the MW of each load that draws power."""
    net, about = feeder.net, feeder.about
    bus, p_mw = net.bus.index.get_indexer(net.load.bus), nominal_power(net, "load").real
    kept = net.load.in_service.to_numpy(dtype=bool) & feeder.live[bus] & (p_mw > 0)
    if only_houses and about and about.house_loads:
        kept &= net.load["name"].isin(about.house_loads).to_numpy()
    return bus[kept], p_mw[kept]


def load_per_bus(feeder: Feeder, only_houses: bool) -> Array:
    bus, p_mw = _loads(feeder, only_houses)
    return np.bincount(bus, p_mw, len(feeder.net.bus))


def houses_per_bus(feeder: Feeder, house_kw: float | None, only_houses: bool) -> Array:
    bus, p_mw = _loads(feeder, only_houses)
    house_kw = house_kw or (feeder.about.house_kw if feeder.about else None)
    if house_kw:
        return np.round(np.bincount(bus, p_mw, len(feeder.net.bus)) * 1000 / house_kw)
    if (p_mw > _LARGEST_HOUSE_MW).any() or (feeder.net.bus.vn_kv.to_numpy()[bus] > 1).any():
        raise InputError(
            "share needs the number of houses, and this feeder's loads are not single houses. "
            "Set house_kw under [grid] to the nominal load per house, or give units."
        )
    return np.bincount(bus, minlength=len(feeder.net.bus)).astype(float)
