"""The keys that describe an ensemble's houses."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from ..keys import Keys

MAX_UNITS = 20_000_000
_MAX_TABLE_ENTRIES = 50_000_000


class Houses(Keys):
    model: Literal["thermal", "aggregate"] = Field(
        "thermal", description="`thermal`: real units follow the plan. `aggregate`: the paper's."
    )
    resistance_c_per_kw: float = Field(2.0, gt=0, le=1e3, description="R of a house, in °C/kW.")
    capacitance_kwh_per_c: float = Field(2.0, gt=0, le=1e4, description="C of a house, in kWh/°C.")
    rated_kw: float = Field(5.6, gt=0, le=1e3, description="P: a running unit's electric power.")
    cop: float = Field(2.5, gt=0, le=20, description="Coefficient of performance.")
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
        5.0, ge=0.1, le=60, description="Time between decisions: the least on and off time."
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

    @property
    def observation_count(self) -> int:
        return self.samples or (30 if self.model == "thermal" else 1000)

    @property
    def decision_s(self) -> float:
        return float(round(60 * self.decision_minutes))

    @property
    def mva_per_mw(self) -> complex:
        return complex(1, math.tan(math.acos(self.power_factor)))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.comfort_c <= self.deadband_c:
            raise ValueError("comfort_c must be larger than deadband_c. Both are half-widths.")
        most = _MAX_TABLE_ENTRIES // (5000 if self.model == "thermal" else self.states**2)
        if self.observation_count > most:
            raise ValueError(f"samples is limited to {most:,} for this model. Give fewer.")
        return self
