"""What a policy adds to a load that was metered with the units in it.

The meter's own homes switched at moments that nobody knows. A simulated fleet under a policy, less
the same fleet under none, would add the random switching of two more. So the feeder gets the
change that is to be expected: that of a mean enrolled home, for each such home at a bus. The mean
is over homes and never over time, so whatever a policy makes them do together stays whole.

Control that picks single homes answers that very switching, and has no such mean. It keeps the
plain difference, and is refused where the noise of that would show in the watched loading. So does
an outage, which strikes only some of the homes.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from math import ceil

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..common.arrays import Array
from ..common.clock import DAY_S
from ..common.copying import Shared
from ..control.dispatch.controlled_fleets import ControlledFleets
from ..control.dispatch.dispatcher import Dispatcher
from ..control.interface import Strategy
from ..errors import InputError
from ..fleet.delivery.commands import FullCommand
from ..fleet.devices.device import full_power
from ..fleet.devices.meters import Readings
from ..fleet.ensembles.setup import Setup
from .crowd import CROWD_HOMES, Crowd, Tap, enrolled_positions, same_for_all
from .metered_load import homes_by_bus, load_by_bus_mw, sizes_of
from .network import Network

_HALF_CYCLE_S = 600  # over which a unit's switching does not average out
_NOTICEABLE = 0.01  # noise, as a share of a bus's load
_MOST_NOISE_PCT = 3.0  # points of the watched loading
_DRAWS = 16
_CYCLES_S = 3600  # to either side: a mean over that much holds little switching


def picks_homes(strategy: Strategy) -> bool:
    """Whether it decides by the feeder's load of the moment, with each unit's switching in it."""
    return strategy.grid_aware or (strategy.sees_feeder and not strategy.reads_flows)


def refuse_noisy_difference(network: Network) -> None:
    """Refuse control of single homes, if two fleets' switching would show in the loading."""
    if not ((positions := _switching(network)) and network.limits.judges_loading):
        return
    bases = network.background.base
    loads = bases.steps(0, network.step_s, network.steps)
    step = int(np.argmax([np.asarray(load).real.sum() for load, *_ in loads]))
    (base,) = replace(bases, units_in_load=None).steps(step * network.step_s, network.step_s, 1)
    engine, rng = network.engine(), np.random.default_rng(0)
    sd_mw = {e: _noise_mw(network, e) * np.sqrt(_enrolled(network, e)) for e in positions}

    def loading_pct(noisy: bool) -> float:
        noise = ((e, rng.normal(0, noisy * sd)) for e, sd in sd_mw.items())
        flow = engine.solve(network.demand(network.on_buses(noise), base, True), step, not noisy)
        return float(network.limits.watched_loading_pct(flow))

    metered_pct = loading_pct(False)
    noise_pct = np.sqrt(np.mean([(loading_pct(True) - metered_pct) ** 2 for _ in range(_DRAWS)]))
    if noise_pct > _MOST_NOISE_PCT:
        raise InputError(
            "it acts on single homes, and nobody knows when those in the metered load switched. "
            f"That leaves the watched loading uncertain by {noise_pct:.0f} points in each step. "
            "Give a longer step_minutes, watch only elements that serve more homes, or give the "
            "load without the units and set already_in_load = false."
        )


def _switching(network: Network) -> list[int]:
    """The positions of the members whose single homes are in the load and get commands."""
    return [
        e
        for e, member in enumerate(network.members)
        if member.keys.already_in_load and member.gets_commands and member.keys.model == "thermal"
    ]


def _enrolled(network: Network, position: int) -> Array:
    """A member's count of enrolled homes at each outlet."""
    return np.bincount(network.parts[position][1], minlength=network.outlets[position][1])


def _noise_mw(network: Network, position: int) -> float:
    """About the standard deviation of the difference between two of its units, over one step."""
    rated_mw = network.members[position].keys.rated_kw / 1000
    return rated_mw / 2 * min(_HALF_CYCLE_S / network.step_s, 1)


@dataclass(frozen=True)
class MeteredFleets(ControlledFleets):
    """Fleets on a `network` whose load may hold them. Their runs give it the expected change."""

    network: Network = field(kw_only=True)

    def start(self) -> Dispatcher:
        dispatcher, positions = super().start(), _switching(self.network)
        for_real = not any(setup.rehearsal for setup in self.setups)
        plain = picks_homes(self.strategy) or self.network.interruptions
        if positions and for_real and self.strategy.acts and not plain:
            dispatcher.on_meter = _ExpectedChanges(self, dispatcher, positions)
        return dispatcher


class _ExpectedChanges:
    """An `OnMeter`. From the first command that differs by home, it leaves the readings alone."""

    def __init__(self, fleets: MeteredFleets, real: Dispatcher, positions: list[int]) -> None:
        self._network, self._picked = fleets.network, False
        self._sent = {e: deque[FullCommand]() for e in positions}
        if fleets.strategy.reads_flows:  # a user's controller is asked once, and the crowd follows
            real.coordinator.controllers = [
                Tap(commander, self._sent[e]) if e in self._sent else commander
                for e, commander in enumerate(real.coordinator.controllers)
            ]
        self._changes = {e: _Change(fleets, e, self._sent[e]) for e in positions}

    def resume(self, step: int, states: Sequence[Array]) -> None:
        for e, change in self._changes.items():
            change.resume(step, states[e])

    def step(
        self, step: int, readings: list[Readings], commands: Mapping[int, FullCommand]
    ) -> list[Readings]:
        for e, sent in self._sent.items():
            given = [*sent, *([commands[e]] if e in commands else [])]
            if not (self._picked or all(map(same_for_all, given))):
                self._picked = True
                refuse_noisy_difference(self._network)
        readings = [*readings]
        for e, change in self._changes.items():
            if not self._picked:
                drawn_mw = readings[e]["bus_p_mw"]
                felt_mw = change.on_feeder_mw(step, drawn_mw, commands.get(e))
                readings[e] = readings[e] | {"bus_p_mw": felt_mw, "noise_mw": drawn_mw - felt_mw}
            self._sent[e].clear()
        return readings


class _Change:
    """One member's expected change. It is its homes' own mean, unless they are too few for that."""

    def __init__(self, fleets: MeteredFleets, position: int, sent: deque[FullCommand]) -> None:
        network, setup = fleets.network, fleets.setups[position]
        self._place = _Place(network, position, setup)
        plain = ControlledFleets(
            **{f.name: getattr(fleets, f.name) for f in fields(ControlledFleets)}
        )
        alone = replace(plain, setups=[setup], limits=None, feeder=None).unreported()
        self._crowd = Crowd(alone, sent) if self._place.needs_a_crowd() else None
        resized = not network.as_metered(network.members[position])
        whole = replace(alone, setups=[replace(setup, enrolled_share=1.0, reported=False)])
        self._uncontrolled = whole.uncontrolled().start() if resized else None

    def resume(self, step: int, state: Array) -> None:
        if self._crowd:
            self._crowd.resume(step)
        if self._uncontrolled:
            self._uncontrolled.resume(step, [state])

    def on_feeder_mw(self, step: int, drawn_mw: Array, command: FullCommand | None) -> Array:
        """By outlet: the power with no control, plus the change that the meter would have shown."""
        place, (day, row) = self._place, divmod(step, self._place.steps_a_day)
        today = place.on(day)
        usual_mw = (
            self._uncontrolled.step()[0]["bus_p_mw"] if self._uncontrolled else today.in_load[row]
        )
        if self._crowd:
            before_mw, after_mw = self._crowd.step(command)
        else:
            before_mw = usual_mw.sum() / place.homes.sum()
            after_mw = before_mw + (drawn_mw - usual_mw).sum() / place.enrolled.sum()
        change_mw = _change_mw(before_mw, after_mw, today.switching_mw[row], today.full_mw[row])
        return usual_mw + place.enrolled * change_mw


def _change_mw(before_mw: float, after_mw: float, switching_mw: Array, full_mw: float) -> Array:
    """The change in a metered home, if a mean one goes from `before_mw` to `after_mw`.

    The meter shows it `switching_mw` above the mean. A unit that is either off or at `full_mw`
    scatters less as a policy has nearly all run or rest, and never passes those bounds.
    """
    before, after = (max(mw * (full_mw - mw), 0) for mw in (before_mw, after_mw))  # variances
    was_mw = np.clip(switching_mw, -before_mw, max(full_mw - before_mw, 0))
    left_mw = was_mw * (np.sqrt(after / before) if after < before else 1)
    left_mw = np.clip(left_mw, -after_mw, max(full_mw - after_mw, 0))
    return after_mw - before_mw + left_mw - was_mw


@dataclass(frozen=True)
class _Day:
    """What the meter holds of a member, with a row for each step of a day.

    `in_load` is the MW that is taken out at each outlet. `switching_mw` is how far a home there
    seems to have drawn more than its mean, and `full_mw` what a running compressor draws.
    """

    in_load: Array
    switching_mw: Array
    full_mw: Array


class _Place(Shared):
    """A member in the metered load, with its `homes` and its `enrolled` ones at each outlet.

    Both count in mean enrolled homes, so that a larger unit takes a larger part of the change.
    """

    def __init__(self, network: Network, position: int, setup: Setup) -> None:
        self._network, self._position, self._setup = network, position, setup
        member, (of_unit, count) = network.members[position], network.outlets[position]
        sizes, joined = sizes_of(member), enrolled_positions(setup)
        self._size = sizes[joined].mean()
        self.homes = np.bincount(of_unit, sizes / self._size, count)
        self.enrolled = np.bincount(of_unit[joined], sizes[joined] / self._size, count)
        self.steps_a_day = ceil(DAY_S / network.step_s)
        per_bus = count // len(member.site.buses)
        self._bus = member.site.buses.repeat(per_bus)
        self._all_buses = np.concatenate([m.site.buses for m in network.metered]).repeat(per_bus)
        earlier = network.metered[: [m.name for m in network.metered].index(member.name)]
        first = per_bus * sum(len(m.site.buses) for m in earlier)
        self._columns = slice(first, first + count)
        self._homes_on_bus = sum(homes_by_bus(network, m) for m in network.metered)
        self._day: tuple[int, _Day] | None = None

    def needs_a_crowd(self) -> bool:
        """Whether the mean of its own enrolled homes is noisy enough to show at some bus."""
        network, count = self._network, self.enrolled.sum()
        rated_mw = network.members[self._position].keys.rated_kw / 1000
        load_mw = load_by_bus_mw(network, 0, 3600, 24).max(axis=0)
        enrolled = np.bincount(self._bus, self.enrolled, len(load_mw))
        noise_mw = enrolled * _noise_mw(network, self._position) / np.sqrt(count)
        shows = noise_mw > _NOTICEABLE * np.maximum(load_mw, enrolled * rated_mw)
        return bool(4 * count <= CROWD_HOMES and shows.any())

    def on(self, day: int) -> _Day:
        if (kept := self._day) is None or kept[0] != day:
            kept = self._day = day, self._read(day)
        return kept[1]

    def _read(self, day: int) -> _Day:
        network, step_s = self._network, self._network.step_s
        reach, start_s = _CYCLES_S // step_s, day * self.steps_a_day * step_s
        grid = start_s - reach * step_s, step_s, self.steps_a_day + 2 * reach
        today, in_load = (
            slice(reach, reach + self.steps_a_day),
            network.background.base.units_in_load,
        )
        assert in_load
        units_mw, meter_mw = in_load.sample(*grid), load_by_bus_mw(network, *grid)
        simulated_mw = np.zeros_like(meter_mw)
        np.add.at(simulated_mw.T, self._all_buses, units_mw.T)
        fast_mw, units_fast_mw = (
            (mw - uniform_filter1d(mw, 2 * reach + 1, axis=0))[today]
            for mw in (meter_mw, simulated_mw)
        )
        # Of the meter's fast swings, the units' are at most as large as the simulated ones.
        swings, of_units = ((mw**2).sum(axis=0) for mw in (fast_mw, units_fast_mw))
        share = np.sqrt(np.minimum(of_units / np.maximum(swings, 1e-30), 1))
        per_home_mw = fast_mw * share * self._size / np.maximum(self._homes_on_bus, 1e-9)
        compressor = network.members[self._position].keys.model_copy(update={"backup_kw": 0.0})
        t_amb_c = self._setup.signals["weather"].sample(start_s, step_s, self.steps_a_day)
        full_mw = full_power(compressor, t_amb_c) * self._size * compressor.rated_kw / 1000
        return _Day(units_mw[today, self._columns], per_home_mw[:, self._bus], full_mw)
