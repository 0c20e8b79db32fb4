"""The thermostat as a table: a unit's state, and its chance of running in each state.

A unit looks its state up in such a table at every decision. The paper's policies replace the table.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..basics.arrays import Array
from ..houses.fleet import Fleet
from ..houses.keys import Houses
from ..houses.physics import Conditions, steady_load_kw
from ..houses.sides import on_its_side, sides_of
from .occupants import Occupants

_BIN_C = 0.1
_MOST_BINS_PER_SIDE = 80
_FAR_C = 15.0
_SOFTNESS_S = 300.0  # the soft edges give the chance of switching within this time
_STEADY_BAND = 0.4  # of one interval's move at full speed: a narrower band would hunt
_LOG_CHANCES = log_ndtr([-30, 30])  # further out in a normal tail, probabilities underflow
_BUSY = {1: Conditions(36, 600, 24), -1: Conditions(-5, 0, 21)}
_ALL = slice(None)


class Bins:
    """Bins of the air's excess: even within the comfort limits, widening outside.

    The outer bins let a plan know how far houses drifted on a cool night or in a heat wave. Where
    the setpoint may move by `reach_c`, the even ones go that much further. Each bin is a whole
    number of cells of `width_c`.
    """

    def __init__(self, houses: Houses, reach_c: float = 0.0) -> None:
        wanted = houses.comfort_c / min(
            _BIN_C, np.inf if houses.variable else houses.deadband_c / 5
        )
        inner = min(int(np.ceil(wanted - 1e-9)), _MOST_BINS_PER_SIDE)
        self.width_c = houses.comfort_c / inner
        upper, growth = list(range(inner + 1)), 1.0
        further = int(np.ceil(reach_c / self.width_c))
        upper += range(inner, inner + further + 1, further // _MOST_BINS_PER_SIDE + 1)[1:]
        while (upper[-1] - inner) * self.width_c < reach_c + _FAR_C:
            upper.append(upper[-1] + round(growth))
            growth *= 1.8
        edges = np.concatenate([-np.array(upper[:0:-1]), upper])
        self.centres_c = (edges[:-1] + edges[1:]) / 2 * self.width_c
        self._reach = upper[-1]
        self.bin_of_cell = np.repeat(np.arange(len(edges) - 1), np.diff(edges))

    def __len__(self) -> int:
        return len(self.centres_c)

    def of(self, excess_c: Array) -> Array:
        cells = (excess_c / self.width_c + self._reach).astype(np.intp)
        return self.bin_of_cell.take(cells, mode="clip")


class Habits(NamedTuple):
    """How occupants set their thermostats, `(days, 1, 1)`. `softness` multiplies the usual."""

    offset_c: Array
    softness: Array


def draw_habits(houses: Houses, days: int, rng: np.random.Generator) -> Habits:
    offset_c = rng.normal(0, houses.offset_sd_c, (days, 1, 1))
    return Habits(offset_c, rng.uniform(1 - houses.spread, 1 + houses.spread, (days, 1, 1)))


def observe(
    houses: Houses, bins: Bins, days: int, rng: np.random.Generator, *moved_c: float
) -> Array:
    return tables_of(houses, bins, draw_habits(houses, days, rng), *moved_c)


def tables_of(
    houses: Houses, bins: Bins, habits: Habits, shift_c: float = 0.0, widen_c: float = 0.0
) -> Array:
    """One table a day, `(days, stages × bins, stages)`. A choice is the next stage.

    `shift_c` moves the setpoints towards a higher excess, and `widen_c` moves the two of `auto`
    outwards. The comfort limits move with them.
    """
    shifted_c = bins.centres_c - shift_c
    excess_c = on_its_side(houses, shifted_c) - widen_c
    rule = _modulating if houses.variable else _switching
    idle, running = rule(houses, excess_c, habits)
    if houses.stages == 2:
        return np.concatenate([idle, running], axis=1)
    # Backup heat is no free choice: a unit that runs has it or not, by its temperature alone.
    table = np.concatenate([idle, running, running], axis=1)
    edges_c = np.array([[houses.backup_on_c], [houses.backup_on_c], [houses.backup_off_c]])
    backup = ((excess_c > edges_c) & ((shifted_c < 0) | (not houses.auto))).ravel()
    return np.stack([table[..., 0], table[..., 1] * ~backup, table[..., 1] * backup], axis=-1)


def _switching(houses: Houses, excess_c: Array, habits: Habits) -> tuple[Array, Array]:
    """The chances of resting and of running `(days, bins, 2)`, for an idle and a running unit.

    Switching is a rate, so deciding more often does not make the thermostat stiffer: the chance of
    staying for h minutes is that for five, to the power h/5.
    """
    offset, softness = habits.offset_c, houses.softness_c * habits.softness
    towards = np.array([[1], [-1]])  # excess starts an idle unit, and its lack stops a running one
    past_edge_c = towards * (excess_c - offset) - houses.deadband_c
    log_stay = log_ndtr(-past_edge_c / np.maximum(softness, 1e-9)) * houses.decision_s / _SOFTNESS_S
    log_stay = np.clip(log_stay, *_LOG_CHANCES)
    must_run, must_rest = excess_c > houses.comfort_c, excess_c < -houses.furthest_c
    log_stay[:, np.array([must_run, must_rest])] = -np.inf
    log_stay[:, np.array([must_rest, must_run])] = 0
    chances = np.stack([np.exp(log_stay), np.abs(np.expm1(log_stay))], axis=-1)
    return chances[:, 0], chances[:, 1, :, ::-1]


def _modulating(houses: Houses, excess_c: Array, habits: Habits) -> tuple[Array, Array]:
    """The same for a variable unit, which takes its chance of running as its speed."""
    scores = ((excess_c - habits.offset_c) / (speed_band_c(houses) * habits.softness))[:, 0]
    chances = np.exp(np.clip(log_ndtr(np.stack([-scores, scores], axis=-1)), *_LOG_CHANCES))
    chances[:, excess_c > houses.comfort_c] = 0, 1
    chances[:, excess_c < -houses.furthest_c] = 1, 0
    return chances, chances


def speed_band_c(houses: Houses) -> float:
    """σ in a variable unit's speed = Φ(excess/σ)."""
    heat_kw = max(side.cop * side.rated_kw for side in sides_of(houses))
    move_c = heat_kw * houses.decision_s / 3600 / houses.capacitance_kwh_per_c
    return max(houses.softness_c, _STEADY_BAND * move_c)


class States:
    """A state is (group of similar houses, stage, temperature bin). A choice is the next stage.

    A table of odds has `size` rows. `turn` splits the groups further, and `reach_c` widens the
    range of fine bins, for a forecast of commands that need either.
    """

    def __init__(
        self, fleet: Fleet, delay: Array, turn: Array | int = 0, reach_c: float = 0.0
    ) -> None:
        self._fleet, houses = fleet, fleet.houses
        self.bins = Bins(houses, reach_c + np.ptp(houses.setpoints_c) + houses.half_gap_c)
        pair = _similar_houses(fleet) * (np.max(turn) + 1) + turn
        self.group = ((np.bincount(pair) > 0).cumsum() - 1)[pair]  # numbered without gaps
        self.groups, self.per_group = int(self.group.max()) + 1, houses.stages * len(self.bins)
        self.size, self._delays = self.groups * self.per_group, int(delay.max()) + 1
        self._first = delay * self.size + self.group * self.per_group

    def of(self, people: Occupants | None, excess_c: Array, block: slice = _ALL) -> Array:
        """Each unit's place in a flat array of `(cohorts, states)`, at this excess.

        The cohorts are the delays, then with `people` the offline and the overridden units.
        """
        places = self.bins.of(excess_c[block])
        places += self.first_of(people, block)
        places += self._fleet.stage[block] * len(self.bins)
        return places

    def first_of(self, people: Occupants | None, block: slice = _ALL) -> Array:
        """The place at which the states of each unit's cohort and group begin."""
        if not people:
            return self._first[block]
        first = self._first[block].copy()
        for row, among in enumerate((people.offline[block], people.overridden[block])):
            first[among] = first[among] % self.size + (self._delays + row) * self.size
        return first

    def observed(self, shift_c: float = 0.0, widen_c: float = 0.0) -> Array:
        """One group's thermostat on each observed day, with its setpoints moved as `tables_of`."""
        houses, rng = self._fleet.houses, self._fleet.streams.generator("observed")
        return observe(houses, self.bins, houses.observation_count, rng, shift_c, widen_c)

    def thermostat(self, shift_c: float = 0.0, widen_c: float = 0.0) -> Array:
        """`(states, choices)`: the mean of those days, for all groups."""
        return np.tile(self.observed(shift_c, widen_c).mean(axis=0), (self.groups, 1))


def _similar_houses(fleet: Fleet) -> Array:
    """One of six groups for each unit.

    With one node they are thirds by duty cycle, each cut in two by speed of cycling. With a mass,
    what matters is which units run flat out, so they are sixths by duty cycle.
    """
    houses, units = fleet.houses, len(fleet.stage)
    group = np.zeros(units, dtype=np.intp)
    if houses.parameter_spread == 0 or units < 6:
        return group
    load_kw = steady_load_kw(houses, _BUSY[houses.sign], fleet.resistance)
    duty, speed = load_kw / fleet.rated_kw, load_kw * fleet.response.per_gain_kw[0]
    within = speed if houses.nodes == 1 else duty
    for index, third in enumerate(np.array_split(np.argsort(-duty), 3)):
        low, high = np.array_split(third[np.argsort(within[third])], 2)
        group[low], group[high] = 2 * index, 2 * index + 1
    return group
