"""The thermostat as a table: a unit's state, and its chance of running in each state.

A unit looks its state up in such a table at every decision. The paper's policies replace the table.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from ...common.arrays import Array
from ...common.compiled import Home, PerHome
from ...common.copying import PartlyShared, Shared
from ...common.result_cache import ResultCache
from ..devices.conditions import Conditions
from ..devices.device import Device, on_its_side, physics_of
from ..devices.fleet import Fleet, Trace

if TYPE_CHECKING:
    from .occupants import Occupants

_MOST_BINS_PER_SIDE = 80
_FAR_C = 15.0
_SOFTNESS_S = 300.0  # the soft edges give the chance of switching within this time
_STEADY_BAND = 0.4  # of one interval's move at full speed: a narrower band would hunt
_LOG_CHANCES = log_ndtr([-30, 30])  # further out in a normal tail, probabilities underflow
_EVEN_DAYS, _STRIDE = 89, 55  # two Fibonacci numbers, which make an even lattice
_THERMOSTATS = ResultCache[Array](64)  # ensembles mostly have the same


class Bins(Shared):
    """Bins of the excess: even within the comfort limits, widening outside.

    The outer bins let a plan know how far homes drifted on a cool night or in a heat wave. Where
    the setpoint may move by `reach_c`, the even ones go that much further. Each bin is a whole
    number of cells of `width_c`. The two setpoints of `auto` lie `widen_c` further out than those
    of the keys. A device with a `most_excess_c` has even bins up to that, and none beyond.
    """

    def __init__(self, device: Device, reach_c: float = 0.0, widen_c: float = 0.0) -> None:
        self.widen_c, reach_c = widen_c, reach_c + widen_c
        far_c = _FAR_C
        if device.most_excess_c < np.inf:
            reach_c, far_c = device.most_excess_c - device.comfort_c, 0.0
        wanted = device.comfort_c / min(
            device.bin_c, np.inf if device.variable else device.deadband_c / 5
        )
        inner = min(int(np.ceil(wanted - 1e-9)), _MOST_BINS_PER_SIDE)
        self.width_c = device.comfort_c / inner
        upper, growth = list(range(inner + 1)), 1.0
        further = int(np.ceil(reach_c / self.width_c))
        upper += range(inner, inner + further + 1, further // _MOST_BINS_PER_SIDE + 1)[1:]
        while (upper[-1] - inner) * self.width_c < reach_c + far_c:
            upper.append(upper[-1] + round(growth))
            growth *= 1.8
        edges = np.concatenate([-np.array(upper[:0:-1]), upper])
        self.centres_c = (edges[:-1] + edges[1:]) / 2 * self.width_c
        self.bin_of_cell = np.repeat(np.arange(len(edges) - 1), np.diff(edges))

    def __len__(self) -> int:
        return len(self.centres_c)


class Habits(NamedTuple):
    """How occupants set their thermostats, `(days, 1, 1)`. `softness` multiplies the usual."""

    offset_c: Array
    softness: Array


def draw_habits(device: Device, days: int, rng: np.random.Generator) -> Habits:
    offset_c = rng.normal(0, device.offset_sd_c, (days, 1, 1))
    return Habits(offset_c, rng.uniform(1 - device.spread, 1 + device.spread, (days, 1, 1)))


def observe(device: Device, bins: Bins, days: int, rng: np.random.Generator) -> Array:
    """The thermostat's table on so many observed `days`, each with habits of its own."""
    return tables_of(device, bins, draw_habits(device, days, rng))


def true_days(device: Device, bins: Bins, days: int, rng: np.random.Generator) -> Array:
    """The same for true days, which differ from observed ones by `true_offset_c`."""
    return true_tables_of(device, bins, draw_habits(device, days, rng))


def _even_habits(device: Device) -> Habits:
    """Days that cover the distribution of `draw_habits` evenly, so that their mean has no noise."""
    day = np.arange(_EVEN_DAYS)[:, None, None]
    offset, softness = ((place + 0.5) / _EVEN_DAYS for place in (day, day * _STRIDE % _EVEN_DAYS))
    return Habits(device.offset_sd_c * ndtri(offset), 1 + device.spread * (2 * softness - 1))


def true_tables_of(
    device: Device, bins: Bins, habits: Habits, shift_c: float = 0.0, widen_c: float = 0.0
) -> Array:
    """As `tables_of`, with all edges `true_offset_c` warmer. The comfort limits stay."""
    offset_c = habits.offset_c + true_shift_c(device, bins.centres_c - shift_c)
    return tables_of(device, bins, habits._replace(offset_c=offset_c), shift_c, widen_c)


def true_shift_c(device: Device, excess_c: Array) -> Array | float:
    """`true_offset_c`, counted towards what calls for the unit on the side of each excess."""
    return device.true_offset_c * (np.sign(excess_c) if device.auto else device.sign)


def tables_of(
    device: Device, bins: Bins, habits: Habits, shift_c: float = 0.0, widen_c: float = 0.0
) -> Array:
    """One table a day, `(days, stages × bins, stages)`. A choice is the next stage.

    `shift_c` moves the setpoints towards a higher excess, and `widen_c` moves the two of `auto`
    outwards. The comfort limits move with them.
    """
    shifted_c = bins.centres_c - shift_c
    excess_c = on_its_side(device, shifted_c) - widen_c - bins.widen_c
    rule = _modulating if device.variable else _switching
    idle, running = rule(device, excess_c, habits)
    if device.stages == 2:
        return np.concatenate([idle, running], axis=1)
    # Backup heat is no free choice: a unit that runs has it or not, by its temperature alone.
    table = np.concatenate([idle, running, running], axis=1)
    edges_c = np.array([[device.backup_on_c], [device.backup_on_c], [device.backup_off_c]])
    backup = ((excess_c > edges_c) & ((shifted_c < 0) | (not device.auto))).ravel()
    return np.stack([table[..., 0], table[..., 1] * ~backup, table[..., 1] * backup], axis=-1)


def _switching(device: Device, excess_c: Array, habits: Habits) -> tuple[Array, Array]:
    """The chances of resting and of running `(days, bins, 2)`, for an idle and a running unit.

    Switching is a rate, so deciding more often does not make the thermostat stiffer: the chance of
    staying for h minutes is that for five, to the power h/5.
    """
    offset, softness = habits.offset_c, device.softness_c * habits.softness
    towards = np.array([[1], [-1]])  # excess starts an idle unit, and its lack stops a running one
    past_edge_c = towards * (excess_c - offset) - device.deadband_c
    log_stay = log_ndtr(-past_edge_c / np.maximum(softness, 1e-9)) * device.decision_s / _SOFTNESS_S
    log_stay = np.clip(log_stay, *_LOG_CHANCES)
    must_run, must_rest = excess_c > device.comfort_c, excess_c < -device.furthest_c
    log_stay[:, np.array([must_run, must_rest])] = -np.inf
    log_stay[:, np.array([must_rest, must_run])] = 0
    chances = np.stack([np.exp(log_stay), np.abs(np.expm1(log_stay))], axis=-1)
    return chances[:, 0], chances[:, 1, :, ::-1]


def _modulating(device: Device, excess_c: Array, habits: Habits) -> tuple[Array, Array]:
    """A variable unit's chances of resting and running, twice. It takes the second as its speed."""
    scores = ((excess_c - habits.offset_c) / (speed_band_c(device) * habits.softness))[:, 0]
    chances = np.exp(np.clip(log_ndtr(np.stack([-scores, scores], axis=-1)), *_LOG_CHANCES))
    chances[:, excess_c > device.comfort_c] = 0, 1
    chances[:, excess_c < -device.furthest_c] = 1, 0
    return chances, chances


def speed_band_c(device: Device) -> float:
    """σ in a variable unit's speed = Φ(excess/σ)."""
    return max(device.softness_c, _STEADY_BAND * device.interval_move_c)


Odds = tuple[Array, Array]
"""For several tables' states in turn: the chance of running, and any stage that it means."""


def odds_in(tables: Sequence[Array]) -> Odds:
    chance = np.concatenate([table[:, 1] for table in tables])
    if tables[0].shape[1] == 2:
        return chance, np.zeros(0, np.intp)
    backup = np.concatenate([table[:, 2] for table in tables])
    return chance + backup, 1 + (backup > 0)


class States(PartlyShared):
    """The states in which units look up their odds: (group of similar homes, stage, bin).

    A table of odds has `size` rows, and a column for each next stage. `turn` splits the groups
    further, and `reach_c` widens the range of fine bins, for a forecast that needs either.
    """

    shared = "group", "_first"

    def __init__(
        self, fleet: Fleet, delay: Array, turn: Array | int = 0, reach_c: float = 0.0
    ) -> None:
        self._fleet, device = fleet, fleet.device
        # Homes that move their setpoints at one moment stay together far from them.
        reach_c += fleet.setpoints.together_c + device.half_gap_c
        self.bins, turns = Bins(device, reach_c, fleet.setpoints.widest_c), int(np.max(turn)) + 1
        pair = fleet.similar_homes(turns) * turns + turn
        self.group = ((np.bincount(pair) > 0).cumsum() - 1)[pair]  # numbered without gaps
        self.groups, self.per_group = int(self.group.max()) + 1, device.stages * len(self.bins)
        self.size, self._delays = self.groups * self.per_group, int(delay.max()) + 1
        self._first = delay * self.size + self.group * self.per_group

    def of(self, people: Occupants | None, excess_c: Array) -> Array:
        """Each unit's place in a flat array of `(cohorts, states)`, at this excess.

        The cohorts are the delays, then with `people` the offline and the overridden units.
        """
        return _state(slice(None), *self._look_up(people, excess_c))

    def draw_stages(
        self, people: Occupants | None, excess_c: Array, chance: Array, stage_if_on: Array
    ) -> Array:
        """Each unit's next stage, from the `chance` of running at each place that `of` gives.

        A unit that runs takes its place's `stage_if_on`, or 1 if that array is empty.
        """
        stage, draws = np.empty_like(self._fleet.stage), self._fleet.uniform_draws()
        _draw_stage(len(stage), stage, draws, chance, stage_if_on, self._look_up(people, excess_c))
        return stage

    def step_through(
        self, people: Occupants | None, now: Conditions, odds: Odds, table_of: Array
    ) -> Trace:
        """Draw the stages and step the fleet, for many intervals in which nothing else decides.

        In interval t, cohort k reads table number `table_of[t, k]` of the `odds`.
        """
        fleet, count = self._fleet, len(table_of)
        first, stage, *look_up = self._look_up(people, fleet.excess_c)
        stages = np.empty((count + 1, len(stage)), dtype=np.intp)
        stages[0], may_backup = stage, np.ones(stages[1:].shape, dtype=bool)
        if waits := fleet.setpoints.delays_backup:
            may_backup[:] = [*map(fleet.setpoints.may_backup, now.minute.tolist())]
        cohort, in_table = np.divmod(first, self.size)
        cohorts = cohort, in_table, table_of[: count * table_of.any()] * self.size, in_table.copy()
        draws = fleet.coming_draws(count)
        given = stages, draws, odds, cohorts, tuple(look_up), may_backup[: count * waits]
        return fleet.step_through(now, (_draw_stage_at, given), stages, may_backup)

    def _look_up(self, people: Occupants | None, excess_c: Array) -> tuple[Any, ...]:
        """The arguments of `_state`."""
        first, bins = self._first, self.bins
        if people:
            first = first.copy()
            for row, among in enumerate((people.offline, people.overridden)):
                first[among] = first[among] % self.size + (self._delays + row) * self.size
        return first, self._fleet.stage, excess_c, len(bins), bins.width_c, bins.bin_of_cell

    def observed(self) -> Array:
        """One group's thermostat on each observed day. Only the policies see these."""
        device, rng = self._fleet.device, self._fleet.streams.generator("observed")
        return observe(device, self.bins, device.observation_count, rng)

    def thermostat(self, shift_c: float = 0.0, widen_c: float = 0.0) -> Array:
        """`(states, choices)`: the mean over all true days, with setpoints moved as `tables_of`."""
        device, bins = self._fleet.device, self.bins

        def mean_day() -> Array:
            return true_tables_of(device, bins, _even_habits(device), shift_c, widen_c).mean(axis=0)

        known = physics_of(device), bins.centres_c, bins.widen_c, shift_c, widen_c
        return np.tile(_THERMOSTATS.get(mean_day, *known), (self.groups, 1))


def _state(
    home: Home,
    first: Array,
    stage: Array,
    excess_c: Array,
    bins: int,
    width_c: float,
    bin_of_cell: Array,
) -> Any:
    """A unit's place among the states, of which those of its cohort and group begin at `first`."""
    cell = excess_c[home] / width_c + len(bin_of_cell) // 2
    cell = np.fmin(np.fmax(cell, 0.0), len(bin_of_cell) - 1.0)
    return first[home] + stage[home] * bins + bin_of_cell[np.intp(cell)]


@PerHome
def _draw_stage(
    home: Home, stage: Array, draws: Array, chance: Array, stage_if_on: Array, look_up: Any
) -> None:
    state = _state(home, *look_up)
    runs = draws[home] < chance[state]
    if len(stage_if_on):
        stage[home] = runs * stage_if_on[state]
    else:
        stage[home] = runs


def _draw_stage_at(
    home: Home,
    t: int,
    stages: Array,
    draws: Array,
    odds: Odds,
    cohorts: tuple[Array, Array, Array, Array],
    look_up: Any,
    may_backup: Array,
) -> None:
    """For interval t of `States.step_through`.

    `table_at` is empty if all read the first table throughout, and `may_backup` if none ever waits.
    """
    (cohort, in_table, table_at, first), stage = cohorts, stages[t + 1]
    if len(table_at):
        first[home] = table_at[t][cohort[home]] + in_table[home]
    excess_c, bins, width_c, bin_of_cell = look_up
    state = first, stages[t], excess_c, bins, width_c, bin_of_cell
    _draw_stage(home, stage, draws[t], odds[0], odds[1], state)
    if len(may_backup):
        stage[home] = np.minimum(stage[home], 1 + may_backup[t, home])
