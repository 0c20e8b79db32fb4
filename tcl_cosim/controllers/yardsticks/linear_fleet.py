"""An ensemble as a few mean houses whose duty is continuous, over a forecast."""

from math import ceil

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ...basics.arrays import Array
from ...ensembles.ensemble import Ensemble
from ...houses.keys import Houses
from ...houses.physics import Conditions, respond, steady_load_kw
from ...houses.sides import at_least_speed, full_power, output_by_side, sides_of
from ...timeline.signals import averaging, edges
from ..interface import Plant
from ..limits import Operation

_GROUPS = 12
_BLOCKS_S = 900.0, 300.0


class LinearFleet:
    """x(t+1) = kept·x(t) + idle_c(t) − Σ_k moved_c(t, k)·u(t, k), for each group of houses.

    x is the excess of its air and mass, and u(t, k) from 0 to 1 the duty of each part k of its
    units, which draw `power_mw(t, k)` in full. The parts are the compressor, which if it is
    variable has one for its least speed and one for the rest, and then any backup heat. A time t is
    a block of `intervals` decision intervals: 15 minutes, or 5 where the price changes within
    those.

    Shapes: `start_c` `(nodes, groups)`, `kept` `(nodes, nodes, groups)`, `idle_c` `(T, nodes,
    groups)`, `moved_c` `(T, k, nodes, groups)` and `power_mw` `(T, k, groups)`. The units that
    ignore commands form the groups that are not `obeying`. If all do, the power is `pinned`
    to the thermostats' instead. The setpoint includes `offset_c`, from other simulators.

    With `auto`, a group has the side that it would have under its thermostats, whose setpoint has
    the excess `edge_c` `(T, groups)`. `usual_c` `(T, groups)` is its air at the end of each block
    under them, kept between the two setpoints. With one mode both are 0.
    """

    def __init__(self, ensemble: Ensemble, span_s: float) -> None:
        homes, houses, self.first = ensemble.simulated, ensemble.setup.houses, ensemble.interval
        sizes = [max(int(block_s // homes.interval_s), 1) for block_s in _BLOCKS_S]
        count = sizes[0] * ceil(span_s / homes.interval_s / sizes[0])
        self.conditions, self.price = ensemble.inputs.ahead(self.first, count)
        steady = np.ptp(_blocks(self.price, sizes[0]), axis=1).max() <= 1e-9 * abs(self.price).max()
        self.intervals = sizes[0] if steady else sizes[1]
        self.hours = self.intervals * homes.interval_s / 3600
        now = self.conditions.each(self.mean)
        self.offset_c = ensemble.live_offset_c
        setpoint_c = now.setpoint_c + self.offset_c
        now = now._replace(setpoint_c=setpoint_c, move_c=self.intervals * now.move_c)

        fleet, people = homes.fleet, homes.occupants
        load_kw = steady_load_kw(houses, now.each(np.mean), fleet.resistance)
        rank = np.argsort(np.abs(load_kw) / fleet.rated_kw).argsort()
        self.pinned = not ensemble.controlled or bool(people and not people.obeying.any())
        label = rank * _GROUPS // homes.units
        label += _GROUPS * ~people.obeying if people and not self.pinned else 0
        labels, self.group = np.unique(label, return_inverse=True)
        self.obeying, self.units = labels < _GROUPS, np.bincount(self.group)
        size, conductance, rated_kw = map(
            self._means, (fleet.size, 1 / fleet.resistance, fleet.rated_kw)
        )
        response = respond(houses, self.hours, 1 / conductance, size, rated_kw)
        heat, power = _parts(houses, now)
        self.kept = response.kept
        self.start_c = np.array([self._means(fleet.size * node) / size for node in fleet.nodes_c])
        self.start_c -= houses.sign * self.offset_c
        self.idle_c = response.idle_c(houses, now.each(lambda values: values[:, None, None]))
        moved_c = heat[..., None, :, None] * response.per_rating[:, None]
        self._run_thermostats(houses, moved_c, power[..., None] * rated_kw * self.units / 1000)
        self.has_backup = houses.stages == 3
        start_s = self.first * homes.interval_s
        self.edges_s = edges(start_s, 3600 * self.hours, len(self.idle_c))

    def _means(self, values: Array) -> Array:
        return np.bincount(self.group, values) / self.units

    def mean(self, values: Array) -> Array:
        """From a value for each interval to one for each block."""
        return _blocks(values, self.intervals).mean(axis=1)

    def _run_thermostats(self, houses: Houses, moved_c: Array, power_mw: Array) -> None:
        """Sets `thermostat_mw` `(T, groups)`: the power that holds the air at its setpoint, as far
        as the units can. The arrays come with an axis for the sides before the groups'.
        """
        self.moved_c, self.power_mw = moved_c[..., -1, :], power_mw[..., -1, :]
        self.thermostat_mw, self.usual_c, self.edge_c = np.zeros((3, *self.idle_c[:, 0].shape))
        x_c, half_c, sign = self.start_c, houses.half_gap_c, np.ones(len(self.units))
        for t, idle_c in enumerate(self.idle_c):
            x_c = (self.kept * x_c).sum(axis=1) + idle_c
            if houses.auto:
                heats = x_c[0] < 0
                for own in (moved_c, power_mw):
                    own[t, ..., -1, :] = np.where(heats, own[t, ..., 0, :], own[t, ..., -1, :])
                sign = np.where(heats, -1.0, 1.0)
                self.usual_c[t], self.edge_c[t] = np.clip(x_c[0], -half_c, half_c), sign * half_c
            for part_c, part_mw in zip(self.moved_c[t], self.power_mw[t], strict=True):
                duty = np.clip((sign * x_c[0] - half_c) / np.maximum(sign * part_c[0], 1e-12), 0, 1)
                x_c = x_c - duty * part_c
                self.thermostat_mw[t] += duty * part_mw

    def on_steps(self, start_s: float, step_s: float, count: int) -> sparse.csr_array:
        """The matrix from a value for each block to its mean over each step of the run."""
        return averaging(edges(start_s, step_s, count), self.edges_s)


def _parts(houses: Houses, now: Conditions) -> Array:
    """`(2, T, k, sides)`: the heat and the power of each part, for each kW of rating."""
    output = output_by_side(sides_of(houses), now.t_amb_c, now.backup_waits)
    if houses.variable:
        output = np.insert(output, 1, at_least_speed(houses, output), axis=2)
    return np.diff(output, axis=2)


def _blocks(values: Array, size: int) -> Array:
    return values[: len(values) // size * size].reshape(-1, size)


def _most_mw(ensemble: Ensemble, start_s: float, steps: int) -> Array:
    """With `auto` it goes by the weather, or backup heat would widen a summer's margins."""
    homes = ensemble.homes
    if not homes.houses.auto:
        return np.full(steps, homes.most_mw)
    t_amb_c = ensemble.inputs.forecasts["weather"].ahead(start_s, ensemble.step_s, steps)
    return homes.rated_mw * full_power(homes.houses, t_amb_c)


def operation_at(plant: Plant, start_s: float, p_mw: Array, chance: float) -> Operation:
    """For `p_mw` `(steps, ensembles)`. Switching sets the total, but not where it is drawn."""
    homes = [ensemble.homes for ensemble in plant.ensembles]
    most_mw = np.column_stack([_most_mw(own, start_s, len(p_mw)) for own in plant.ensembles])
    duty = np.clip(p_mw / most_mw, 0, 1)
    variance = duty * (1 - duty) * (most_mw / [own.rated_mw for own in homes]) ** 2
    deviations, no_errors = -ndtri(chance / (2 * len(homes))), np.zeros((len(p_mw), 1, len(homes)))
    return Operation(homes, start_s, p_mw, variance, deviations, no_errors, 3600.0)
