"""The keys that describe an ensemble's houses."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_serializer, model_validator

from ..basics.keys import Keys, PathText, fold

ONE_NODE = "one-node"
INSTEAD = {
    "design_c": "rated_kw",
    "setpoint_c": "setpoint_daily_c",
    "internal_gain_kw": "internal_gain_daily_kw",
}
"""The second of each pair wins in one table, so setting the first later must remove it."""
BY_SIDE = "setpoint_c", "rated_kw", "cop", "capacity_slope_pct", "cop_slope_pct"
"""With `mode = "auto"` these keys are for cooling, and each has a twin that begins `heating_`."""
HEATING_SETPOINT_C = 21.0
_CHANGEOVER_C = 0.25
MAX_UNITS = 20_000_000
_MAX_TABLE_ENTRIES = 50_000_000


class Building(Keys):
    """What a house has beyond equation (24). The defaults leave all of it out."""

    house: PathText = Field(
        ONE_NODE,
        description="`one-node`, `detached`, `detached-heat-pump`, `detached-inverter`, or a "
        "house's file. The keys given here override its own.",
    )
    mode: Literal["cooling", "heating", "auto"] = Field(
        "cooling", description="What the unit does. With `auto`, it heats and cools."
    )
    heating_setpoint_c: float | None = Field(
        None, ge=-40, le=45, description="For `auto`, whose `setpoint_c` is for cooling: 21."
    )
    heating_rated_kw: float | None = Field(
        None, gt=0, le=1e3, description="For `auto`: by default `rated_kw`."
    )
    heating_cop: float | None = Field(
        None, gt=0, le=20, description="For `auto`: by default `cop`."
    )
    heating_capacity_slope_pct: float | None = Field(
        None, ge=-10, le=10, description="For `auto`: by default 2, or 0 if the cooling one is."
    )
    heating_cop_slope_pct: float | None = Field(
        None, ge=-10, le=10, description="For `auto`: by default 1.4, or 0 if the cooling one is."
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
    mass_kwh_per_c: float = Field(4.0, gt=0, le=1e5, description="Heat capacity of the mass.")
    mass_coupling_kw_per_c: float = Field(
        0.0, ge=0, le=1e4, description="H, between air and mass. At 0 there is no mass."
    )
    solar_aperture_m2: float = Field(
        0.0, ge=0, le=1e4, description="A: the mass gains this area's share of the irradiance."
    )
    internal_gain_kw: float = Field(
        0.0, ge=0, le=1e3, description="Heat from people and appliances, into the air."
    )
    internal_gain_daily_kw: list[Annotated[float, Field(ge=0, le=1e3)]] | None = Field(
        None,
        min_length=1,
        description="Instead of that: values evenly spaced over a day, from midnight.",
    )
    capacity_slope_pct: float = Field(
        0.0,
        ge=-10,
        le=10,
        description="Change in capacity for each K outdoors above the rating's 35 °C, or 8.3 °C in "
        "heating.",
    )
    cop_slope_pct: float = Field(
        0.0, ge=-10, le=10, description="Change in the COP for each such K."
    )
    design_c: float | None = Field(
        None, ge=-60, le=60, description="Instead of `rated_kw`: size the unit for this weather."
    )
    sizing_factor: float = Field(
        1.35, gt=0, le=10, description="Its capacity there, as a multiple of the load."
    )
    setpoint_daily_c: list[Annotated[float, Field(ge=-40, le=45)]] | None = Field(
        None,
        min_length=1,
        description="Instead of `setpoint_c`: values evenly spaced over a day, from midnight.",
    )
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
    compressor_above_c: float = Field(
        -17.8, description="In heating, the compressor runs only when it is warmer outdoors."
    )


class Houses(Building):
    model: Literal["thermal", "aggregate"] = Field(
        "thermal", description="`thermal`: real units follow the plan. `aggregate`: the paper's."
    )
    resistance_c_per_kw: float = Field(2.0, gt=0, le=1e3, description="R of a house, in °C/kW.")
    capacitance_kwh_per_c: float = Field(
        2.0, gt=0, le=1e4, description="C of a house, or of its air, in kWh/°C."
    )
    rated_kw: float = Field(
        5.6, gt=0, le=1e3, description="P: a running unit's electric power, at its rating."
    )
    cop: float = Field(2.5, gt=0, le=20, description="Heat moved in the rooms per electric energy.")
    power_factor: float = Field(0.97, gt=0, le=1, description="Lagging power factor.")
    parameter_spread: float = Field(
        0.15, ge=0, le=0.5, description="Relative standard deviation of R, C and P (lognormal)."
    )
    setpoint_c: float = Field(22.5, ge=-40, le=45, description="Thermostat setpoint, in °C.")
    deadband_c: float = Field(0.5, gt=0, description="The deadband is the setpoint ± this.")
    comfort_c: float = Field(
        2.0, gt=0, le=10, description="Past the setpoint ± this, a unit is forced on or off."
    )
    softness_c: float = Field(0.25, ge=0, le=5, description="Blur of the thermostat's edges.")
    offset_sd_c: float = Field(
        0.1, ge=0, le=5, description="Day-to-day standard deviation of the thermostat's edges."
    )
    noise_c: float = Field(
        0.1, ge=0, le=5, description="Standard deviation of the temperature noise over one hour."
    )
    decision_minutes: float = Field(
        5.0, ge=0.01, le=60, description="Time between decisions, rounded to a second."
    )
    min_on_minutes: float = Field(
        0.0, ge=0, le=120, description="The least time that a compressor runs, whatever it is told."
    )
    min_off_minutes: float = Field(0.0, ge=0, le=120, description="The least time that it rests.")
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

    @property
    def observation_count(self) -> int:
        return self.samples or (30 if self.model == "thermal" else 1000)

    @property
    def sign(self) -> int:
        """Temperatures times this rise when the unit is needed more, or with `auto` to cool."""
        return -1 if self.mode == "heating" else 1

    @property
    def auto(self) -> bool:
        return self.mode == "auto"

    @property
    def variable(self) -> bool:
        return self.speeds == "variable"

    @property
    def half_gap_c(self) -> float:
        """Half of the gap between the two setpoints of `auto`."""
        if not self.auto:
            return 0.0
        given_c = self.heating_setpoint_c
        return (self.setpoint_c - (HEATING_SETPOINT_C if given_c is None else given_c)) / 2

    @property
    def furthest_c(self) -> float:
        """How far a unit runs past its setpoint at most. With `auto`, it stops short of halfway."""
        short_c = max(self.half_gap_c - _CHANGEOVER_C, self.deadband_c)
        return min(self.comfort_c, short_c) if self.auto else self.comfort_c

    @property
    def gain_kw(self) -> float:
        """The internal gain's mean over the day."""
        daily_kw = self.internal_gain_daily_kw
        return sum(daily_kw) / len(daily_kw) if daily_kw else self.internal_gain_kw

    @property
    def backup_delay_s(self) -> float:
        """0 for a house with no backup heat."""
        return 60 * self.backup_delay_minutes * bool(self.backup_kw)

    @property
    def backup_middle_c(self) -> float:
        """How far under the setpoint backup heat holds a home, on average over its cycle."""
        return (self.backup_on_c + self.backup_off_c) / 2

    @property
    def nodes(self) -> int:
        return 2 if self.mass_coupling_kw_per_c else 1

    @property
    def stages(self) -> int:
        """Off, running, and perhaps running with backup heat."""
        return 3 if self.backup_kw else 2

    @property
    def setpoints_c(self) -> list[float]:
        """Over the day. With `auto`, the middle between its two."""
        return self.setpoint_daily_c or [self.setpoint_c - self.half_gap_c]

    @property
    def decision_s(self) -> float:
        return float(round(60 * self.decision_minutes))

    @property
    def mva_per_mw(self) -> complex:
        return complex(1, math.tan(math.acos(self.power_factor)))

    @property
    def _unread(self) -> bool:
        return fold(self.house) != ONE_NODE and bool({*Houses.model_fields} - self.model_fields_set)

    @model_serializer(mode="wrap")
    def _no_defaults_over_a_house(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """Written out, they would override the house's own keys when read again."""
        hidden = {*Houses.model_fields} - self.model_fields_set if self._unread else ()
        return {key: value for key, value in dump(self).items() if key not in hidden}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self._unread:
            return self  # it is checked once the house's own keys are filled in
        if self.comfort_c <= self.deadband_c:
            raise ValueError("comfort_c must be larger than deadband_c. Both are half-widths.")
        if self.backup_kw and self.mode == "cooling":
            raise ValueError(
                'backup_kw needs mode = "heating" or "auto". Set that, or backup_kw = 0.'
            )
        self._check_sides()
        if self.variable and self.model == "aggregate":
            raise ValueError(
                "the aggregate model's levels come from units that cycle, and variable ones hardly "
                'do. Set model = "thermal", or speeds = "single".'
            )
        if self.backup_off_c > self.backup_on_c:
            raise ValueError("backup_off_c must not be larger than backup_on_c.")
        if self.solar_aperture_m2 and self.nodes == 1:
            raise ValueError(
                "the sun warms the mass, so solar_aperture_m2 needs mass_coupling_kw_per_c. Give "
                "that, or solar_aperture_m2 = 0."
            )
        if self.model == "aggregate" and (self.min_on_minutes or self.min_off_minutes):
            raise ValueError(
                "min_on_minutes and min_off_minutes need single units, which the aggregate model "
                'does not have. Set model = "thermal", or remove them.'
            )
        most = _MAX_TABLE_ENTRIES // (5000 if self.model == "thermal" else self.states**2)
        if self.observation_count > most:
            raise ValueError(f"samples is limited to {most:,} for this model. Give fewer.")
        return self

    def _check_sides(self) -> None:
        given = [name for name in BY_SIDE if getattr(self, f"heating_{name}") is not None]
        if given and not self.auto:
            raise ValueError(
                f'heating_{given[0]} needs mode = "auto". Set that, or give {given[0]} instead.'
            )
        if self.auto and self.setpoint_daily_c:
            raise ValueError(
                'setpoint_daily_c is for one setpoint, and mode = "auto" has two. Remove it, or '
                'study each season with mode = "heating" or "cooling".'
            )
        if self.auto and self.half_gap_c <= self.deadband_c:
            raise ValueError(
                f"setpoint_c is {self.setpoint_c:g}, and must be more than two deadbands "
                f"({2 * self.deadband_c:g} °C) above heating_setpoint_c, which is "
                f"{self.setpoint_c - 2 * self.half_gap_c:g}. Move them apart."
            )
