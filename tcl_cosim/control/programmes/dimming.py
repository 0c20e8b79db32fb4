"""The `dimming` programme, called by the clock or by the watched loading as it is measured."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ...common.arrays import Array
from ...errors import InputError
from ...fleet.delivery.commands import NO_COMMAND, FullCommand
from ...fleet.ensembles.inputs import Present
from ..interface import Coordinator, Plant
from ..limits import FeederView
from .programme import Programme
from .strategy import Scheduled

_USUAL_KW = 4.2  # of §14a of Germany's energy act


class Dimming(Programme):
    """Limits each home's unit, with its backup heat, during each event. Nobody can override it."""

    kind: ClassVar[str] = "dimming"
    strength_key: ClassVar[str] = "unit_max_kw"
    forecast: ClassVar[bool] = False

    unit_max_kw: float = Field(
        _USUAL_KW, ge=0, le=1e3, description="The most that a unit may draw, with backup heat."
    )
    above_pct: float | None = Field(
        None,
        gt=0,
        description="Instead of `start`: dim for `hours` from each step whose watched loading was "
        "higher.",
    )

    @property
    def dimmed(self) -> FullCommand:
        return FullCommand(unit_max_kw=self.unit_max_kw, may_override=False)

    def command(self, interval: int) -> FullCommand:
        return self.dimmed if self._events.during(interval) else NO_COMMAND

    def as_mild_as(self, mildness: float) -> Self:
        return self.model_copy(update={"unit_max_kw": round(2 * _USUAL_KW * (mildness - 0.1), 2)})

    @model_validator(mode="after")
    def _called_one_way(self) -> Self:
        if self.above_pct and (self.start or self.event_times is not None):
            key = "start" if self.start else "event_times"
            raise ValueError(f"above_pct and {key} each say when to dim. Keep one of them.")
        return self


@dataclass
class _Operator:
    """Dims one ensemble by the last step's loading. `events` has each one's first and stop."""

    policy: Dimming
    feeder: FeederView
    interval_s: float
    events: list[list[int]] = field(default_factory=list)

    def act(self, seen: Present) -> FullCommand:
        now, events = seen.interval, self.events
        if not self.feeder.watched_loading_pct() <= (self.policy.above_pct or np.inf):
            if not events or events[-1][1] < now:
                events.append([now, now])
            events[-1][1] = now + self.policy.intervals(self.interval_s)
        return self.policy.dimmed if events and now < events[-1][1] else NO_COMMAND


class _Operators(Coordinator):
    def __init__(self, operators: list[_Operator]) -> None:
        super().__init__(operators)
        self._operators = operators

    def event_spans(self, ensemble: int) -> Array:
        operator = self._operators[ensemble]
        return operator.interval_s * np.reshape(operator.events, (-1, 2))


class Dimmed(Scheduled):
    policy: Dimming

    @property
    def follows_loading(self) -> bool:
        return self.policy.above_pct is not None

    sees_feeder = reads_flows = follows_loading

    def start(self, plant: Plant) -> Coordinator:
        if not self.follows_loading:
            return super().start(plant)
        feeder = plant.feeder
        assert feeder
        intervals_s = (ensemble.inputs.interval_s for ensemble in plant.ensembles)
        return _Operators([_Operator(self.policy, feeder, each_s) for each_s in intervals_s])

    def settings(self) -> dict[str, Any]:
        unused = "start" if self.follows_loading else "above_pct"
        return {key: value for key, value in super().settings().items() if key != unused}

    def check_live(self, missing: Collection[str]) -> None:
        if self.follows_loading and "feeder" in missing:
            raise InputError("above_pct goes by the loading of a feeder. Give one.")
        super().check_live(missing)

    def why_no_effect(self, duty: float, price: Array) -> str:
        called = ", or the watched loading never passed above_pct" * self.follows_loading
        return f"No unit asked for more than unit_max_kw during an event{called}."
