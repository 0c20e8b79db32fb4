"""The record of a house, in even steps."""

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Array
from ...common.clock import DAY_S


@dataclass(frozen=True)
class Trace:
    """A house's record, as means over the steps that start at `wall_s`.

    `use` is in kW if `metered`, or else the share of the step that the unit ran. `read` says which
    column gave what. In the mode `auto`, `heats` marks the steps on the heating side.
    """

    name: str
    wall_s: Array
    step_s: float
    mode: str
    metered: bool
    indoor_c: Array
    outdoor_c: Array
    use: Array
    sun_w_m2: Array
    setpoint_c: Array
    read: dict[str, str]
    warnings: list[str]
    backup_ran: bool
    heats: Array | None = None

    def only(self, mode: str) -> "Trace":
        """The trace as though the unit had only this mode."""
        in_mode = mode == self.mode if self.heats is None else self.heats == (mode == "heating")
        setpoint_c = np.where(in_mode, self.setpoint_c, np.nan)
        return replace(self, mode=mode, use=self.use * in_mode, setpoint_c=setpoint_c, heats=None)

    @property
    def known(self) -> Array:
        return ~np.isnan(self.indoor_c + self.outdoor_c + self.use + self.sun_w_m2)

    @property
    def day(self) -> Array:
        return (self.wall_s // DAY_S).astype(int)


def modes_of(mode: str) -> list[str]:
    """The single modes that make up a mode. Heating comes first, as among a house's sides."""
    return ["heating", "cooling"] if mode == "auto" else [mode]
