"""What delivery, controllers and metrics know of any thermostatic load.

A kind of device is a subclass of `Device`, for its keys, and one of `Fleet`, for its physics.

Temperatures are kept as their *excess*: how far they lie from the setpoint on the side that calls
for the unit. So heating is cooling, mirrored. A device that is `auto` has both *sides*. Its
`Conditions.setpoint_c` is the middle of its two setpoints, and its excess the height above that.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...common.arrays import Array
from ...common.keys import Keys
from ...common.randomness import Streams
from .conditions import Conditions

if TYPE_CHECKING:
    from .fleet import Fleet
    from .setpoints import ByHome

LEAST_RISE_C = 0.25
"""A setpoint that rises by more than this at once makes backup heat wait."""
MILD_C = 15.0
"""Outdoors, about where a home needs neither heating nor cooling."""
_CHANGEOVER_C = 0.25
_MAX_TABLE_ENTRIES = 50_000_000
_PLACING = frozenset({"name", "units", "share", "buses", "counts"})


def any_of(value: Array | float) -> bool:
    """Whether a key is above 0, or any home's is where a table has made it an array."""
    return bool(value.any() if isinstance(value, np.ndarray) else value)


def intervals_in(seconds: float, interval_s: float) -> int:
    return int(np.ceil(seconds / interval_s - 1e-9))


class Device(Keys):
    """The keys of a thermostat and its unit, which every kind of device has.

    A subclass adds its own, and may give these other defaults.

    Attributes:
        plannable: Whether its fleet has a `linear_model`. Without one, the policies that plan
            refuse it, and no power is forecast for it.
        moves_in_jumps: Whether its temperature jumps so far that a mean home cannot stand for all.
        conditions_air: Whether its temperature is that of the rooms, and so feels the weather.
        bin_c: The widest bin of temperature that its thermostat's table may have.
        by_home_keys: The keys that can differ from home to home, as columns of a `home_table`.
    """

    plannable: ClassVar[bool] = False
    moves_in_jumps: ClassVar[bool] = False
    conditions_air: ClassVar[bool] = True
    bin_c: ClassVar[float] = 0.1
    by_home_keys: ClassVar[tuple[str, ...]] = ()

    model: Literal["thermal", "aggregate"] = Field(
        "thermal", description="`thermal`: real units follow the plan. `aggregate`: the paper's."
    )
    rated_kw: float = Field(
        5.6, gt=0, le=1e3, description="P: a running unit's electric power, at its rating."
    )
    cop: float = Field(2.5, gt=0, le=20, description="Heat moved in the rooms per electric energy.")
    power_factor: float = Field(0.97, gt=0, le=1, description="Lagging power factor.")
    parameter_spread: float = Field(
        0.15, ge=0, le=0.5, description="Relative standard deviation of R, C and P (lognormal)."
    )
    speeds: Literal["single", "variable"] = Field(
        "single", description="A variable unit modulates, and cycles only below its least speed."
    )
    least_speed: float = Field(
        0.33, ge=0.05, le=0.95, description="A variable unit's least heat, as a share of its most."
    )
    least_speed_cop_factor: float = Field(
        1.3, ge=1, le=3, description="Its COP there, as a multiple of that at full speed."
    )
    setpoint_c: float = Field(22.5, ge=-40, le=45, description="The homes' mean setpoint, in °C.")
    setpoint_daily_c: list[Annotated[float, Field(ge=-40, le=45)]] | None = Field(
        None,
        min_length=1,
        description="Instead of `setpoint_c`: values evenly spaced over a day, from midnight.",
    )
    setpoint_sd_c: float = Field(
        0.0, ge=0, le=5, description="Standard deviation of the setpoint from home to home."
    )
    setback_share: float = Field(
        0.0, ge=0, le=1, description="The homes that move their setpoint every night."
    )
    setback_c: float = Field(
        2.7,
        ge=-10,
        le=10,
        description="How far those ease it, on average. A negative one calls for the unit more.",
    )
    bed_hour: float = Field(22.0, ge=0, le=24, description="When a mean home's night begins.")
    wake_hour: float = Field(6.5, ge=0, le=24, description="When it ends: 6.5 is 06:30.")
    schedule_sd_minutes: float = Field(
        0.0,
        ge=0,
        le=240,
        description="Standard deviation of the times of a setback or a daily schedule.",
    )
    deadband_c: float = Field(0.5, gt=0, description="The deadband is the setpoint ± this.")
    comfort_c: float = Field(
        2.0, gt=0, le=10, description="Past the setpoint ± this, a unit is forced on or off."
    )
    softness_c: float = Field(0.25, ge=0, le=5, description="Blur of the thermostat's edges.")
    offset_sd_c: float = Field(
        0.1, ge=0, le=5, description="Day-to-day standard deviation of the thermostat's edges."
    )
    true_offset_c: float = Field(
        0.0,
        ge=-5,
        le=5,
        description="The true thermostats' edges are this much warmer than on the observed days, "
        "from which the policies plan.",
    )
    decision_minutes: float = Field(
        5.0, ge=0.01, le=60, description="Time between decisions, rounded to a second."
    )
    min_on_minutes: float = Field(
        0.0, ge=0, le=120, description="The least time that a compressor runs, whatever it is told."
    )
    min_off_minutes: float = Field(0.0, ge=0, le=120, description="The least time that it rests.")
    backup_kw: float = Field(0.0, ge=0, le=1e3, description="Resistance heat's electric power.")
    backup_efficiency: float = Field(
        0.78, gt=0, le=1, description="The share of it that reaches the rooms."
    )
    backup_on_c: float = Field(1.6, gt=0, description="It starts this far under the setpoint.")
    backup_off_c: float = Field(0.6, description="It stops this far under the setpoint.")
    backup_below_c: float = Field(4.4, description="It runs only when it is colder outdoors.")
    backup_delay_minutes: float = Field(
        0.0, ge=0, le=720, description="It waits so long after the setpoint has risen."
    )
    warmup_hours: float = Field(
        12.0, ge=0, le=168, description="Uncontrolled running before the start."
    )
    samples: int | None = Field(
        None, ge=1, le=100_000, description="Observations: 30 for `thermal`, 1,000 for `aggregate`."
    )
    spread: float = Field(
        0.15,
        ge=0,
        lt=1,
        description="Observations vary by ± this share: the softness, or `aggregate`'s entries.",
    )
    states: int = Field(8, ge=2, le=100, description="Power levels of `aggregate`.")

    @abstractmethod
    def fleet(
        self,
        units: int,
        streams: Streams,
        part: Array | None = None,
        by_home: "ByHome | None" = None,
    ) -> "Fleet":
        """So many homes with this device, or those of them at the positions `part`."""

    @abstractmethod
    def output(self, t_amb_c: Any, backup_waits: Any = 0.0) -> Array:
        """`(2, ..., stages, sides)`: heat and power at full speed, for each kW of `rated_kw`.

        The heat is what lowers the excess, so that of the first of two sides is negative.
        """

    @property
    @abstractmethod
    def sign(self) -> int:
        """+1 if the unit cools or is `auto`, and −1 if it heats."""

    @property
    def nodes(self) -> int:
        """How many numbers a home's state has, beside its unit's stage and speed."""
        return 1

    @property
    def auto(self) -> bool:
        """Whether it both heats and cools."""
        return False

    @property
    def half_gap_c(self) -> float:
        """Half of the gap between the two setpoints of `auto`, when that is narrowest."""
        return 0.0

    @property
    def feels_sun(self) -> bool:
        return False

    @property
    def extra_gains_kw(self) -> Array | None:
        """Any daily pattern of `Conditions.extra_gain_kw`, evenly spaced from midnight."""
        return None

    @property
    def interval_move_c(self) -> float:
        """How far an interval at full speed moves the temperature, if a variable unit must know."""
        return 0.0

    @property
    def most_excess_c(self) -> float:
        """The excess that its physics cannot pass."""
        return math.inf

    @property
    def unfelt_c(self) -> float:
        """The excess up to which people notice nothing."""
        return self.deadband_c

    def decided_defaults(self) -> dict[str, tuple[Any, str]]:
        """The keys left out whose default goes by other keys: each one's value and the reason."""
        return {}

    def sign_in(self, now: Conditions) -> int:
        """+1 if a mean home cools in these conditions, and −1 if it heats."""
        return self.sign

    def cycling_conditions(self, mean: Conditions) -> Conditions:
        """The conditions nearest to `mean` in which a typical unit goes on and off."""
        return mean

    def why_idle(self, t_amb_c: Array, sun_w_m2: Array) -> str | None:
        """If a run with this weather never calls for the unit: why, and what to check."""
        return None

    @property
    def observation_count(self) -> int:
        return self.samples or (30 if self.model == "thermal" else 1000)

    @property
    def variable(self) -> bool:
        return self.speeds == "variable"

    @property
    def furthest_c(self) -> float:
        """How far a unit runs past its setpoint at most. With `auto`, it stops short of halfway."""
        short_c = max(self.half_gap_c - _CHANGEOVER_C, self.deadband_c)
        return min(self.comfort_c, short_c) if self.auto else self.comfort_c

    @property
    def backup_delay_s(self) -> float:
        """How long backup heat waits after the setpoint has risen. 0 without such heat."""
        return 60 * self.backup_delay_minutes * bool(self.backup_kw)

    @property
    def backup_middle_c(self) -> float:
        """How far under the setpoint backup heat holds a home, on average over its cycle."""
        return (self.backup_on_c + self.backup_off_c) / 2

    @property
    def stages(self) -> int:
        """Off, running, and perhaps running with backup heat."""
        return 3 if any_of(self.backup_kw) else 2

    @property
    def schedules_c(self) -> list[list[float]]:
        """A mean home's setpoints over the day, but for setbacks: a list for each side."""
        return [self.setpoint_daily_c or [self.setpoint_c]]

    @property
    def middle_c(self) -> float:
        """The mean of `schedules_c`, from which the homes' own setpoints are offsets."""
        means_c = [sum(daily) / len(daily) for daily in self.schedules_c]
        return sum(means_c) / len(means_c)

    @property
    def decision_s(self) -> float:
        return float(round(60 * self.decision_minutes))

    @property
    def mva_per_mw(self) -> complex:
        return complex(1, math.tan(math.acos(self.power_factor)))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check()
        return self

    def _check(self) -> None:
        """Raise a ValueError for keys that do not go together."""
        if self.comfort_c <= self.deadband_c:
            raise ValueError("comfort_c must be larger than deadband_c. Both are half-widths.")
        if self.variable and self.model == "aggregate":
            raise ValueError(
                "the aggregate model's levels come from units that cycle, and variable ones hardly "
                'do. Set model = "thermal", or speeds = "single".'
            )
        if self.true_offset_c and self.model == "aggregate":
            raise ValueError(
                "true_offset_c moves thermostats, which the aggregate model does not have. Set "
                'model = "thermal", or remove it.'
            )
        if abs(self.true_offset_c) >= self.comfort_c - self.deadband_c:
            raise ValueError(
                "true_offset_c takes the thermostats' edges past the comfort limits. Keep it "
                f"within ±{self.comfort_c - self.deadband_c:g}, or raise comfort_c."
            )
        if self.setback_share and len(self.schedules_c[0]) > 1:
            raise ValueError(
                "a daily schedule and setback_share both move the same setpoint. Remove one."
            )
        if self.backup_off_c > self.backup_on_c:
            raise ValueError("backup_off_c must not be larger than backup_on_c.")
        if self.model == "aggregate" and (self.min_on_minutes or self.min_off_minutes):
            raise ValueError(
                "min_on_minutes and min_off_minutes need single units, which the aggregate model "
                'does not have. Set model = "thermal", or remove them.'
            )
        most = _MAX_TABLE_ENTRIES // (5000 if self.model == "thermal" else self.states**2)
        if self.observation_count > most:
            raise ValueError(f"samples is limited to {most:,} for this model. Give fewer.")


def power_share(device: Device, speed: Any) -> Any:
    """A variable unit's mean power at this share of its most heat, over that at full speed.

    It is linear between the least speed and the full one. Below the least, the unit cycles.
    """
    least = device.least_speed
    return np.interp(speed, [0, least, 1], [0, least / device.least_speed_cop_factor, 1])


def at_least_speed(device: Device, output: Array) -> Array:
    """`(2, ..., sides)`: a variable unit's heat and power at its least speed, from `output`."""
    shares = np.array([device.least_speed, power_share(device, device.least_speed)])
    return np.einsum("k,k...->k...", shares, output[..., 1, :])


def full_power(device: Device, t_amb_c: Any) -> Array:
    """The most that a unit can draw in this weather, for each kW of `rated_kw`."""
    power = device.output(t_amb_c)[1].max(axis=-2)
    # Nobody heats while it is warmer outdoors than the cooling setpoint, where that power is high.
    heats = np.asarray(t_amb_c) < device.middle_c + device.half_gap_c
    return np.where(heats, power.max(axis=-1), power[..., -1])


def most_power(device: Device) -> float:
    """The most of `full_power`, in any weather on record."""
    return float(full_power(device, np.arange(-50.0, 55)).max())


def physics_of(device: Device) -> list[Any]:
    """Its keys' values, without those by which an ensemble only names and places its units."""
    return [type(device), *(value for key, value in device if key not in _PLACING)]


def on_its_side(device: Device, excess_c: Array) -> Array:
    """The excess over the nearer setpoint, on the side that calls for the unit."""
    return np.abs(excess_c) - device.half_gap_c if device.auto else excess_c


def beyond_c(device: Device, t_indoor_c: Any) -> Any:
    """How far a temperature is past the nearer of a mean home's setpoints."""
    return on_its_side(device, device.sign * (t_indoor_c - device.middle_c))


def worst_c(device: Device, t_indoor_c: Any) -> float:
    """Of these temperatures, the one that calls for the unit most. NaN if none is known."""
    beyond = beyond_c(device, np.asarray(t_indoor_c, dtype=float))
    return float(t_indoor_c[np.where(np.isnan(beyond), -np.inf, beyond).argmax()])


def harshness(device: Device, t_amb_c: Array) -> Array:
    """A measure of the outdoor temperature that rises as it calls for the unit more."""
    rise = np.abs(t_amb_c - MILD_C) if device.auto else device.sign * t_amb_c
    return rise * device.conditions_air


def comfort_weights(devices: Iterable[Device], enrolled: Array) -> Array:
    """Each ensemble's weight in a mean of temperatures or comfort, from its `enrolled` homes.

    A tank's kelvin are not a room's, so tanks count only where no rooms are enrolled.
    """
    rooms = enrolled * np.array([device.conditions_air for device in devices], dtype=bool)
    return rooms if rooms.any() else enrolled
