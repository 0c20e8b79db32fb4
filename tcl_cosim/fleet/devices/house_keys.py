"""The keys that describe an ensemble's houses."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_serializer

from ...common.arrays import Array
from ...common.keys import PathText, fold
from ...common.randomness import Streams
from .device import Conditions, Device
from .house import (
    BY_SIDE,
    HouseFleet,
    cycling_conditions,
    output_by_side,
    sides_of,
    steady_load_kw,
    why_idle,
)

ONE_NODE = "one-node"
INSTEAD = {
    "design_c": "rated_kw",
    "setpoint_c": "setpoint_daily_c",
    "internal_gain_kw": "internal_gain_daily_kw",
}
"""The second of each pair wins in one table, so setting the first later must remove it."""
HEATING_SETPOINT_C = 21.0
MAX_UNITS = 20_000_000


class Houses(Device):
    """Houses with an air conditioner or heat pump. The defaults give the paper's equation (24)."""

    plannable: ClassVar[bool] = True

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
    resistance_c_per_kw: float = Field(2.0, gt=0, le=1e3, description="R of a house, in °C/kW.")
    capacitance_kwh_per_c: float = Field(
        2.0, gt=0, le=1e4, description="C of a house, or of its air, in kWh/°C."
    )
    noise_c: float = Field(
        0.1, ge=0, le=5, description="Standard deviation of the temperature noise over one hour."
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
    compressor_above_c: float = Field(
        -17.8, description="In heating, the compressor runs only when it is warmer outdoors."
    )

    def fleet(self, units: int, streams: Streams, part: Array | None = None) -> HouseFleet:
        return HouseFleet(self, units, streams, part)

    def output(self, t_amb_c: Any, backup_waits: Any = 0.0) -> Array:
        return output_by_side(sides_of(self), t_amb_c, backup_waits)

    @property
    def sign(self) -> int:
        return -1 if self.mode == "heating" else 1

    @property
    def auto(self) -> bool:
        return self.mode == "auto"

    @property
    def half_gap_c(self) -> float:
        if not self.auto:
            return 0.0
        given_c = self.heating_setpoint_c
        return (self.setpoint_c - (HEATING_SETPOINT_C if given_c is None else given_c)) / 2

    @property
    def gain_kw(self) -> float:
        """The internal gain's mean over the day."""
        daily_kw = self.internal_gain_daily_kw
        return sum(daily_kw) / len(daily_kw) if daily_kw else self.internal_gain_kw

    @property
    def nodes(self) -> int:
        return 2 if self.mass_coupling_kw_per_c else 1

    @property
    def feels_sun(self) -> bool:
        return bool(self.solar_aperture_m2)

    @property
    def extra_gains_kw(self) -> Array | None:
        daily_kw = self.internal_gain_daily_kw
        return np.subtract(daily_kw, self.gain_kw) if daily_kw else None

    @property
    def interval_move_c(self) -> float:
        heat_kw = max(side.cop * side.rated_kw for side in sides_of(self))
        return heat_kw * self.decision_s / 3600 / self.capacitance_kwh_per_c

    def sign_in(self, now: Conditions) -> int:
        heats = self.auto and steady_load_kw(self, now, self.resistance_c_per_kw) <= 0
        return -1 if heats else self.sign

    def cycling_conditions(self, mean: Conditions) -> Conditions:
        return cycling_conditions(self, mean)

    def why_idle(self, t_amb_c: Array, sun_w_m2: Array) -> str | None:
        reasons = [why_idle(side, t_amb_c, sun_w_m2) for side in sides_of(self)]
        return reasons[-1] if all(reasons) else None

    @property
    def _unread(self) -> bool:
        return fold(self.house) != ONE_NODE and bool({*Houses.model_fields} - self.model_fields_set)

    @model_serializer(mode="wrap")
    def _no_defaults_over_a_house(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """Written out, they would override the house's own keys when read again."""
        hidden = {*Houses.model_fields} - self.model_fields_set if self._unread else ()
        return {key: value for key, value in dump(self).items() if key not in hidden}

    def _check(self) -> None:
        if self._unread:
            return  # it is checked once the house's own keys are filled in
        super()._check()
        if self.backup_kw and self.mode == "cooling":
            raise ValueError(
                'backup_kw needs mode = "heating" or "auto". Set that, or backup_kw = 0.'
            )
        self._check_sides()
        if self.solar_aperture_m2 and self.nodes == 1:
            raise ValueError(
                "the sun warms the mass, so solar_aperture_m2 needs mass_coupling_kw_per_c. Give "
                "that, or solar_aperture_m2 = 0."
            )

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
