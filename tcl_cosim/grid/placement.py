"""Puts each ensemble's units on the feeder's buses."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.keys import fold
from ..common.randomness import Streams
from ..errors import InputError, listing, suggest
from ..fleet.devices.house_keys import MAX_UNITS
from ..inputs.scenario.keys import EnsembleKeys
from .feeder import Feeder
from .phases import outlets_by_rule, phases_of_loads, suited

_LARGEST_HOUSE_MW = 0.05
_LOPSIDED = 0.25  # of all units, beyond a bus's even share
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill an interval evenly, however many are taken


def bus_positions(table: pd.DataFrame, labels: Sequence[int | str]) -> Iterator[int]:
    """The rows of buses given by index or name. Where the index has names, a number is one too."""
    by_name, rows = defaultdict[str, list[int]](list), table.index.dtype.kind in "iu"
    if not rows or any(isinstance(label, str) for label in labels):
        for position, name in enumerate(table["name"]):
            by_name[fold(name)].append(position)
    for label in labels:
        named = by_name.get(fold(label), []) if isinstance(label, str) or not rows else []
        if len(named) > 1:
            raise InputError(f"several buses are called '{label}'. Give the index of one.")
        if not named and not (str(label).isdecimal() and int(label) in table.index):
            hint = f"Its buses are {listing(table.index)}."
            hint = suggest(label, table["name"]) if isinstance(label, str) else hint
            raise InputError(f"the feeder has no bus {label!r}. {hint}")
        yield named[0] if named else table.index.get_loc(int(label))


def _find_buses(feeder: Feeder, labels: Sequence[int | str]) -> Array:
    """The positions of an ensemble's buses, which must be supplied and listed once."""
    positions = []
    for label, position in zip(labels, bus_positions(feeder.net.bus, labels), strict=True):
        if not feeder.live[position]:
            raise InputError(
                f"bus {label!r} is out of service or cut off from supply. Choose another."
            )
        if position in positions:
            raise InputError(f"bus {label!r} is listed twice. Use counts to give it more units.")
        positions.append(position)
    return np.array(positions)


@dataclass(frozen=True)
class _Loads:
    """The bus position, the MW and the one phase, or −1, of each load that draws power.

    `passed_over` has the MW, by bus, of the larger loads that were left out for the houses.
    """

    feeder: Feeder
    bus: Array
    p_mw: Array
    phase: Array
    passed_over: dict[int | str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, feeder: Feeder, p_mw: Array, only_houses: bool) -> "_Loads":
        net, about = feeder.net, feeder.about
        bus = net.bus.index.get_indexer(net.load.bus)
        kept = feeder.served("load") & (p_mw > 0)
        if only_houses and about and about.house_loads:
            kept &= net.load["name"].isin(about.house_loads).to_numpy()
        return cls(feeder, bus[kept], p_mw[kept], phases_of_loads(net)[kept])

    def per_bus(self) -> Array:
        return np.bincount(self.bus, self.p_mw, len(self.feeder.net.bus))

    @property
    def _house_sized(self) -> Array:
        """Which loads can be one house, and not a whole street."""
        low_voltage = self.feeder.net.bus.vn_kv.to_numpy()[self.bus] <= 1
        return (self.p_mw <= _LARGEST_HOUSE_MW) & low_voltage

    @property
    def are_houses(self) -> bool:
        return bool(self._house_sized.all())

    def without_lumps(self) -> "_Loads":
        """Without the larger loads, if most are single houses: those are businesses or feeders.

        A built-in feeder's description has already said which are homes.
        """
        kept = self._house_sized
        if self.feeder.about or 2 * kept.sum() <= len(kept):
            return self
        larger = pd.Series(self.p_mw, self.feeder.net.bus.index[self.bus])[~kept]
        by_bus = larger.groupby(level=0).sum().sort_values(ascending=False).to_dict()
        return _Loads(self.feeder, self.bus[kept], self.p_mw[kept], self.phase[kept], by_bus)

    def houses_per_bus(self, house_kw: float | None) -> Array:
        about = self.feeder.about
        if house_kw := house_kw or (about.house_kw if about else None):
            return np.round(self.per_bus() * 1000 / house_kw)
        if not self.are_houses:
            raise InputError(
                "share needs the number of houses, and this feeder's loads are not single houses. "
                "Set house_kw under [grid] to the nominal load per house, or give units."
            )
        return np.bincount(self.bus, minlength=len(self.feeder.net.bus)).astype(float)


@dataclass(frozen=True)
class Site:
    """Where one ensemble's units are.

    `buses` are positions in the net's table, which share the units by `weights`. `bus_of_unit`
    points into `buses`.

    Other ensembles have put `earlier` units at each of them, and `all_earlier` in all. An ensemble
    with no feeder has no `houses`.
    """

    buses: Array
    weights: Array
    bus_of_unit: Array
    houses: _Loads | None
    earlier: Array
    all_earlier: int

    def resized(self, units: int) -> "Site":
        return replace(self, bus_of_unit=apportion(units, self.weights))

    def doubts(self, name: str) -> list[str]:
        """Warnings on a placement that the user has left to us."""
        if self.houses is None:
            return []
        warnings, larger = [], self.houses.passed_over
        if larger:
            share = sum(larger.values()) / (sum(larger.values()) + self.houses.p_mw.sum())
            warnings.append(
                f"The units of '{name}' go to the {len(self.houses.bus):,} loads of a house's "
                f"size, and not to the larger ones at bus {listing(larger, 3)}, which draw "
                f"{share:.0%} of the load. Give buses to choose otherwise."
            )
        shares = self.weights / self.weights.sum()
        if shares.max() > 1 / len(shares) + _LOPSIDED:
            bus = self.houses.feeder.net.bus.index[self.buses[shares.argmax()]]
            warnings.append(
                f"Bus {bus} gets {shares.max():.0%} of the units of '{name}', because its load is "
                "so large. If that stands for other feeders or a factory, give buses without it."
            )
        return warnings

    def house_phases(self) -> Array:
        """Each unit's house's phase, or −1.

        A bus's units go round its houses, or to its larger loads in proportion to their power.
        """
        assert self.houses is not None
        order = np.argsort(self.houses.bus, kind="stable")
        by_bus = self.houses.bus[order]
        first, last = by_bus.searchsorted(self.buses), by_bus.searchsorted(self.buses, "right")
        at = self.bus_of_unit
        rank = np.argsort(at, kind="stable").argsort() - np.sort(at).searchsorted(at)
        count = (last - first)[at]
        turn = self.earlier[at] + rank
        house = first[at] + turn % np.maximum(count, 1)
        if not self.houses.are_houses:
            below_mw = np.append(0, self.houses.p_mw[order].cumsum())
            low_mw, high_mw = below_mw[first[at]], below_mw[last[at]]
            wanted_mw = low_mw + (0.5 + turn * _GOLDEN) % 1 * (high_mw - low_mw)
            house = np.minimum(below_mw.searchsorted(wanted_mw, "right"), last[at]) - 1
        return np.append(self.houses.phase[order], -1)[np.where(count > 0, house, -1)]

    def outlets(self, rule: str, streams: Streams) -> Array:
        """Each unit's place in `OUTLETS`: its house's phase, or else by `rule`."""
        if self.houses is None:
            return outlets_by_rule(rule, self.bus_of_unit, streams)
        outlets = self.house_phases()
        free = outlets < 0
        outlets[free] = outlets_by_rule(rule, self.bus_of_unit[free], streams, self.all_earlier)
        return suited(outlets, self.houses.feeder.suits_units[self.buses[self.bus_of_unit]])


class Placement:
    """Places ensembles in turn. It remembers which houses are taken, so shares do not overlap."""

    def __init__(self, feeder: Feeder, load_mw: Array, house_kw: float | None) -> None:
        self._feeder, self._load_mw, self._house_kw = feeder, load_mw, house_kw
        self._taken = np.zeros(len(feeder.net.bus))
        self._placed = np.zeros(len(feeder.net.bus), dtype=int)

    def place(self, keys: EnsembleKeys) -> Site:
        site = self._share_of_houses(keys) if keys.share else self._by_weight(keys)
        self._placed[site.buses] += np.bincount(site.bus_of_unit, minlength=len(site.buses))
        if self._placed.sum() > MAX_UNITS:
            raise InputError(f"the ensembles add up to over {MAX_UNITS:,} units. Give fewer.")
        return site

    def _site(self, keys: EnsembleKeys, buses: Array, weights: Array, bus_of_unit: Array) -> Site:
        earlier = self._placed[buses], int(self._placed.sum())
        return Site(buses, weights, bus_of_unit, self._loads(keys), *earlier)

    def _loads(self, keys: EnsembleKeys) -> _Loads:
        loads = _Loads.of(self._feeder, self._load_mw, only_houses=not keys.buses)
        counts_every_load = keys.share and self._house_kw
        return loads if keys.buses or counts_every_load else loads.without_lumps()

    def _buses(self, keys: EnsembleKeys, amounts: Array) -> Array:
        buses = _find_buses(self._feeder, keys.buses) if keys.buses else np.flatnonzero(amounts)
        if not len(buses) and len(self._load_mw) and not self._load_mw.any():
            raise InputError(
                "units go beside the feeder's loads, but all of those have a power of 0. Give "
                'buses, or a load_profile with unit = "kW".'
            )
        if not len(buses):
            raise InputError("the feeder has no loads to put units beside. Give buses.")
        return buses

    def _by_weight(self, keys: EnsembleKeys) -> Site:
        load_mw = self._loads(keys).per_bus()
        buses = self._buses(keys, load_mw)
        if keys.counts:
            weights = np.array(keys.counts, dtype=float)
        elif keys.placement_rule == "even":
            weights = np.ones(len(buses))
        elif not (weights := load_mw[buses]).any():
            raise InputError('none of these buses has a load. Set placement = "even".')
        units = keys.units or sum(keys.counts or ())
        return self._site(keys, buses, weights, apportion(units, weights))

    def _share_of_houses(self, keys: EnsembleKeys) -> Site:
        houses = self._loads(keys).houses_per_bus(self._house_kw)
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
        return self._site(keys, buses, houses[buses], bus_of_unit)


def apportion(units: int, weights: Array) -> Array:
    """The place of each unit, in proportion to `weights`, by Sainte-Laguë's rule.

    Units are placed one at a time, so adding one never moves the others. Ties go round the places
    in a scattered order, so that a few units do not all land at the head of the feeder.
    """
    shares = weights / weights.sum()
    seats = np.where(shares > 0, np.ceil(shares * (units + len(shares))) + 1, 0).astype(int)
    place = np.repeat(np.arange(len(shares)), seats)
    rank = np.arange(len(place)) - np.repeat(seats.cumsum() - seats, seats)
    priority = (rank + 0.5 + 1e-6 * (place * _GOLDEN % 1)) / shares[place]
    return place[np.argsort(priority, kind="stable")[:units]]
