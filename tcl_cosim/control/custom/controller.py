"""The base class of a user's controller."""

from abc import abstractmethod
from typing import Any, ClassVar

from pydantic import ConfigDict

from ...common.keys import Keys
from ...fleet.delivery.commands import Command
from .observation import Observation


class Controller(Keys):
    """The base of a rule that commands the homes directly.

    Set `kind`, write `act`, and decorate the class with `register_policy`. Annotated class
    attributes become its options. Each run and ensemble gets a copy of its own, on which `act` may
    set any attribute to keep state.

    Attributes:
        kind: Its name in scenarios.

    Example:
        >>> @tcl_cosim.register_policy
        ... class Dear(tcl_cosim.Controller):
        ...     kind = "dear"
        ...     offset_c: float = 2.0
        ...
        ...     def act(self, seen):
        ...         dear = seen.price_per_mwh > 100
        ...         return tcl_cosim.Command(setpoint_offset_c=self.offset_c * dear)
        >>> results = tcl_cosim.run("study.toml", policies=["dear"])
    """

    model_config = ConfigDict(frozen=False)
    kind: ClassVar[str]

    def __setattr__(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @abstractmethod
    def act(self, seen: Observation) -> Command:
        """The `Command` for the interval that starts now. It is called in order of time.

        Parameters:
            seen: The state of the homes and the feeder, and the forecasts.
        """


class External(Controller):
    """Leaves the thermostats alone, but follows targets, caps and other simulators' commands."""

    kind: ClassVar[str] = "external"

    def act(self, seen: Observation) -> Command:
        return Command()
