"""The temperature bins, and the soft thermostat that is a unit's default behaviour."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..basics.arrays import Array
from ..houses.keys import Houses

_BIN_C = 0.1
_MOST_BINS_PER_SIDE = 80
_FAR_C = 15.0
_SOFTNESS_S = 300.0  # the soft edges give the chance of switching within this time
_LOG_CHANCES = log_ndtr([-30, 30])  # further out in a normal tail, probabilities underflow


class Bins:
    """Bins of the air's excess: even within the comfort limits, widening outside.

    The outer bins let a plan know how far houses drifted on a cool night or in a heat wave. Where
    the setpoint may move by `reach_c`, the even ones go that much further. Each bin is a whole
    number of cells of `width_c`.
    """

    def __init__(self, houses: Houses, reach_c: float = 0.0) -> None:
        wanted = houses.comfort_c / min(_BIN_C, houses.deadband_c / 5)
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
    houses: Houses, bins: Bins, days: int, rng: np.random.Generator, shift_c: float = 0.0
) -> Array:
    return tables_of(houses, bins, draw_habits(houses, days, rng), shift_c)


def tables_of(houses: Houses, bins: Bins, habits: Habits, shift_c: float = 0.0) -> Array:
    """One table a day, `(days, stages × bins, stages)`. A choice is the next stage.

    Switching is a rate, so deciding more often does not make the thermostat stiffer: the chance of
    staying for h minutes is that for five, to the power h/5. `shift_c` moves the setpoint, and
    the comfort limits with it.
    """
    offset, softness = habits.offset_c, houses.softness_c * habits.softness
    excess_c = bins.centres_c - shift_c
    towards = np.array([[1], [-1]])  # excess starts an idle unit, and its lack stops a running one
    past_edge_c = towards * (excess_c - offset) - houses.deadband_c
    log_stay = log_ndtr(-past_edge_c / np.maximum(softness, 1e-9)) * houses.decision_s / _SOFTNESS_S
    log_stay = np.clip(log_stay, *_LOG_CHANCES)
    log_stay[:, towards * excess_c > houses.comfort_c] = -np.inf
    log_stay[:, towards * excess_c < -houses.comfort_c] = 0
    chances = np.stack([np.exp(log_stay), np.abs(np.expm1(log_stay))], axis=-1)
    idle, running = chances[:, 0], chances[:, 1, :, ::-1]
    if houses.stages == 2:
        return np.concatenate([idle, running], axis=1)
    # Backup heat is no free choice: a unit that runs has it or not, by its temperature alone.
    table = np.concatenate([idle, running, running], axis=1)
    edges_c = np.array([[houses.backup_on_c], [houses.backup_on_c], [houses.backup_off_c]])
    backup = (excess_c > edges_c).ravel()
    return np.stack([table[..., 0], table[..., 1] * ~backup, table[..., 1] * backup], axis=-1)
