"""Puts each ensemble's units on the feeder's buses, and on the phases of the homes there."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.keys import fold
from ..common.randomness import Streams
from ..errors import InputError, listing, suggest
from ..fleet.devices.house_keys import MAX_UNITS
from ..inputs.scenario.keys import ENSEMBLES, EnsembleKeys
from .feeder import Feeder
from .homes import Homes, as_homes, find_homes
from .phases import OUTLETS, at_400_v, outlets_by_rule, phases_of_loads, suited

_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill an interval evenly, however many are taken
_TIE = 1e-6  # of a unit, to put equal places in an order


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
class Shares:
    """How places share any number of units, in proportion to their `weights`.

    Units are placed one at a time, so adding one never moves the others. By Sainte-Laguë's rule,
    the next goes to the place with the least (units so far + ½) / weight. Each place has one of the
    `lots`, from 0 to 1, to settle ties. If the units go `by_chance`, the lot replaces the ½ for the
    place's first unit, so that the smallest place has its chance too.

    Each of the `rooms` has a number of units for each place. No place passes its number until all
    have reached theirs.
    """

    weights: Array
    lots: Array
    by_chance: bool = False
    rooms: tuple[Array, ...] = ()

    @classmethod
    def fixed(cls, weights: Array) -> "Shares":
        """Ties go in a scattered order, so a few units do not all land at the feeder's head."""
        return cls(weights, np.arange(len(weights)) * _GOLDEN % 1)

    @classmethod
    def drawn(cls, weights: Array, rooms: tuple[Array, ...], rng: np.random.Generator) -> "Shares":
        """Places within a factor of two in weight get their due together, and chance picks which.

        So neighbours can all have a unit, as real ones can.
        """
        size_class = np.log2(np.where(weights > 0, weights, 1)).round()
        turn = np.lexsort([rng.random(len(weights)), size_class]).argsort()
        return cls(weights, (rng.random() + turn * _GOLDEN) % 1, True, rooms)

    def places(self, units: int) -> Array:
        """The place of each unit."""
        shares = self.weights / self.weights.sum()
        seats = _most_seats(units, self.weights)
        for room in self.rooms:  # places with no limit take all that the others have no room for
            unlimited = _most_seats(units, self.weights * np.isinf(room))
            seats = np.maximum(seats, np.where(np.isinf(room), unlimited, room.clip(max=units)))
        seats = np.where(shares > 0, seats, 0).astype(int)
        place = np.repeat(np.arange(len(shares)), seats)
        rank = np.arange(len(place)) - np.repeat(seats.cumsum() - seats, seats)
        rooms_passed = sum((rank >= room[place] for room in self.rooms), np.zeros_like(place))
        lot = self.lots[place]
        turn = np.where((rank == 0) & self.by_chance, lot, rank + 0.5 + _TIE * lot)
        return place[np.lexsort([turn / shares[place], rooms_passed])[:units]]


def _most_seats(units: int, weights: Array) -> Array:
    """More units than any place can get in proportion to these weights."""
    return np.asarray(np.ceil(weights / (weights.sum() or 1) * (units + len(weights))) + 1)


def apportion(units: int, weights: Array) -> Array:
    """The place of each unit, in proportion to `weights`, with nothing left to chance."""
    return Shares.fixed(weights).places(units)


@dataclass(frozen=True)
class _Hosts:
    """The homes that an ensemble's units join, and the bus position of each of the feeder's loads.

    Other ensembles have put `earlier` units at each bus. A bus's first unit goes to the load that
    lies `first` of the way through its loads.
    """

    feeder: Feeder
    homes: Homes
    bus: Array
    earlier: Array
    first: Array

    def phases(self, at: Array) -> Array:
        """For units at these bus positions, the one phase of each one's home, or −1.

        A bus's units go round its single homes, or to its larger loads in proportion to their size.
        """
        loads = np.flatnonzero(self.homes.count)
        loads = loads[np.argsort(self.bus[loads], kind="stable")]
        low, high = (self.bus[loads].searchsorted(at, side) for side in ("left", "right"))
        turn = self.earlier[at] + np.argsort(at, kind="stable").argsort()
        turn -= np.sort(at).searchsorted(at)
        count = np.maximum(high - low, 1)
        load = low + ((self.first[at] * count).astype(int) + turn) % count
        several = np.bincount(self.bus, self.homes.count > 1, len(self.earlier))[at] > 0
        below = np.append(0, self.homes.weight[loads].cumsum())
        wanted = below[low] + (self.first[at] + turn * _GOLDEN) % 1 * (below[high] - below[low])
        load = np.where(several, np.minimum(below.searchsorted(wanted, "right"), high) - 1, load)
        phases = np.append(phases_of_loads(self.feeder.net)[loads], -1)
        return phases[np.where(high > low, load, -1)]


@dataclass(frozen=True)
class Site:
    """Where one ensemble's units are.

    Attributes:
        buses: Positions in the net's table.
        bus_of_unit: Points into `buses`.
        shares: How the buses would share another number of units.
        hosts: The homes there. An ensemble with no feeder has none.
        decided: What was taken for homes and how the units were spread, in words.
    """

    buses: Array
    bus_of_unit: Array
    shares: Shares
    hosts: _Hosts | None = None
    decided: dict[str, str] = field(default_factory=dict)

    def resized(self, units: int) -> "Site":
        return replace(self, bus_of_unit=self.shares.places(units))

    @property
    def at_400_v(self) -> bool:
        """Whether any of its buses is known to have three phases of 400 V."""
        if self.hosts is None:
            return False
        feeder = self.hosts.feeder
        return bool((at_400_v(feeder.net.bus) & feeder.serves.all(axis=1))[self.buses].any())

    def house_phases(self) -> Array:
        """Each unit's home's phase, or −1 if the net does not show one."""
        assert self.hosts is not None
        return self.hosts.phases(self.buses[self.bus_of_unit])

    def outlets(self, rule: str, streams: Streams) -> Array:
        """Each unit's place in `OUTLETS`: its home's phase, or else by `rule`.

        A three-phase unit takes all three wherever its bus has them.
        """
        if self.hosts is None:
            return outlets_by_rule(rule, self.bus_of_unit, streams)
        feeder, at = self.hosts.feeder, self.buses[self.bus_of_unit]
        outlets, before = self.house_phases(), int(self.hosts.earlier.sum())
        free = outlets < 0
        outlets[free] = outlets_by_rule(rule, self.bus_of_unit[free], streams, before)
        outlets = suited(outlets, feeder.suits_units[at])
        if rule == "three":
            outlets[feeder.serves[at].all(axis=1)] = OUTLETS.index(rule)
        return outlets


class Placement:
    """Places ensembles in turn. Homes that have no unit of that device yet are filled first.

    So a home may have an air conditioner and a water heater.
    """

    def __init__(self, feeder: Feeder, load_mw: Array, house_kw: float | None) -> None:
        self._feeder, self._load_mw, self._house_kw = feeder, load_mw, house_kw
        self._bus = feeder.net.bus.index.get_indexer(feeder.net.load.bus)
        self._placed, self._in_shares = (
            {device: np.zeros(len(feeder.net.bus), dtype=int) for device in ENSEMBLES}
            for _ in range(2)
        )

    def place(self, keys: EnsembleKeys, streams: Streams) -> Site:
        """The site of the next ensemble. Where its keys leave a choice, `streams` draws it."""
        given = _find_buses(self._feeder, keys.buses) if keys.buses else None
        homes = self._own_homes() if given is None else self._homes_at(given)
        buses = np.flatnonzero(self._per_bus(homes.count)) if given is None else given
        units, shares, how = self._share_out(keys, homes, buses, streams.generator("placement"))
        if np.sum([*self._placed.values()]) + units > MAX_UNITS:
            raise InputError(f"the ensembles add up to over {MAX_UNITS:,} units. Give fewer.")
        placed = self._placed[keys.device]
        first = Streams(streams.seed, "feeder").generator("homes").random(len(placed))
        hosts = _Hosts(self._feeder, homes, self._bus, placed.copy(), first)
        decided = (homes.describe() if given is None else {}) | {"units": how}
        site = Site(buses, shares.places(units), shares, hosts, decided)
        counts = np.bincount(site.bus_of_unit, minlength=len(buses))
        placed[buses] += counts
        self._in_shares[keys.device][buses] += counts * bool(keys.share)
        return site

    def _per_bus(self, by_load: Array) -> Array:
        return np.bincount(self._bus, by_load, len(self._feeder.net.bus))

    @cached_property
    def _homes(self) -> Homes:
        homes = find_homes(self._feeder, self._load_mw, self._house_kw)
        if MAX_UNITS < homes.count.sum() < np.inf:
            raise InputError(f"that feeder has over {MAX_UNITS:,} homes. Raise house_kw.")
        return homes

    @cached_property
    def _drawn_kw(self) -> Array:
        return np.asarray(1000 * np.maximum(self._load_mw, 0) * self._feeder.served("load"))

    def _own_homes(self) -> Homes:
        """The homes as the feeder shows them, for an ensemble that names no buses."""
        homes = self._homes
        if homes.doubt:
            raise InputError(f"the feeder does not show where its homes are: {homes.doubt}")
        if homes.count.any():
            return homes
        if len(self._load_mw) and not self._load_mw.any():
            raise InputError(
                "units go beside the feeder's loads, but all of those have a power of 0. Give "
                'buses, or a load_profile with unit = "kW".'
            )
        if not self._drawn_kw.any():
            raise InputError("the feeder has no loads to put units beside. Give buses.")
        why = homes.describe().get("not homes", "house_kw is larger than all of them")
        raise InputError(f"none of the feeder's loads is a home: {why}. Give buses.")

    def _homes_at(self, buses: Array) -> Homes:
        """The user's buses have homes. At one where the feeder shows none, all its loads count."""
        homes = self._homes
        added = np.isin(self._bus, buses) & (self._per_bus(homes.count) == 0)[self._bus]
        kw = self._drawn_kw * added
        return Homes(homes.count + as_homes(self._feeder, kw, self._house_kw), homes.weight + kw)

    def _share_out(
        self, keys: EnsembleKeys, homes: Homes, buses: Array, rng: np.random.Generator
    ) -> tuple[int, Shares, str]:
        """The number of units, how the `buses` share them, and that in words."""
        units, even = keys.units or sum(keys.counts or ()), np.ones(len(buses))
        if keys.counts:
            return units, Shares.fixed(np.array(keys.counts, dtype=float)), "as counted"
        if keys.buses and not keys.share:
            if keys.placement_rule == "even":
                return units, Shares.fixed(even), "evenly over the given buses"
            if not (kw := self._per_bus(self._drawn_kw)[buses]).any():
                raise InputError('none of these buses has a load. Set placement = "even".')
            return units, Shares.drawn(kw, (), rng), "drawn among the given buses, by their load"
        count = self._per_bus(homes.count)[buses]
        empty = np.maximum(count - self._placed[keys.device][buses], 0)
        if keys.share:
            unshared = np.maximum(count - self._in_shares[keys.device][buses], 0)
            units = _share_of(keys.share, count.sum(), unshared.sum())
            shares = Shares.drawn(count, (empty, unshared, count), rng)
            return units, shares, f"drawn among {count.sum():,.0f} homes, one to a home"
        if keys.placement_rule == "even":
            return units, Shares.drawn(even, (), rng), "drawn evenly among the buses with homes"
        shares = Shares.drawn(self._per_bus(homes.weight)[buses], (empty,), rng)
        by_load = "" if np.array_equal(homes.weight, homes.count) else ", by their load"
        beyond = ", and more than one to a home" * bool(units > empty.sum())
        return units, shares, f"drawn among the homes{by_load}{beyond}"


def _share_of(share: float, homes: float, unshared: float) -> int:
    """The units of a `share` of so many homes, of which other shares have left some `unshared`."""
    if np.isinf(homes):
        raise InputError(
            "share needs the number of houses, and this feeder's loads are not single houses. "
            "Set house_kw under [grid] to the nominal load per house, or give units."
        )
    units = round(share * homes)
    if not 1 <= units <= MAX_UNITS:
        raise InputError(
            f"that share of {homes:,.0f} houses is {units:,} units. Change share, buses or "
            "house_kw."
        )
    if units > unshared + 1:  # two halves of an odd number both round up
        raise InputError(
            f"it needs {units:,} houses, and other ensembles leave {unshared:,.0f}. Make the "
            "shares add up to at most 1."
        )
    return units
