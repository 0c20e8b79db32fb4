"""A feeder over a span of time, with ensembles in their places."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..common.arrays import Array, as_index
from ..common.clock import Clock
from ..common.copying import Shared
from ..common.randomness import Streams
from ..common.signals import Signal
from ..control.dispatch.dispatcher import Dispatcher
from ..errors import InputError, Problems
from ..fleet.ensembles.setup import enrolment
from ..fleet.ensembles.supply import Interruptions
from ..grid.background_load.background import BackgroundLoad, add_forecasts, background_load
from ..grid.background_load.base_load import Powers, expected_base
from ..grid.background_load.other_weather import OtherWeather
from ..grid.background_load.solar import without_profile
from ..grid.defaults import Default, Units, grid_defaults
from ..grid.engines.interface import Demand, Engine, Flow
from ..grid.engines.selection import Engines
from ..grid.feeder import Feeder
from ..grid.feeder_source import load_feeder
from ..grid.limits import GridLimits, grid_limits
from ..grid.outages import Outages, interruptions_of, read_outages, switches_unforeseen
from ..grid.phases import OUTLETS, on_phases, outlet_voltages
from ..grid.placement import Placement
from ..inputs.scenario.grid_keys import GridKeys, is_opendss
from ..inputs.scenario.keys import TimeKeys
from ..inputs.series.forecasts import Forecasts
from .member import Member


@dataclass(frozen=True)
class Network(Shared):
    """A feeder over a span of time, with its limits, its own load and the `members` on it.

    `attached` has the positions of all buses that may hold units. `grid` has the keys as the user
    has `given` them, with the `defaults` that were decided for the others.

    An ensemble gives its power by *outlet*: one for each of its buses, or with three phases, one
    for each bus and way of connecting. The engine takes it by *terminal*: a bus, or a phase of one.
    `others` is the MVA that other simulators draw at the attached terminals. The feeder's load
    holds the uncontrolled power of the `metered` members, which each `demand` takes out again.
    `enrolled_in_load` is the part of that which their enrolled homes draw.
    `interruptions` has the buses and phases that `outages`, or controllers' data, cut off.
    """

    time: TimeKeys
    grid: GridKeys
    seed: int
    clock: Clock
    feeder: Feeder
    limits: GridLimits
    background: BackgroundLoad
    members: list[Member]
    attached: Array
    given: GridKeys = field(kw_only=True)
    defaults: dict[str, Default] = field(kw_only=True)
    outages: Outages = field(default=Outages(()), kw_only=True)
    interruptions: Interruptions | None = field(default=None, kw_only=True)
    others: Array | None = field(default=None, kw_only=True)
    metered: tuple[Member, ...] = field(default=(), kw_only=True)
    enrolled_in_load: Signal | None = field(default=None, kw_only=True)

    @property
    def step_s(self) -> int:
        return self.time.step_s

    @property
    def steps(self) -> int:
        return self.time.steps

    @property
    def units(self) -> int:
        return sum(member.units for member in self.members)

    @property
    def enrolled(self) -> Array:
        """How many units of each member take part."""
        return np.array([member.enrolled for member in self.members], dtype=int)

    @cached_property
    def homes_enrolled(self) -> int:
        """How many homes take part, with any device."""
        by_member = []
        for member in self.members:
            share, site = member.keys.enrolled_share, member.site
            kinds = enrolment(Streams(self.seed, member.name), member.units, share)
            units = kinds[0] if kinds else slice(member.enrolled)
            by_member.append(np.bincount(site.bus_of_unit[units], minlength=len(site.buses)))
        return int(self.homes_with(by_member))

    def homes_with(self, units: Sequence[Array]) -> Array:
        """How many homes have these units, which go by member, and by its buses on the last axis.

        At a bus, units of different devices share homes.
        """
        by_device = dict[str, Array]()
        for member, counts in zip(self.members, units, strict=True):
            none = np.zeros((*counts.shape[:-1], len(self.attached)), dtype=int)
            at = self.attached.searchsorted(member.site.buses)
            by_device.setdefault(member.keys.device, none)[..., at] += counts
        return np.max([*by_device.values()], axis=0, initial=0).sum(axis=-1)

    @property
    def phases(self) -> int:
        return self.limits.phases

    def terminals(self, buses: Array) -> Array:
        """The places of these buses' phases, in an array that has every bus's in turn."""
        return (self.phases * buses[:, None] + np.arange(self.phases)).ravel()

    @cached_property
    def slots(self) -> list[Array | slice]:
        """For each member, where its terminals are among the attached ones."""
        return [*map(self._slots_of, self.members)]

    def _slots_of(self, member: Member) -> Array | slice:
        return as_index(self.terminals(self.attached.searchsorted(member.site.buses)))

    @cached_property
    def outlets(self) -> list[tuple[Array, int]]:
        """For each member, the outlet of each unit, and how many outlets it has."""
        if self.phases == 1:
            return [(member.site.bus_of_unit, len(member.site.buses)) for member in self.members]
        return [member.outlets(self.seed) for member in self.members]

    @cached_property
    def parts(self) -> list[tuple[int, Array]]:
        """For each ensemble of a controller's `Plant`: its member, and the outlet of each unit."""
        first, others = [], []
        for e, (member, (of_unit, _)) in enumerate(zip(self.members, self.outlets, strict=True)):
            streams, share = Streams(self.seed, member.name), member.keys.enrolled_share
            split = [of_unit[k] for k in enrolment(streams, member.units, share)]
            enrolled, *rest = split or [of_unit]
            first.append((e, enrolled))
            others += [] if self.as_metered(member) else [(e, outlets) for outlets in rest]
        return first + others

    def outlets_in_use(self, positions: Iterable[int]) -> Array:
        """For the outlets of these members in turn, whether any unit is there."""
        counts = (np.bincount(self.outlets[e][0], minlength=self.outlets[e][1]) for e in positions)
        return np.concatenate(list(counts)) > 0

    def at_terminals(self, by_outlet: Array) -> Array:
        """A member's power by terminal, from its power by outlet."""
        return by_outlet if self.phases == 1 else on_phases(by_outlet)

    def at_outlets(self, position: int, vm_pu: Array) -> Array:
        """The voltage at a member's outlets, or 0, from that at all terminals on the last axis."""
        buses, rows = self.members[position].site.buses, vm_pu.shape[:-1]
        by_phase = vm_pu.reshape(*rows, -1, self.phases)[..., buses, :]
        return outlet_voltages(by_phase, self.feeder.serves[buses]).reshape(*rows, -1)

    def interruptions_at(self, position: int) -> Interruptions | None:
        """Those at a member's outlets, if it has any."""
        if not (known := self.interruptions):
            return None
        live = ~known.dead[..., : self.phases].reshape(len(known.dead), -1)
        dead = self.at_outlets(position, 1.0 * live) == 0
        return Interruptions(known.times_s, dead) if dead.any() else None

    @cached_property
    def energised(self) -> Array:
        """Which terminals have a voltage while nothing is switched."""
        return self.feeder.energised[:, : self.phases].ravel()

    @cached_property
    def _unit_buses(self) -> Array:
        return np.hstack(
            [self.attached[:0], *(m.site.buses[m.site.bus_of_unit] for m in self.members)]
        )

    @cached_property
    def customer_buses(self) -> Array:
        """The positions of the buses that have a load or units."""
        net = self.feeder.net
        at_loads = net.bus.index.get_indexer(net.load.bus)[self.feeder.served("load")]
        return np.union1d(at_loads, self._unit_buses)

    @cached_property
    def must_be_supplied(self) -> Array:
        """The terminals whose loss of supply is judged: at units, and at loads that are watched."""
        buses = np.arange(len(self.feeder.net.bus))
        watched = self.limits.watched[self.phases * buses] | (self.grid.watch is None)
        judged = np.isin(buses, self._unit_buses) | (np.isin(buses, self.customer_buses) & watched)
        return judged.repeat(self.phases)

    @cached_property
    def hearing(self) -> list[int]:
        """The positions of the members on whose homes each power flow acts."""
        switches = switches_unforeseen(self.feeder.net)
        return [e for e, member in enumerate(self.members) if switches or member.follows_voltage]

    def act_back(self, flow: Flow, fleet: Dispatcher) -> None:
        """Give the members' homes the supply of a flow. After a failed one they keep the last."""
        for e in self.hearing if flow.converged else ():
            fleet.feed(e, self.members[e].supply(self.at_outlets(e, flow.vm_pu)))

    @cached_property
    def voltage_dependent(self) -> bool:
        """Whether the power of any units depends on their voltage."""
        return any(member.per_mw[1:].any() for member in (*self.members, *self.metered))

    def on_buses(self, bus_p_mw: Iterable[tuple[int, Array]]) -> Array:
        """From members' positions and MW by outlet to `(3, terminals)`, as in `per_mw`."""
        power = np.zeros((3, self.phases * len(self.attached)), dtype=complex)
        for position, p_mw in bus_p_mw:
            per_mw = self.members[position].per_mw[:, None]
            power[:, self.slots[position]] += per_mw * self.at_terminals(p_mw)
        return power

    def as_metered(self, member: Member) -> bool:
        """Whether the load holds just this member's units. It does not once they are resized."""
        return any(member is metered for metered in self.metered)

    def for_planning(self) -> "Network":
        """With the metered homes that are not enrolled left in the load, and forecast with it."""
        if not any(map(self.as_metered, self.members)):
            return self
        base = replace(self.background.base, units_in_load=self.enrolled_in_load)
        return replace(self, background=replace(self.background, base=base))

    def of_metered(self, p_mw: Any) -> Array:
        """As `on_buses`, for the units' MW that the feeder's load holds, outlet by outlet."""
        power, first = np.zeros((3, self.phases * len(self.attached)), dtype=complex), 0
        for member, slots in zip(self.metered, self._metered_slots, strict=True):
            count = len(member.site.buses) * (len(OUTLETS) if self.phases > 1 else 1)
            power[:, slots] += member.per_mw[:, None] * self.at_terminals(p_mw[first:][:count])
            first += count
        return power

    @cached_property
    def _metered_slots(self) -> list[Array | slice]:
        return [*map(self._slots_of, self.metered)]

    def demand(self, on_buses: Array, base: Powers, trial: bool = False) -> Demand:
        """What the engine takes: the units' power `on_buses`, and the feeder's own `base`."""
        load, sgen, storage, gen_mw, *in_load = base
        if in_load:
            on_buses = on_buses - self.of_metered(*in_load)
        parts = on_buses[1:] if self.voltage_dependent else None
        bus = on_buses[0] if self.others is None else on_buses[0] + self.others
        return Demand(bus, load, sgen, storage, gen_mw, bus_parts=parts, trial=trial)

    @property
    def engines(self) -> Engines:
        with self.offering_balanced():
            return self.feeder.engines(self.attached, self.grid)

    @contextmanager
    def offering_balanced(self) -> Iterator[None]:
        """Where three phases were not the user's choice, a refusal says why they are solved."""
        try:
            yield
        except InputError as error:
            if self.phases == 1 or self.given.phases or is_opendss(self.grid.source):
                raise
            remedy = "" if "phases = 1" in str(error) else " For a balanced flow, set phases = 1."
            reason = self.defaults["phases"].reason
            raise InputError(f"{error}{remedy} It is solved by phase because {reason}.") from None

    def engine(self) -> Engine:
        return self.outages.switching(self.engines.make(self.background.cue))

    def placement(self) -> Placement:
        return Placement(self.feeder, self.background.load_sizes_mw(), self.grid.house_kw)

    def as_forecast(self) -> "Network":
        """With the feeder's own power as it is forecast at the start."""
        base = expected_base(self.background.base, self.background.expected)
        return replace(self, background=replace(self.background, base=base))

    def with_others(self, others: Array) -> "Network":
        """The network with other simulators drawing `others`: an MVA for every terminal."""
        return replace(self, attached=np.arange(len(self.feeder.net.bus)), others=others)

    def holding(self, members: list[Member]) -> "Network":
        """The network with these members, solved with the phases that they need."""
        attached = np.unique(np.concatenate([member.site.buses for member in members]))
        network = self.solved_for(Units(m.name, m.phase, m.site.buses) for m in members)
        return replace(network, members=members, attached=attached)

    def solved_for(self, ensembles: Iterable[Units]) -> "Network":
        """With the phases that these units need, unless the user has chosen."""
        defaults = grid_defaults(self.given, self.feeder, ensembles)
        grid = _decided(self.given, defaults)
        limits, _ = grid_limits(self.feeder, grid, Problems())  # `load_network` has reported them
        return replace(self, grid=grid, defaults=defaults, limits=limits)

    def warnings_on_phases(self) -> list[str]:
        return [
            f"{count:,} units of '{member.name}' are on their houses' phases, as the net shows "
            f'them, and not on phase = "{member.phase}".'
            for member in self.members
            if self.phases > 1
            and member.phase not in ("random", "three")
            and (count := int((member.site.house_phases() >= 0).sum()))
        ]


def load_network(
    time: TimeKeys,
    given: GridKeys,
    forecasts: Forecasts,
    problems: Problems,
    find_sun: Callable[[], Signal] | None = None,
    weather: OtherWeather | None = None,
) -> tuple[Network | None, list[str]]:
    """The feeder with no ensembles yet, or None if it cannot be read; and the warnings on it.

    `find_sun` is called only if some solar plant follows the sun. A user's World has none.
    """
    feeder, files = None, forecasts.files
    with problems.at("grid.source"):
        feeder = load_feeder(given.source, files, given)
    if not feeder:
        return None, []
    grid = _decided(given, defaults := grid_defaults(given, feeder))
    sunlit = grid.follows("sgen") == "sun" or without_profile(feeder, grid).any()
    sun = find_sun() if find_sun and sunlit else None
    background = background_load(grid, time, feeder, files, problems, sun, weather)
    if not problems.found:
        add_forecasts(background, grid, feeder, forecasts, problems)
    limits, on_limits = grid_limits(feeder, grid, problems)
    outages, on_outages = read_outages(grid, feeder, time, forecasts.clock, problems)
    interruptions = None
    if not problems.found:
        with problems.at("grid.outages" if grid.outages else "grid.source"):
            interruptions = interruptions_of(feeder, outages, background.cue, time)
    network = Network(
        time,
        grid,
        forecasts.seed,
        forecasts.clock,
        feeder,
        limits,
        background,
        members=[],
        attached=np.zeros(0, dtype=int),
        given=given,
        defaults=defaults,
        outages=outages,
        interruptions=interruptions,
    )
    return network, feeder.warnings + background.warnings + on_limits + on_outages


def _decided(given: GridKeys, defaults: dict[str, Default]) -> GridKeys:
    return given.model_copy(update={key: default.value for key, default in defaults.items()})


def fields_of(network: Network) -> dict[str, Any]:
    return {field.name: getattr(network, field.name) for field in fields(Network)}
