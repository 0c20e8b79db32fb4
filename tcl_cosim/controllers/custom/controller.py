"""The base class of a user's controller."""

from abc import abstractmethod
from typing import Any, ClassVar

from pydantic import ConfigDict

from ...basics.keys import Keys
from ...delivery.commands import Command
from .observation import Observation


class Controller(Keys):
    """Subclass this to command the homes yourself, and decorate it with `register_policy`.

    Set `kind`, annotate any options as class attributes, and write `act`. Each run and ensemble
    gets a copy of its own, on which `act` may set any attribute to keep state.
    """

    model_config = ConfigDict(frozen=False)
    kind: ClassVar[str]

    def __setattr__(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @abstractmethod
    def act(self, seen: Observation) -> Command:
        """Called at each decision, in order of time."""


class External(Controller):
    """Leaves the thermostats alone, but follows targets, caps and other simulators' commands."""

    kind: ClassVar[str] = "external"

    def act(self, seen: Observation) -> Command:
        return Command()
