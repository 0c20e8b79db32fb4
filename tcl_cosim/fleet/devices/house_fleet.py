"""Many houses as arrays: what they are, and the model of them that planners ask for."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.arrays import Array
from ...common.compiled import Timed, in_turn
from ...common.randomness import KeptDraws, Streams, UnitDraws, normal_draws
from .conditions import Conditions
from .fleet import Fleet, Grouped, LinearModel, Response, Trace, UnitOutput
from .grouping import alike_by, groups_for
from .house import (
    UNIT_BY_SIDE,
    heat_and_power,
    output_by_side,
    respond,
    side_load_kw,
    sides_of,
    slope_factor,
    steady_load_kw,
)
from .house_step import (
    Drives,
    Recovery,
    idle_change_c,
    move_home,
    move_with_setpoints,
    whole_interval,
)
from .setpoints import ByHome, listed

if TYPE_CHECKING:
    from .house_keys import Houses

_BACKUP = "backup_kw", "backup_efficiency"
_UNIT = *UNIT_BY_SIDE, *(f"heating_{key}" for key in UNIT_BY_SIDE), *_BACKUP, "compressor_above_c"
_MASS = "mass_kwh_per_c", "mass_coupling_kw_per_c"
_GAINS = "internal_gain_kw", "solar_aperture_m2"
BY_HOME = (
    *("setpoint_c", "heating_setpoint_c", "setback_c", "wake_hour"),
    *("resistance_c_per_kw", "capacitance_kwh_per_c", *_MASS, *_GAINS, *_UNIT),
)
"""The keys that can differ from home to home, as columns of a `home_table`."""
_OCCUPANTS_KW = 0.2  # two people at rest
_OUTWARDS = np.array([[-1], [1]])
_BUSY = {1: Conditions(36, 600, 24), -1: Conditions(-5, 0, 21)}  # by `sign`


class HouseFleet(Fleet):
    """Houses that differ. Their nodes are the air and any mass. It is its own `LinearModel`.

    Attributes:
        houses: The `device`, with an array for each key of the mass and the gains that a table
            gives by home. Those of the mass are for a house of `size` 1.
        sides: Its sides. If a table gives more of the unit than its rating, their keys are arrays.
    """

    device: Houses
    shared = (
        *Fleet.shared,
        *("resistance", "response", "houses", "sides", "_tables", "_all_may", "_recovery"),
    )

    def __init__(
        self,
        device: Houses,
        units: int,
        streams: Streams,
        part: Array | None = None,
        by_home: ByHome | None = None,
    ) -> None:
        super().__init__(device, units, streams, part, by_home)
        by_home, hours = self.by_home, device.decision_s / 3600
        self.capacitance_kwh_per_c = air = device.capacitance_kwh_per_c
        drawn = device.resistance_c_per_kw * self.resistance_factor
        self.resistance = listed(by_home, "resistance_c_per_kw", drawn)
        if "capacitance_kwh_per_c" in by_home:
            self.size = listed(by_home, "capacitance_kwh_per_c", air * self.size) / air
        arrays = {
            key: listed(by_home, key, getattr(device, key) * scale) / scale
            for keys, scale in ((_MASS, self.size), (_GAINS, 1.0))
            for key in keys
            if key in by_home
        }
        self.houses, self.sides = device.model_copy(update=arrays), self._sides()
        self.response = self.response_over(hours, lambda values: values)
        self.noise_c = device.noise_c * np.sqrt(hours)
        self._noise = UnitDraws(streams, "noise", normal_draws, units, part)
        self._tables: dict[float, Array] = {}

    def _sides(self) -> list[Houses]:
        """Ratings that a table leaves open keep their proportion to each home's `rated_kw`."""
        sides, by_home = sides_of(self.device), self.by_home
        if not by_home.keys() & {*_UNIT} - {"rated_kw"}:
            return sides
        scale = self.rated_kw / self.device.rated_kw
        for index, side in enumerate(sides):
            twin, arrays = "heating_" if index < len(sides) - 1 else "", {}
            for key in (*UNIT_BY_SIDE, *_BACKUP, "compressor_above_c"):
                usual = getattr(side, key) * (scale if key.endswith("_kw") else np.ones_like(scale))
                arrays[key] = listed(by_home, twin + key if key in UNIT_BY_SIDE else key, usual)
            sides[index] = side.model_copy(update=arrays)
        return sides

    def _rated_kw(self, side: Houses) -> Array:
        return self.rated_kw * (side.rated_kw / self.sides[-1].rated_kw)

    def scatter(self, now: Conditions, last_day: Conditions) -> None:
        """Spread the units over their cycles, near the steady state."""
        houses, self.own_c = self.houses, self.setpoints.at(now.minute)
        if houses.nodes == 2:  # such a house remembers the day, not the moment
            now = now._replace(t_amb_c=last_day.t_amb_c, sun_w_m2=last_day.sun_w_m2)
        side = self.sides[-1 if self.device.sign_in(now) > 0 else 0]
        now = self.setpoints.of_homes(now)
        place, phase = self.streams.generator("start").random((self.whole, 2))[self.part].T
        load_kw = side_load_kw(houses, side.sign, now, self.resistance)
        most_kw = heat_and_power(side, now.t_amb_c)[0, :, -1] * self._rated_kw(side)
        reach_c = (load_kw - most_kw) * self.resistance, load_kw * self.resistance
        self.nodes_c[:] = np.clip((2 * place - 1) * houses.deadband_c, *reach_c)
        if houses.nodes == 2:
            sun_kw = side.sign * houses.solar_aperture_m2 * now.sun_w_m2 / 1000
            coupling = houses.mass_coupling_kw_per_c * self.size
            self.nodes_c[1] = np.clip(0, *reach_c) + sun_kw / coupling
        self.stage = (phase * most_kw < load_kw).astype(np.intp)
        self.lag_c[:] = np.minimum(reach_c[1], 0)
        if houses.auto:
            half_c = houses.half_gap_c + self.widen_c
            self.nodes_c[:] = side.sign * (self.nodes_c + half_c)
            self.speed = np.full(len(place), float(side.sign))
            self.lag_c[:] = np.minimum(_OUTWARDS * self.excess_c - half_c, 0)

    def move(self, output: UnitOutput, now: Conditions) -> None:
        if self.supply is not None:  # with no supply, only the occupants warm a house from within
            lost_kw = np.maximum(self.houses.gain_kw + now.extra_gain_kw - _OCCUPANTS_KW, 0)
            removed = self.device.sign * lost_kw / self.rated_kw * (self.supply == 0)
            output = output._replace(heat=output.heat + removed)
        noise, drives = self._noise.at(self.interval), tuple(map(float, self._drives(now)))
        house = self.nodes_c, tuple(self.response), drives, output.heat, output.level
        if not self.setpoints.varied:
            move_home(len(noise), *house, noise, self.noise_c)
            return
        offsets_c, self.own_c = self.own_c, self.setpoints.at(now.next_minute)
        if (may_backup := self.setpoints.may_backup(now.minute)) is True:
            may_backup = self._all_may
        full = output.table[0].ravel(), self.stage, may_backup
        own = offsets_c, self.own_c, self.lag_c, self._recovery
        move_with_setpoints(len(noise), (*house, noise, self.noise_c), own, full)

    @cached_property
    def _all_may(self) -> Array:
        return np.ones(len(self.stage), dtype=bool)

    @cached_property
    def _recovery(self) -> Recovery:
        device, edges_c = self.device, np.zeros(0)
        if device.stages == 3:
            edges_c = np.array([device.backup_on_c, device.backup_on_c, device.backup_off_c], float)
        first = self._positions * (0 if self._units_alike else device.stages * len(self.sides))
        return device.sign, float(device.half_gap_c), self.setpoints.swing_c, edges_c, first

    @cached_property
    def _units_alike(self) -> bool:
        """Whether all have the same output for each kW of their rating."""
        return not np.ndim(self.sides[0].cop)

    @property
    def steps_through(self) -> bool:
        return self._units_alike and self.speed is None and self.supply is None

    def step_through(
        self, now: Conditions, choose: Timed, stages: Array, may_backup: Array
    ) -> Trace:
        device, setpoints, (count, units) = self.device, self.setpoints, stages[1:].shape
        heat, power = table = output_by_side(self.sides, now.t_amb_c)[..., 0]
        noise = self._noise.during(self.interval, count)
        house = self.nodes_c, tuple(self.response), self._drives(now), heat, noise, self.noise_c
        felt_c = indoors_c = np.empty((count, units))
        offsets_c = np.zeros((0, 1, units))
        if setpoints.varied:
            offsets_c = np.array([self.own_c, *map(setpoints.at, now.next_minute.tolist())])
            indoors_c, self.own_c = np.empty_like(felt_c), offsets_c[-1].copy()
        own = offsets_c, self.lag_c, self._recovery, may_backup
        arguments = stages, house, own, felt_c, indoors_c
        in_turn(units, count, choose, (whole_interval, arguments))
        self.stage, self.interval = stages[-1].copy(), self.interval + count
        drawn = power.take(stages[1:] + device.stages * np.arange(count)[:, None])
        stage_power, tapped_kwh = table[1, ..., None], np.zeros((count, 2))
        return Trace(felt_c, indoors_c, stages[1:], drawn, stage_power, now.setpoint_c, tapped_kwh)

    def keep_draws(self, kept: KeptDraws) -> None:
        self._choices.kept = self._noise.kept = kept

    def foresee(self, t_amb_c: Array) -> None:
        if self._units_alike:
            tables = output_by_side(self.sides, t_amb_c).swapaxes(0, 1).copy()
            self._tables = dict(zip(t_amb_c.tolist(), tables, strict=True))

    def output_table(self, now: Conditions) -> Array:
        """If it was not foreseen, it is kept, since one interval may ask for it several times."""
        if now.t_amb_c not in self._tables:
            self._tables = {now.t_amb_c: output_by_side(self.sides, now.t_amb_c)}
        return self._tables[now.t_amb_c]

    def steady_kw(self, now: Conditions) -> Array:
        drawn_kw: Any = 0.0
        now = self.setpoints.of_homes(now)
        for side in self.sides:
            load_kw = side_load_kw(self.houses, side.sign, now, self.resistance)
            rated_kw = self._rated_kw(side)
            for heat, power in np.moveaxis(np.diff(heat_and_power(side, now.t_amb_c)), -1, 0):
                duty = np.clip(load_kw / np.maximum(heat * rated_kw, 1e-12), 0, 1)
                drawn_kw = drawn_kw + duty * power * rated_kw
                load_kw = load_kw - duty * heat * rated_kw
        return drawn_kw

    def similar_homes(self, turns: int = 1) -> Array:
        """Homes with one setpoint make six groups, and others as many as `alike_by` gives.

        With one node the six are thirds by duty, each cut in two by speed of cycling. With a mass,
        what matters is which units run flat out, so they are sixths by duty.
        """
        houses, group = self.device, super().similar_homes()
        if self.setpoints.varied or self.by_home:
            duties = [self._busy_duty(side) for side in self.sides]
            groups = groups_for(self.setpoints, turns)
            return alike_by(duties, self.setpoints, groups, self.rated_kw / self.size)
        if houses.parameter_spread == 0 or len(group) < 6:
            return group
        load_kw = self.load_kw(_BUSY[houses.sign])
        duty, speed = load_kw / self.rated_kw, load_kw * self.response.per_gain_kw[0]
        within = speed if houses.nodes == 1 else duty
        for index, third in enumerate(np.array_split(np.argsort(-duty), 3)):
            low, high = np.array_split(third[np.argsort(within[third])], 2)
            group[low], group[high] = 2 * index, 2 * index + 1
        return group

    def _busy_duty(self, side: Houses) -> Array:
        """Each unit's duty on this side in harsh weather, at its own mean setpoint."""
        busy, own_c = _BUSY[side.sign], self.setpoints.usual_c[0 if side.sign < 0 else -1]
        load_kw = self.load_kw(busy._replace(setpoint_c=busy.setpoint_c + own_c))
        capacity = side.cop * slope_factor(side.capacity_slope_pct, busy.t_amb_c, side.mode)
        return side.sign * self.device.sign * load_kw / (capacity * self._rated_kw(side))

    def linear_model(self) -> LinearModel:
        return self

    def response_over(self, hours: float, grouped: Grouped) -> Response:
        conductance, size, rated_kw = map(grouped, (1 / self.resistance, self.size, self.rated_kw))
        houses = _of_groups(self.houses, grouped, self.size, _MASS)
        response = respond(houses, hours, 1 / conductance, size, rated_kw)
        if not self.by_home.keys() & {*_GAINS}:
            return response
        # The conditions bring a mean house's gains.
        gain, sun = (
            grouped(getattr(self.houses, key) + 0 * self.size) / (getattr(self.device, key) or 1)
            if key in self.by_home
            else 1.0
            for key in _GAINS
        )
        return response._replace(
            per_gain_kw=gain * response.per_gain_kw, per_sun_kw=sun * response.per_sun_kw
        )

    def output(self, now: Conditions, grouped: Grouped) -> Array:
        sides = [_of_groups(side, grouped, self.rated_kw, _UNIT) for side in self.sides]
        return output_by_side(sides, now.t_amb_c, now.backup_waits)

    def idle_c(self, response: Response, now: Conditions) -> Array:
        return idle_change_c(response, ..., self._drives(now)) - self.device.sign * now.move_c

    def load_kw(self, now: Conditions) -> Array:
        return steady_load_kw(self.houses, now, self.resistance)

    def _drives(self, now: Conditions) -> Drives:
        houses, sign = self.device, self.device.sign
        return (
            sign * (now.t_amb_c - now.setpoint_c),
            sign * (houses.gain_kw + now.extra_gain_kw),
            sign * houses.solar_aperture_m2 * now.sun_w_m2 / 1000,
        )


def _of_groups(houses: Houses, grouped: Grouped, weights: Array, keys: Sequence[str]) -> Houses:
    """With each group's mean for those of the `keys` that are arrays. Ratings are not weighted."""
    means = {
        key: grouped(values)
        if key.endswith("_kw")
        else grouped(weights * values) / grouped(weights)
        for key in keys
        if np.ndim(values := getattr(houses, key))
    }
    return houses.model_copy(update=means) if means else houses
