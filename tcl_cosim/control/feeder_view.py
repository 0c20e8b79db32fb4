"""What a controller can know of the feeder, apart from its limits."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from ..common.arrays import Array


class FlowReport(NamedTuple):
    """What a controller is told of a power flow: the voltage at each terminal, and the import."""

    vm_pu: Array
    import_mw: float


class FeederView(Protocol):
    """The ensembles go by their position in the run."""

    was_read: bool
    """Whether a controller has asked for a step's voltages or import so far."""

    @property
    def uncertain(self) -> bool:
        """Whether the feeder's other load can depart from its forecast."""

    def record(self, step: int, bus_p_mw: Sequence[Array], report: FlowReport | None) -> None:
        """The ensembles drew this in the step that has just ended. With no `report` of its power
        flow, the view solves one when it is asked.
        """

    def set_external_load(self, others: Array) -> None:
        """Other simulators drew this MVA at each terminal. Forecasts assume that it lasts."""

    def set_feeder(self, feeder: Any) -> None:
        """The net has been switched, and is this `Feeder` from now on."""

    def import_mw(self) -> float:
        """In the last step. NaN if its power flow failed."""

    def vm_pu(self, ensemble: int) -> Array:
        """At each home in the last step: on its phase, or the mean of its phases."""

    def import_near(self, start_s: float, p_mw: Array) -> tuple[Array, Array]:
        """The forecast import `offset + slope·p`, linearised at `p_mw` `(steps, ensembles)`.

        Gives the offsets `(steps,)`, NaN where the flow fails, and the slopes `(steps, ensembles)`.
        """
