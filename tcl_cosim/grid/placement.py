"""Puts each ensemble's units on the feeder's buses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError, listing, suggest
from ..houses.keys import MAX_UNITS
from ..keys import fold
from ..scenario.keys import EnsembleKeys
from .apportionment import apportion
from .engines.interface import nominal_power
from .feeder import Feeder

_LARGEST_HOUSE_MW = 0.05


def _find_buses(feeder: Feeder, labels: Sequence[int | str]) -> Array:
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


def _load_per_bus(feeder: Feeder, only_houses: bool) -> Array:
    bus, p_mw = _loads(feeder, only_houses)
    return np.bincount(bus, p_mw, len(feeder.net.bus))


def _houses_per_bus(feeder: Feeder, house_kw: float | None, only_houses: bool) -> Array:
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


@dataclass(frozen=True)
class Site:
    """`buses` are positions in the net's table, and `bus_of_unit` points into `buses`."""

    buses: Array
    weights: Array
    bus_of_unit: Array

    def resized(self, units: int) -> "Site":
        return Site(self.buses, self.weights, apportion(units, self.weights))


class Placement:
    """Remembers which houses are taken, so that shares of them do not overlap."""

    def __init__(self, feeder: Feeder, house_kw: float | None) -> None:
        self._feeder, self._house_kw = feeder, house_kw
        self._taken = np.zeros(len(feeder.net.bus))
        self._units = 0

    def place(self, keys: EnsembleKeys) -> Site:
        site = self._share_of_houses(keys) if keys.share else self._by_weight(keys)
        self._units += len(site.bus_of_unit)
        if self._units > MAX_UNITS:
            raise InputError(f"the ensembles add up to over {MAX_UNITS:,} units. Give fewer.")
        return site

    def _buses(self, keys: EnsembleKeys, amounts: Array) -> Array:
        buses = _find_buses(self._feeder, keys.buses) if keys.buses else np.flatnonzero(amounts)
        if not len(buses):
            raise InputError("the feeder has no loads to put units beside. Give buses.")
        return buses

    def _by_weight(self, keys: EnsembleKeys) -> Site:
        load_mw = _load_per_bus(self._feeder, only_houses=not keys.buses)
        buses = self._buses(keys, load_mw)
        if keys.counts:
            weights = np.array(keys.counts, dtype=float)
        elif keys.placement_rule == "even":
            weights = np.ones(len(buses))
        elif not (weights := load_mw[buses]).any():
            raise InputError('none of these buses has a load. Set placement = "even".')
        return Site(buses, weights, apportion(keys.units or sum(keys.counts or ()), weights))

    def _share_of_houses(self, keys: EnsembleKeys) -> Site:
        houses = _houses_per_bus(self._feeder, self._house_kw, only_houses=not keys.buses)
        buses = self._buses(keys, houses)
        total, free = houses[buses].sum(), np.maximum(houses - self._taken, 0)[buses]
        units = round((keys.share or 0) * total)
        if not 1 <= units <= MAX_UNITS:
            raise InputError(
                f"that share of {total:,.0f} houses is {units:,} units. Change share, buses or "
                "house_kw."
            )
        if units > free.sum() + 1:  # two halves of an odd number both round up
            raise InputError(
                f"it needs {units:,} houses, and other ensembles leave {free.sum():,.0f}. Make the "
                "shares add up to at most 1."
            )
        bus_of_unit = apportion(units, free if free.any() else houses[buses])
        self._taken[buses] += np.bincount(bus_of_unit, minlength=len(buses))
        return Site(buses, houses[buses], bus_of_unit)
