"""Compares a house with a trace: its forecasts of the indoor air, and its daily energy.

A forecast starts from the measured air, and from the mass that the air and the sun so far imply. It
knows the coming weather and the unit's use.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import signal

from ...common.arrays import Array
from ...common.clock import DAY_S
from ...fleet.devices.device import power_share
from ...fleet.devices.house import heat_and_power, respond, sides_of, slope_factor
from ...fleet.devices.house_keys import Houses
from .equipment import Equipment
from .trace import Trace

HORIZON_S = 3 * 3600
_EVERY_S = 1800
_SETTLING_S = 6 * 3600  # the mass is unknown for this long after a start or a long gap
_LONG_GAP_S = 2 * 3600
_MOST_STARTS = 4000
_RECENT_H = 4.0

Days = Callable[[Array], Array]
"""Marks the days to use, from their numbers."""


class Forecaster:
    """Forecasts one trace's indoor air, for any house that is tried."""

    def __init__(self, trace: Trace, equipment: Sequence[Equipment]) -> None:
        """`equipment` has an entry for each side of the house."""
        self.trace, self._equipment = trace, equipment
        self.steps, self._step_h = round(HORIZON_S / trace.step_s), trace.step_s / 3600
        known, index = trace.known, np.arange(len(trace.use))

        def filled(values: Array) -> Array:
            return np.interp(index, index[known], values[known])

        series = trace.indoor_c, trace.outdoor_c, trace.sun_w_m2 / 1000
        self.air_c, self._outdoor_c, self._sun = map(filled, series)
        self._drawn_kw = [[*map(filled, unit.split(trace.only(unit.mode)))] for unit in equipment]
        self._hour = (trace.wall_s % DAY_S // 3600).astype(int)
        unknown_s = trace.step_s * (index - np.maximum.accumulate(np.where(known, index, -1e9)))
        restart = np.maximum.accumulate(np.where(unknown_s > _LONG_GAP_S, index, 0))
        self._sound = known & ((index - restart) * trace.step_s >= _SETTLING_S)
        self._late = self._reading_time()

    def _reading_time(self) -> float:
        """How far into its step a temperature was read. A mean over the step gives a half."""
        use: Any = sum(self._drawn_kw[-1]) - (
            sum(self._drawn_kw[0]) if len(self._drawn_kw) > 1 else 0
        )
        effects = np.column_stack([use[:-1], use[1:], np.ones(len(use) - 1)])
        current, following, _ = np.linalg.lstsq(effects, np.diff(self.air_c))[0]
        return (
            float(np.clip(following / (current + following), 0, 1)) if current + following else 0.5
        )

    def starts(self, days: Days) -> Array:
        """The steps from which a forecast lies wholly within known steps of `days`."""
        count = np.append(0, (self._sound & days(self.trace.day)).cumsum())
        whole = np.flatnonzero(count[self.steps + 1 :] - count[: -self.steps - 1] > self.steps)
        return whole[:: max(round(_EVERY_S / self.trace.step_s), len(whole) // _MOST_STARTS, 1)]

    def displacement_c(self, starts: Array) -> Array:
        """How far the air is from its recent mean, on average over each forecast."""
        apart_c = np.abs(self.air_c - self._lagged(self.air_c, _RECENT_H))
        return apart_c[starts + np.arange(self.steps + 1)[:, None]].mean(axis=0)

    def _lagged(self, goal_c: Array, hours: float) -> Array:
        kept, first_c = np.exp(-self._step_h / hours), goal_c[: round(24 / self._step_h)].mean()
        return signal.lfilter([(1 - kept) / 2] * 2, [1, -kept], goal_c - first_c) + first_c

    def _mass_c(self, houses: Houses) -> Array:
        if houses.nodes == 1:
            return self.air_c
        coupling = houses.mass_coupling_kw_per_c
        goal_c = self.air_c + houses.solar_aperture_m2 * self._sun / coupling
        return self._lagged(goal_c, houses.mass_kwh_per_c / coupling)

    def _gain_kw(self, houses: Houses) -> Any:
        hourly_kw = houses.internal_gain_daily_kw
        return np.take(hourly_kw, self._hour) if hourly_kw else houses.internal_gain_kw

    def _unit_kw(self, houses: Houses) -> Array:
        """The heat that the unit gave to the air: negative in cooling."""
        sides = enumerate(sides_of(houses))
        return np.sum([-side.sign * self._moved_kw(side, at) for at, side in sides], axis=0)

    def _moved_kw(self, side: Houses, at: int) -> Array:
        compressor_kw, backup_kw = self.drawn_kw(side, at)
        if side.variable:
            heat_kw, full_kw = side.rated_kw * heat_and_power(side, self._outdoor_c)[..., 1]
            share, speeds = compressor_kw / np.maximum(full_kw, 1e-9), [0, side.least_speed, 1]
            speed = np.interp(share, power_share(side, speeds), speeds) + np.maximum(share - 1, 0)
            return heat_kw * speed + side.backup_efficiency * backup_kw
        if self.trace.metered:
            factor = slope_factor(side.cop_slope_pct, self._outdoor_c, side.mode)
        else:
            capacity = slope_factor(side.capacity_slope_pct, self._outdoor_c, side.mode)
            factor = capacity * side.rated_kw / self._equipment[at].running_kw(self._outdoor_c)
        return side.cop * factor * compressor_kw + side.backup_efficiency * backup_kw

    def drawn_kw(self, side: Houses, at: int) -> list[Array]:
        """The kW of the compressor and of the backup heat, on the house's side number `at`."""
        if not (side.variable and side.mode == "heating" and side.backup_kw):
            return self._drawn_kw[at]
        all_kw = np.add(*self._drawn_kw[at])
        full_kw = side.rated_kw * heat_and_power(side, self._outdoor_c)[1, :, 1]
        return [np.minimum(all_kw, full_kw), np.maximum(all_kw - full_kw, 0)]

    def _other_kw(self, houses: Houses) -> Array:
        """The heat that all else gave to the air."""
        return (
            (self._outdoor_c - self.air_c) / houses.resistance_c_per_kw
            + houses.mass_coupling_kw_per_c * (self._mass_c(houses) - self.air_c)
            + self._gain_kw(houses)
        )

    def ending_c(self, houses: Houses) -> Array:
        """The air at each step's end, which is when a thermostat decides on the next."""
        warming = (self._unit_kw(houses) + self._other_kw(houses)) / houses.capacitance_kwh_per_c
        return self.air_c + (1 - self._late) * self._step_h * warming

    def forecasts_c(self, houses: Houses, starts: Array) -> Array:
        """The indoor air at each step after each of the `starts`, as `(steps, starts)`."""
        one = np.ones(1)
        step = respond(houses, self._step_h, houses.resistance_c_per_kw * one, one, one)
        added_c = (
            step.per_degree * self._outdoor_c
            + step.per_gain_kw * (self._gain_kw(houses) + self._unit_kw(houses))
            + step.per_sun_kw * houses.solar_aperture_m2 * self._sun
        )
        added_c = (1 - self._late) * added_c[:, :-1] + self._late * added_c[:, 1:]
        nodes_c = np.array([self.air_c, self._mass_c(houses)])[: houses.nodes, starts]
        forecasts_c = np.empty((self.steps, len(starts)))
        for ahead in range(self.steps):
            nodes_c = step.kept[..., 0] @ nodes_c + added_c[:, starts + ahead]
            forecasts_c[ahead] = nodes_c[0]
        return forecasts_c

    def errors_c(self, houses: Houses, starts: Array) -> Array:
        measured_c = self.air_c[starts + np.arange(1, self.steps + 1)[:, None]]
        return self.forecasts_c(houses, starts) - measured_c

    def daily_kwh(self, houses: Houses, days: Days) -> tuple[Array, Array, Array]:
        """The `days` that are mostly known, the heat that they needed, and the heat moved."""
        day, sound = self.trace.day - self.trace.day[0], self._sound & days(self.trace.day)
        whole = np.flatnonzero(np.bincount(day, sound) * self.trace.step_s >= 0.7 * DAY_S)
        stored_kw = houses.capacitance_kwh_per_c * np.gradient(self.air_c, self._step_h)
        needed, moved = (
            -houses.sign * np.bincount(day, kw * sound)[whole] * self._step_h
            for kw in (stored_kw - self._other_kw(houses), self._unit_kw(houses))
        )
        return whole + self.trace.day[0], needed, moved
