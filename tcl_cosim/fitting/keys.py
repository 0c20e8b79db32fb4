"""What a user can tell a fit."""

from typing import Literal

from pydantic import Field

from ..basics.keys import Keys

READING_KEYS = {"time_column", "stamps", "date_order", "decimal", "sheet"}


class FitKeys(Keys):
    indoor: str | None = Field(None, description="The column of the indoor temperature.")
    outdoor: str | None = Field(None, description="That of the outdoor temperature.")
    power: str | None = Field(None, description="That of the unit's power, in kW or W.")
    runtime: str | None = Field(
        None, description="Instead: that of its runtime, in seconds, minutes, % or as a share."
    )
    sun: str | None = Field(None, description="That of the global horizontal irradiance.")
    setpoint: str | None = Field(None, description="That of the setpoint.")
    mode: Literal["cooling", "heating", "auto"] | None = Field(
        None, description="By default, what the record shows."
    )
    speeds: Literal["single", "variable"] | None = Field(
        None, description="By default, what its power shows."
    )
    rated_kw: float | None = Field(
        None, gt=0, le=1e3, description="The unit's electric power, for a record of runtime."
    )
    cop: float | None = Field(None, gt=0, le=20, description="By default, the preset's.")
    nodes: int = Field(2, ge=1, le=2, description="1 leaves out the mass, the sun and the slopes.")
    time_column: str | None = Field(None, description="As for a series.")
    stamps: Literal["start", "end"] | None = Field(None, description="As for a series.")
    date_order: Literal["dmy", "mdy"] | None = Field(None, description="As for a series.")
    decimal: Literal[".", ","] | None = Field(None, description="As for a series.")
    sheet: str | None = Field(None, description="As for a series.")
