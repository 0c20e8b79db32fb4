"""Puts each ensemble's units on the feeder's buses."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..grid.dealing import deal
from ..grid.feeder import Feeder
from ..grid.placement import find_buses, houses_per_bus, load_per_bus
from ..houses.keys import MAX_UNITS
from ..scenario.keys import EnsembleKeys


@dataclass(frozen=True)
class Site:
    """`buses` are positions in the net's table, and `bus_of_unit` points into `buses`."""

    buses: Array
    weights: Array
    bus_of_unit: Array

    def resized(self, units: int) -> "Site":
        return Site(self.buses, self.weights, deal(units, self.weights))


class Siting:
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
        buses = find_buses(self._feeder, keys.buses) if keys.buses else np.flatnonzero(amounts)
        if not len(buses):
            raise InputError("the feeder has no loads to put units beside. Give buses.")
        return buses

    def _by_weight(self, keys: EnsembleKeys) -> Site:
        load_mw = load_per_bus(self._feeder, only_houses=not keys.buses)
        buses = self._buses(keys, load_mw)
        if keys.counts:
            weights = np.array(keys.counts, dtype=float)
        elif keys.placement_rule == "even":
            weights = np.ones(len(buses))
        elif not (weights := load_mw[buses]).any():
            raise InputError('none of these buses has a load. Set placement = "even".')
        return Site(buses, weights, deal(keys.units or sum(keys.counts or ()), weights))

    def _share_of_houses(self, keys: EnsembleKeys) -> Site:
        houses = houses_per_bus(self._feeder, self._house_kw, only_houses=not keys.buses)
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
        bus_of_unit = deal(units, free if free.any() else houses[buses])
        self._taken[buses] += np.bincount(bus_of_unit, minlength=len(buses))
        return Site(buses, houses[buses], bus_of_unit)
