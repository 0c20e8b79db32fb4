"""The state of many homes' devices, as arrays, and its step. Each kind of device extends it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ...common.arrays import Array
from ...common.compiled import Home, PerHome, Timed
from ...common.copying import PartlyShared
from ...common.randomness import KeptDraws, Streams, UnitDraws
from .conditions import Conditions
from .device import Device, power_share
from .setpoints import ByHome, Setpoints, listed, middle_c, widening_c

_CYCLE_S = 1800.0  # of a variable unit below its least speed
_MOST_OF_A_CYCLE = 0.382  # in one interval. The golden section never repeats a place

Grouped = Callable[[Array], Array]
"""Takes a value for each home to one for each group of homes."""


class UnitOutput(NamedTuple):
    """What the units do in one interval, for each kW of their rating.

    Unit k removes `heat[level[k]]` of what makes its excess, and draws `power[level[k]]`. Units of
    one speed share a level for each stage. The `table` is the fleet's `output_table`.
    """

    heat: Array
    power: Array
    level: Array
    table: Array


class Trace(NamedTuple):
    """What meters need of some intervals. Each array has a row for each.

    The first four have a column for each home, as at the interval's end. `power` is for each kW of
    its rating, and `stage_power` is the second half of the `output_table`.
    """

    felt_c: Array
    indoors_c: Array
    stage: Array
    power: Array
    stage_power: Array
    setpoint_c: Array
    tapped_kwh: Array


class Response(NamedTuple):
    """One interval's exact step of a linear device: what each input adds to the next excess.

    The arrays are `(nodes, homes)`. `kept[i, j]` is the share of node j's excess that is found in
    node i's, and `per_rating` is what a heat of `rated_kw` takes away.
    """

    kept: Array
    per_degree: Array
    per_gain_kw: Array
    per_sun_kw: Array
    per_rating: Array

    def each(self, change: Callable[[Array], Array]) -> "Response":
        return Response(*map(change, self))


class Jumps(NamedTuple):
    """Rare steps in the excess, of which a home has at most one in an interval.

    Both arrays are `(intervals, kinds, groups)`. Their mean is part of `LinearModel.idle_c`.
    """

    size_c: Array
    chance: Array


class LinearModel(Protocol):
    """What planners need of a fleet: one or two nodes whose step is linear in all its inputs.

    `response` is that of one decision interval, after which the first node has a normal error with
    the standard deviation `noise_c`. That node's heat capacity is `capacitance_kwh_per_c`, times
    each home's `Fleet.size`.
    """

    response: Response
    noise_c: float
    capacitance_kwh_per_c: float

    def response_over(self, hours: float, grouped: Grouped) -> Response:
        """The step of groups over so many `hours`."""

    def output(self, now: Conditions, grouped: Grouped) -> Array:
        """`Device.output` for groups, in conditions that have a last axis for them."""

    def idle_c(self, response: Response, now: Conditions) -> Array:
        """What the conditions add to each node's excess, with the unit off."""

    def load_kw(self, now: Conditions) -> Array:
        """The heat that each unit must move to hold its setpoint, if the conditions lasted."""


class Fleet(PartlyShared, ABC):
    """The devices of an ensemble's homes. A subclass gives their physics.

    Of so many `units`, it may hold only those at the positions `part`. Each then has the device and
    the random numbers that it has in the whole.

    Attributes:
        nodes_c: `(nodes, units)`: the excess of the temperature that the thermostat reads, and
            then all else that a device remembers.
        stage: 0 for a unit that is off, 1 for one that runs, and 2 with backup heat. Each interval
            has a new array, as it has for `speed`.
        speed: The share of its most heat that a unit gives while it runs, negative on the heating
            side of `auto`. None for units of one speed and one mode.
        resistance_factor: Each home's thermal resistance, over that of the keys.
        size: The same for its heat capacities.
        own_c: `(sides, units)`: the present offsets of the homes' `setpoints`.
        lag_c: `(sides, units)`: the excess that no controller could spare a home. It is positive
            while it recovers from its own setback, and negative while it drifts with its unit off.
        supply: The share of its rated heat that the feeder's voltage lets each unit give, or 0
            for a home that is cut off. None if it is 1 for all.
        tapped_kwh: The heat that all homes asked for as hot water in the last interval, and the
            part of it that came too cold.
        interval: How many have run, with the warm-up.
    """

    shared: ClassVar[tuple[str, ...]] = (
        *("device", "identity", "part", "resistance_factor", "size", "rated_kw", "rated_mw"),
        *("by_home", "setpoints", "own_c", "_place_in_cycle", "_positions"),
    )

    def __init__(
        self,
        device: Device,
        units: int,
        streams: Streams,
        part: Array | None = None,
        by_home: ByHome | None = None,
    ) -> None:
        by_home = by_home or {}
        self.device, self.streams, self.whole = device, streams, units
        self.part = slice(None) if part is None else part
        self.identity = device, streams, units, part, *by_home, *by_home.values()
        sigma = np.sqrt(np.log1p(device.parameter_spread**2))
        normal = streams.generator("parameters").standard_normal((units, 3))[self.part]
        factors = np.exp(sigma * normal - sigma**2 / 2)  # lognormal, with mean 1
        self.resistance_factor, self.size = factors[:, 0].copy(), factors[:, 1].copy()
        self.by_home = {key: column[self.part] for key, column in by_home.items()}
        self.rated_kw = listed(self.by_home, "rated_kw", device.rated_kw * factors[:, 2])
        self.rated_mw = self.rated_kw / 1000
        self.setpoints = Setpoints(device, units, streams, self.part, by_home)
        self.own_c = self.setpoints.usual_c
        self.lag_c = np.zeros_like(self.own_c)

        self.nodes_c = np.zeros((device.nodes, len(normal)))
        self.stage = np.zeros(len(normal), dtype=np.intp)
        self.speed = np.ones(len(normal)) if device.auto or device.variable else None
        self.supply: Array | None = None
        self.interval, self.tapped_kwh = 0, (0.0, 0.0)
        self._choices = UnitDraws(streams, "choices", np.random.Generator.random, units, part)

    @abstractmethod
    def scatter(self, now: Conditions, last_day: Conditions) -> None:
        """Set a state from which to warm up, given the conditions now and their mean of late."""

    @abstractmethod
    def move(self, output: UnitOutput, now: Conditions) -> None:
        """Take `nodes_c` through one interval, and with varied setpoints `own_c` and `lag_c` too.

        A `PerHome` makes that fast.
        """

    @abstractmethod
    def steady_kw(self, now: Conditions) -> Array:
        """Each unit's mean power at single speed, if the conditions lasted.

        Conditions that are arrays give a row for each.
        """

    @property
    def steps_through(self) -> bool:
        """Whether it has `step_through`. Its units are then of one speed and one mode."""
        return False

    def step_through(
        self, now: Conditions, choose: Timed, stages: Array, may_backup: Array
    ) -> Trace:
        """Take a `step` for each of many intervals' conditions, in one compiled loop.

        Before step t, `choose` fills `stages[t + 1]`. `may_backup` has that of the `setpoints`.
        """
        raise NotImplementedError

    def linear_model(self) -> LinearModel:
        """The model that planners ask for. A `Device` says whether it is `plannable`."""
        raise NotImplementedError

    def jumps(self, now: Conditions, grouped: Grouped) -> Jumps:
        """What a planner must expect beside the noise, in conditions `(intervals, groups)`.

        Here it is the setpoints: a few homes wake in each interval, and call for backup heat. Their
        group's mean never would. With two sides that would change a home's side, so it is left out.
        """
        mean_c, mean_c2 = np.broadcast_arrays(-self.device.sign * now.move_c, now.move_c2)
        kinds = int(mean_c2.any() and not self.device.auto)
        chance = np.minimum(mean_c**2 / np.maximum(mean_c2, 1e-12), 1)
        size_c = mean_c / np.maximum(chance, 1e-12)
        return Jumps(size_c[:, None][:, :kinds], chance[:, None][:, :kinds])

    def similar_homes(self, turns: int = 1) -> Array:
        """A number for each home. A plan has one table of odds for those with the same.

        The caller will split each group into so many `turns`.
        """
        return np.zeros(len(self.stage), dtype=np.intp)

    @property
    def excess_c(self) -> Array:
        """How far each home is from its setpoint, on the side that calls for the unit."""
        return self.nodes_c[0]

    @property
    def offset_c(self) -> Array:
        """Each home's setpoint, or the middle of its two, less that of the keys."""
        return middle_c(self.own_c)

    @property
    def widen_c(self) -> Array:
        """How much further from that middle its two setpoints are than those of the keys."""
        return widening_c(self.own_c)

    def indoors_c(self) -> Array:
        """Each home's excess over the setpoint of the keys, and not over its own."""
        if not self.setpoints.varied:
            return self.excess_c
        return (np.add if self.device.sign > 0 else np.subtract)(self.excess_c, self.offset_c)

    def felt_c(self) -> Array:
        """The distance from its own setpoint, less its `lag_c`, by which each home is judged.

        Between two setpoints, a home goes by its active side, so pre-cooling counts in full.
        """
        excess_c, lag_c = self.excess_c, self.lag_c[0]
        if self.speed is not None and self.device.auto:
            half_c = self.device.half_gap_c + self.widen_c
            side = np.sign(np.where(np.abs(excess_c) < half_c, self.speed, excess_c))
            excess_c, lag_c = side * excess_c - half_c, np.where(side < 0, *self.lag_c)
        if not self.setpoints.varied:
            return excess_c
        beyond_lag(len(excess_c), felt_c := np.empty(len(excess_c)), excess_c, lag_c)
        return felt_c

    def uniform_draws(self) -> Array:
        """A uniform random number for each unit and this interval, the same under any control.

        A variable unit's goes round once in each of its cycles, so that it runs in one stretch.
        """
        if self.device.variable:
            turned = self.interval * min(self.device.decision_s / _CYCLE_S, _MOST_OF_A_CYCLE)
            place = self._place_in_cycle + turned % 1
            return place - (place >= 1)
        return self._choices.at(self.interval)

    def coming_draws(self, intervals: int) -> Array:
        """The `uniform_draws` of single-speed units: a row for each of the next `intervals`."""
        return self._choices.during(self.interval, intervals)

    def keep_draws(self, kept: KeptDraws) -> None:
        """From now on, share its random numbers with other runs of the same homes."""
        self._choices.kept = kept

    @cached_property
    def _place_in_cycle(self) -> Array:
        return self.streams.spread("cycles", self.whole)[self.part]

    @cached_property
    def _positions(self) -> Array:
        return np.arange(len(self.stage))

    def foresee(self, t_amb_c: Array) -> None:
        """Work out at once what the coming intervals will ask, if they bring this weather."""

    def output_table(self, now: Conditions) -> Array:
        """`Device.output` in this weather. If the units differ, its second axis has them."""
        return self.device.output(now.t_amb_c)

    def p_mw(self, table: Array, stage: Array | int, speed: Array | None) -> Array:
        """What each unit would draw at this stage and speed, by an `output_table`."""
        return self.rated_mw * self._by_unit(table, stage, speed)[1]

    def _by_unit(self, table: Array, stage: Array | int, speed: Array | None) -> Array:
        """Each unit's heat and power, for each kW of its rating."""
        column: Any = 2 * stage + (speed > 0) if speed is not None and self.device.auto else stage
        if table.ndim > 3:
            column = column + table[0, 0].size * self._positions
        by_unit = table.reshape(2, -1).take(column, axis=1)
        if speed is not None and self.device.variable:
            by_unit[0] *= (share := np.abs(speed))
            by_unit[1] *= power_share(self.device, share)
        return by_unit

    def step(self, stage: Array, now: Conditions, speed: Array | None = None) -> UnitOutput:
        """Run each unit at its `stage` and any `speed` for one interval."""
        table = self.output_table(now)
        shared = speed is None and table.ndim == 3 and self.supply is None
        levels = table[..., 0] if shared else self._by_unit(table, stage, speed)
        if self.supply is not None:  # the power stays that at 1 pu, as the power flow scales it
            levels[0] *= self.supply
        output = UnitOutput(levels[0], levels[1], stage if shared else self._positions, table)
        self.move(output, now)
        self.stage, self.speed = stage, speed
        self.interval += 1
        return output


@PerHome
def beyond_lag(home: Home, felt_c: Array, excess_c: Array, lag_c: Array) -> None:
    """Anything between the setpoint and the lag is no deviation."""
    lowest_c, highest_c = np.minimum(lag_c[home], 0.0), np.maximum(lag_c[home], 0.0)
    felt_c[home] = excess_c[home] - np.minimum(np.maximum(excess_c[home], lowest_c), highest_c)
