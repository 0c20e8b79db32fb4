"""When a programme's daily event falls, and the tables that units follow during it."""

from dataclasses import dataclass, replace

import numpy as np

from ..basics.arrays import Array
from ..houses.model import Steering
from ..houses.thermal import ThermalModel
from ..policies.programmes import Cycling, Programme, Setback
from ..timeline.clock import DAY_S
from ..timeline.signals import edges
from .setup import Setup
from .stagger import Stagger

_CYCLE_S = 1800.0
_MOST_TURNS = 6
_MARGIN_S = 2.1 * DAY_S  # holds the whole day before and the whole day after
_USUAL_MIDDLE_S = 17.5 * 3600


def steering_for(programme: Programme, steering: Steering, interval_s: float) -> Steering:
    if isinstance(programme, Setback):
        precool_c = programme.precool_c if programme.precool_hours else 0.0
        return replace(steering, reach_c=max(programme.offset_c, precool_c))
    return replace(steering, turns=min(_cycle(interval_s), _MOST_TURNS))


def _cycle(interval_s: float) -> int:
    return max(round(_CYCLE_S / interval_s), 2)


@dataclass(frozen=True)
class Events:
    """An event's edges are rounded to the units' intervals. It lasts for one at least."""

    programme: Programme
    model: ThermalModel
    setup: Setup

    @property
    def _length(self) -> int:
        return self.programme.intervals(self.model.interval_s)

    def tables(self, start_s: float, count: int) -> Array:
        """`(count, states, choices)`, for the intervals from `start_s`."""
        programme, model, length = self.programme, self.model, self._length
        firsts = self._firsts(start_s, count)
        tables = np.tile(model.thermostat(0), (count, 1, 1))
        if isinstance(programme, Setback):
            lead = round(programme.precool_hours * 3600 / model.interval_s)
            stages = (-lead, 0, -programme.precool_c), (0, length, programme.offset_c)
            for begin, end, shift_c in stages:
                table = model.thermostat(shift_c)
                for first in firsts:
                    tables[max(first + begin, 0) : max(first + end, 0)] = table
        elif isinstance(programme, Cycling):
            locked = _locks(length, _cycle(model.interval_s), model.turns, programme.duty)
            for first in firsts:
                for t in range(max(first, 0), min(first + length, count)):
                    tables[t, locked[t - first, model.turn_of_state]] = np.eye(tables.shape[2])[0]
        return tables

    def _firsts(self, start_s: float, count: int) -> list[int]:
        """The first interval of each nearby day's event, counted from `start_s`."""
        interval_s = self.model.interval_s
        margin = int(_MARGIN_S / interval_s)
        origin_s = start_s - margin * interval_s
        middles_s = edges(origin_s + interval_s / 2, interval_s, count + 2 * margin)
        day, time_s = np.divmod(self.setup.clock.wall_s(middles_s), DAY_S)
        firsts = []
        for today in np.unique(day)[1:-1]:
            within = np.flatnonzero(day == today)
            if self.programme.start is None:
                first = self._dearest(origin_s + within[0] * interval_s, time_s[within])
            else:
                hour, minute = map(int, self.programme.start.split(":"))
                due = time_s[within] > 3600 * hour + 60 * minute
                first = int(np.append(due, True).argmax())
            firsts.append(int(within[0]) + first - margin)
        return firsts

    def _dearest(self, midnight_s: float, time_s: Array) -> int:
        """Where a day's dearest stretch starts. Of equal ones the harshest wins, then the usual."""
        stagger, length = Stagger(self.model.delay_share), min(self._length, len(time_s))
        grid = midnight_s, self.model.interval_s, len(time_s) + stagger.longest
        price, t_amb_c = (self.setup.expected(name).sample(*grid) for name in ("price", "weather"))
        merits = stagger.met(price), stagger.met(self.setup.houses.sign * t_amb_c)
        best = np.arange(len(time_s) - length + 1)
        for merit in (*merits, -np.abs(time_s - _USUAL_MIDDLE_S)):
            total = np.append(0, merit.cumsum())
            sums = total[best + length] - total[best]
            best = best[sums >= sums.max() - 1e-9 * np.abs(merit).sum()]
        return int(best[0])


def _locks(length: int, cycle: int, turns: int, duty: float) -> Array:
    """`(length, turns)`: when each turn's units may not run.

    Each cycle allows as many intervals as keep the total so far within `duty`. The turns take
    theirs at different times, so the fleet does not pulse.
    """
    step = np.arange(length)[:, None]
    begin = step // cycle * cycle
    end = np.minimum(begin + cycle, length)
    allowed = np.floor(duty * end + 1e-9) - np.floor(duty * begin + 1e-9)
    return (step - begin + np.arange(turns) * (end - begin) // turns) % (end - begin) >= allowed
