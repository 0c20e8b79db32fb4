"""The state of many homes' devices, as arrays, and its step. Each kind of device extends it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ...common.arrays import Array
from ...common.copying import PartlyShared
from ...common.randomness import PerInterval, Streams
from .device import Conditions, Device, on_its_side, power_share

_CYCLE_S = 1800.0  # of a variable unit below its least speed
_MOST_OF_A_CYCLE = 0.382  # in one interval. The golden section never repeats a place


class UnitOutput(NamedTuple):
    """What the units do in one interval, for each kW of their rating.

    Unit k removes `heat[level[k]]` of what makes its excess, and draws `power[level[k]]`. Units of
    one speed share a level for each stage. Unless `compressors_run`, the weather locks them out.
    """

    heat: Array
    power: Array
    level: Array
    compressors_run: bool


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


class LinearModel(Protocol):
    """What planners need of a fleet: one or two nodes whose step is linear in all its inputs.

    `response` is that of one decision interval, after which the first node has a normal error with
    the standard deviation `noise_c`. That node's heat capacity is `capacitance_kwh_per_c`, times
    each home's `Fleet.size`.
    """

    response: Response
    noise_c: float
    capacitance_kwh_per_c: float

    def response_over(self, hours: float, grouped: Callable[[Array], Array]) -> Response:
        """The step over `hours` of groups. `grouped` takes a value by home to one by group."""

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
        interval: How many have run, with the warm-up.
    """

    shared: ClassVar[tuple[str, ...]] = (
        *("device", "identity", "part", "resistance_factor", "size", "rated_kw", "rated_mw"),
        *("_place_in_cycle", "_positions"),
    )

    def __init__(
        self, device: Device, units: int, streams: Streams, part: Array | None = None
    ) -> None:
        self.device, self.streams, self.whole = device, streams, units
        self.part = slice(None) if part is None else part
        self.identity = device, streams, units, part
        sigma = np.sqrt(np.log1p(device.parameter_spread**2))
        normal = streams.generator("parameters").standard_normal((units, 3))[self.part]
        factors = np.exp(sigma * normal - sigma**2 / 2)  # lognormal, with mean 1
        self.resistance_factor, self.size = factors[:, 0].copy(), factors[:, 1].copy()
        self.rated_kw = device.rated_kw * factors[:, 2]
        self.rated_mw = self.rated_kw / 1000

        self.nodes_c = np.zeros((device.nodes, len(normal)))
        self.stage = np.zeros(len(normal), dtype=np.intp)
        self.speed = np.ones(len(normal)) if device.auto or device.variable else None
        self.interval = 0
        self._choices = PerInterval(streams.generator("choices"))

    @abstractmethod
    def scatter(self, now: Conditions, last_day: Conditions) -> None:
        """Set a state from which to warm up, given the conditions now and their mean of late."""

    @abstractmethod
    def move(self, output: UnitOutput, now: Conditions) -> None:
        """Take `nodes_c` through one interval. A `PerHome` makes that fast."""

    @abstractmethod
    def steady_kw(self, now: Conditions) -> Array:
        """Each unit's mean power at single speed, if the conditions lasted.

        The `aggregate` model gives conditions that are columns, and needs a row for each.
        """

    def linear_model(self) -> LinearModel:
        """The model that planners ask for. A `Device` says whether it is `plannable`."""
        raise NotImplementedError

    def similar_homes(self) -> Array:
        """A number for each home. A plan has one table of odds for those with the same."""
        return np.zeros(len(self.stage), dtype=np.intp)

    @property
    def excess_c(self) -> Array:
        """How far each home is from its setpoint, on the side that calls for the unit."""
        return self.nodes_c[0]

    def felt_c(self) -> Array:
        """The distance from the setpoint by which each home's comfort is judged.

        Between two setpoints, a home goes by its active side, so pre-cooling counts in full.
        """
        if self.speed is None or not self.device.auto:
            return self.excess_c
        nearer_c = on_its_side(self.device, self.excess_c)
        active_c = np.sign(self.speed) * self.excess_c - self.device.half_gap_c
        return np.where(nearer_c < 0, active_c, nearer_c)

    def uniform_draws(self) -> Array:
        """A uniform random number for each unit and this interval, the same under any control.

        A variable unit's goes round once in each of its cycles, so that it runs in one stretch.
        """
        if self.device.variable:
            turned = self.interval * min(self.device.decision_s / _CYCLE_S, _MOST_OF_A_CYCLE)
            place = self._place_in_cycle + turned % 1
            return place - (place >= 1)
        return self._choices.at(self.interval).random(self.whole)[self.part]

    @cached_property
    def _place_in_cycle(self) -> Array:
        return self.streams.spread("cycles", self.whole)[self.part]

    @cached_property
    def _positions(self) -> Array:
        return np.arange(len(self.stage))

    def output_table(self, now: Conditions) -> Array:
        """`Device.output` in this weather."""
        return self.device.output(now.t_amb_c)

    def p_mw(self, table: Array, stage: Array | int, speed: Array | None) -> Array:
        """What each unit would draw at this stage and speed, by an `output_table`."""
        return self.rated_mw * self._by_unit(table, stage, speed)[1]

    def _by_unit(self, table: Array, stage: Array | int, speed: Array | None) -> Array:
        """Each unit's heat and power, for each kW of its rating."""
        if speed is None:
            return table[..., 0].take(stage, axis=1)
        column: Any = 2 * stage + (speed > 0) if self.device.auto else stage
        by_unit = table.reshape(2, -1).take(column, axis=1)
        if self.device.variable:
            by_unit[0] *= (share := np.abs(speed))
            by_unit[1] *= power_share(self.device, share)
        return by_unit

    def step(self, stage: Array, now: Conditions, speed: Array | None = None) -> UnitOutput:
        """Run each unit at its `stage` and any `speed` for one interval."""
        table = self.output_table(now)
        levels = table[..., 0] if speed is None else self._by_unit(table, stage, speed)
        level = stage if speed is None else self._positions
        self.move(output := UnitOutput(levels[0], levels[1], level, bool(table[1, 1, 0])), now)
        self.stage, self.speed = stage, speed
        self.interval += 1
        return output
