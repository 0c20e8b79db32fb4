"""The states in which a unit looks up its odds of running."""

import numpy as np

from ..basics.arrays import Array
from ..houses.fleet import Fleet
from ..houses.physics import Conditions, steady_load_kw
from .occupants import Occupants
from .thermostat import Bins, observe

_BUSY = {1: Conditions(36, 600, 24), -1: Conditions(-5, 0, 21)}
_ALL = slice(None)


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
