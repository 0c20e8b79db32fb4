"""The keys that describe an ensemble's houses."""

from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_serializer

from ...common.arrays import Array
from ...common.keys import PathText, fold
from ...common.randomness import Streams
from .conditions import Conditions, by_minute
from .device import Device, any_of
from .house import (
    BY_SIDE,
    HEATING_SETPOINT_C,
    cycling_conditions,
    output_by_side,
    sides_of,
    steady_load_kw,
    why_idle,
)
from .house_fleet import BY_HOME, HouseFleet
from .setpoints import ByHome

ONE_NODE = "one-node"
INSTEAD = {
    "design_c": "rated_kw",
    "setpoint_c": "setpoint_daily_c",
    "heating_setpoint_c": "heating_setpoint_daily_c",
    "internal_gain_kw": "internal_gain_daily_kw",
}
"""The second of each pair wins in one table, so setting the first later must remove it."""
MAX_UNITS = 20_000_000


class Houses(Device):
    """Houses with an air conditioner or heat pump. The defaults give the paper's equation (24)."""

    plannable: ClassVar[bool] = True
    by_home_keys: ClassVar[tuple[str, ...]] = BY_HOME

    house: PathText = ONE_NODE
    mode: Literal["cooling", "heating", "auto"] = Field(
        "cooling", description="What the unit does. With `auto`, it heats and cools."
    )
    heating_setpoint_c: float | None = Field(
        None, ge=-40, le=45, description="For `auto`, whose `setpoint_c` is for cooling: 21."
    )
    heating_setpoint_daily_c: list[Annotated[float, Field(ge=-40, le=45)]] | None = Field(
        None, min_length=1, description="Instead of that: values evenly spaced over a day."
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
        None,
        ge=-60,
        le=60,
        description="Instead of `rated_kw`: size the unit for this weather. By default, for [the "
        "site's](houses.md#sizing).",
    )
    sizing_factor: float = Field(
        1.35, gt=0, le=10, description="Its capacity there, as a multiple of the load."
    )
    compressor_above_c: float = Field(
        -17.8, description="In heating, the compressor runs only when it is warmer outdoors."
    )

    def fleet(
        self, units: int, streams: Streams, part: Array | None = None, by_home: ByHome | None = None
    ) -> HouseFleet:
        return HouseFleet(self, units, streams, part, by_home)

    def output(self, t_amb_c: Any, backup_waits: Any = 0.0) -> Array:
        return output_by_side(sides_of(self), t_amb_c, backup_waits)

    @property
    def sign(self) -> int:
        return -1 if self.mode == "heating" else 1

    @property
    def auto(self) -> bool:
        return self.mode == "auto"

    @property
    def schedules_c(self) -> list[list[float]]:
        given_c = self.heating_setpoint_c
        heating_c = self.heating_setpoint_daily_c or [
            HEATING_SETPOINT_C if given_c is None else given_c
        ]
        return [heating_c] * self.auto + super().schedules_c

    @property
    def half_gap_c(self) -> float:
        return _narrowest_c(*map(tuple, self.schedules_c)) / 2 if self.auto else 0.0

    @property
    def gain_kw(self) -> float:
        """The internal gain's mean over the day."""
        daily_kw = self.internal_gain_daily_kw
        return sum(daily_kw) / len(daily_kw) if daily_kw else self.internal_gain_kw

    @property
    def nodes(self) -> int:
        return 2 if any_of(self.mass_coupling_kw_per_c) else 1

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
        """Whether it leaves any key to a house that has not been read yet."""
        return fold(self.house) != ONE_NODE and bool({*Houses.model_fields} - self.model_fields_set)

    @classmethod
    def _keys_of_a_file(cls) -> set[str]:
        return {*Houses.model_fields}

    @model_serializer(mode="wrap")
    def _no_defaults_over_a_house(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """Written out, they would override the house's own keys when read again."""
        hidden = self._keys_of_a_file() - self.model_fields_set if self._unread else ()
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
        if self.auto and self.setback_c < 0 < self.setback_share:
            raise ValueError(
                'with mode = "auto", a setback lowers the heating setpoint. Give a setback_c '
                "above 0, and setpoint_daily_c for cooler nights."
            )
        if self.auto and self.half_gap_c <= self.deadband_c:
            raise ValueError(
                f"setpoint_c must always be more than two deadbands ({2 * self.deadband_c:g} °C) "
                f"above heating_setpoint_c, but the gap is {2 * self.half_gap_c:g}. Move them "
                "apart."
            )


@lru_cache
def _narrowest_c(heating_c: tuple[float, ...], cooling_c: tuple[float, ...]) -> float:
    return float((by_minute(cooling_c) - by_minute(heating_c)).min())
