"""The `priority` stack: rest the least needed units for as long as the feeder needs it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import ceil
from typing import ClassVar

import numpy as np
from pydantic import Field

from ...common.arrays import Array, highest
from ...common.keys import Keys
from ...common.signals import edges
from ...errors import InputError
from ...fleet.delivery.aggregate_homes import History
from ...fleet.delivery.commands import NO_COMMAND, FullCommand
from ...fleet.devices.device import Device
from ...fleet.ensembles.ensemble import Ensemble
from ...fleet.ensembles.inputs import Present
from ...fleet.ensembles.setup import Setup
from ..interface import Coordinator, Dial, Plant, Strategy
from ..keys import with_gamma
from ..limits import FeederView
from .linear_fleet import LinearFleet

_LOOK_EVERY_S = 3600.0
_PASSED = 0.02  # of the units' rating
_ROOM = 0.4, 1e-3, 2.0  # the first try, the least and the most, of the units' rating


class Priority(Keys):
    """Holds the feeder's import under a peak, by resting the units that are least needed."""

    kind: ClassVar[str] = "priority"
    strength_key: ClassVar[str] = "peak_mw"

    peak_mw: float | None = Field(
        None, description="The import to stay under. Not needed with a target or `grid_aware`."
    )
    precool_c: float = Field(
        0.0, ge=0, le=10, description="Pre-cooling or pre-heating, before units must rest."
    )
    precool_hours: float = Field(3.0, gt=0, le=24, description="How long before that it starts.")


class PriorityStack(Strategy):
    policy: Priority
    sees_feeder, prepares = True, False
    refuses: ClassVar = {"gamma": "weighs no price"}
    ignores = ("target_saving_pct",)

    @property
    def target(self) -> tuple[str, float] | None:
        """The feeder's limits leave no peak to find."""
        return None if self.grid_aware else super().target

    @property
    def only_guards(self) -> bool:
        return self.policy.peak_mw is None and not self.policy.precool_c

    def start(self, plant: Plant) -> Coordinator:
        return _Stack(plant, self.policy)

    def strength(self, device: Device) -> float:
        return np.nan if self.policy.peak_mw is None else self.policy.peak_mw

    def dial(self, setups: Sequence[Setup], price: Array, feeder: FeederView | None) -> Dial:
        """A dial on the room that the units get above the peak of the feeder's other load."""
        assert feeder is not None
        idle_mw = np.zeros((len(price), sum(setup.planned_parts for setup in setups)))
        ensemble_mw = highest(feeder.import_near(0, idle_mw)[0])
        rated_mw = sum(len(setup.bus_of_unit) * setup.device.rated_kw for setup in setups) / 1000

        def peak_mw(room: float) -> float:
            return float(f"{np.nan_to_num(ensemble_mw) + room * rated_mw:.6g}")

        def at(room: float) -> Strategy:
            policy = self.policy.model_copy(update={"peak_mw": peak_mw(room)})
            return PriorityStack(self.name, policy, with_gamma(self.control, self.control.gamma))

        return Dial(*_ROOM, at, lambda room: f"peak_mw = {peak_mw(room):g}")

    def check(self, device: Device, history: History | None) -> None:
        super().check(device, history)
        if self.policy.peak_mw is None and not (self.target or self.grid_aware):
            raise InputError(
                f"policy '{self.name}' has nothing to hold. Give it peak_mw, a target such as "
                "target_deviation_c, or grid_aware = true."
            )

    def check_live(self, missing: Collection[str]) -> None:
        if "feeder" in missing:
            raise InputError("'priority' holds a feeder's import. Give one, or caps as p_max_mw.")
        super().check_live(missing)

    def why_no_effect(self, duty: float, price: Array) -> str:
        return "The feeder never needed it: check peak_mw, or the limits."


@dataclass
class _StepCommand:
    command: FullCommand = NO_COMMAND

    def act(self, seen: Present) -> FullCommand:
        return self.command


class _Stack(Coordinator):
    """At each step it caps the ensembles at the same share of what their thermostats would draw.

    Those that get no commands are not `_free`, and draw all of that. The feeder's limits are
    left to the guard.
    """

    controllers: list[_StepCommand]

    def __init__(self, plant: Plant, keys: Priority) -> None:
        super().__init__([_StepCommand() for _ in plant.ensembles])
        self._plant, self._keys = plant, keys
        self._step_s, self._looked_s = plant.ensembles[0].step_s, -np.inf
        self._warned, self._free = False, np.array([e.controlled for e in plant.ensembles])
        # A decision may hold for several steps.
        self._held = ceil(max(e.inputs.interval_s for e in plant.ensembles) / self._step_s)
        self._lead = ceil(3600 * keys.precool_hours / self._step_s) if keys.precool_c else 0

    def plan(self, start_s: float) -> None:
        if not self._free.any() or (self._keys.peak_mw is None and not self._lead):
            return
        self._check_peak(start_s)
        if start_s >= self._looked_s + _LOOK_EVERY_S:
            self._look_ahead(start_s)
        at = round((start_s - self._looked_s) / self._step_s)
        usual_mw = self._usual_mw[at : at + self._held]
        if (share := self._room(start_s, usual_mw).min()) < 1:  # losses bend the import
            capped_mw = np.where(self._free, max(share, 1e-3), 1) * usual_mw
            share *= np.nan_to_num(self._room(start_s, capped_mw).min(), posinf=1)
        precool = share >= 1 and self._short[at : at + self._lead].any() and not self._short[at]
        for held, ensemble, ensemble_mw in zip(
            self.controllers, self._plant.ensembles, usual_mw[0], strict=True
        ):
            offset_c = None
            if precool:
                short_s = start_s + self._step_s * self._short[at:].argmax()
                offset_c = -ensemble.setup.sign_over(short_s, self._step_s) * self._keys.precool_c
            held.command = FullCommand(setpoint_offset_c=offset_c, cap_mw=share * ensemble_mw)

    def pause(self) -> None:
        self._looked_s = -np.inf

    def _check_peak(self, start_s: float) -> None:
        """Warn of the first step in which the import was well over its peak."""
        (ensembles, _, feeder, _), peak_mw = self._plant, self._keys.peak_mw
        if self._warned or self._looked_s == -np.inf or not feeder or peak_mw is None:
            return
        if feeder.import_mw() > peak_mw + _PASSED * sum(e.homes.rated_mw for e in ensembles):
            self._warned = True
            self.warnings.append(
                f"It could not hold peak_mw = {peak_mw:g}, first at "
                f"{ensembles[0].setup.clock.text(start_s - self._step_s)}. The units that still "
                "ran were at their comfort limit, not enrolled, offline, overridden or within a "
                "least time. A higher peak_mw, or precool_c, may end in a lower peak."
            )

    def _look_ahead(self, start_s: float) -> None:
        """Forecast the thermostats' power, and in which steps it would be too much."""
        count = ceil(_LOOK_EVERY_S / self._step_s) + self._held + self._lead
        span_s, columns = (count + 1) * self._step_s + 900, []
        for ensemble in self._plant.ensembles:
            forecast = _thermostats_mw(ensemble, span_s)
            usual_mw = np.interp(edges(start_s, self._step_s, count - 1), *forecast)
            columns.append(np.maximum(usual_mw, 0.01 * ensemble.homes.rated_mw))
        self._looked_s, self._usual_mw = start_s, np.column_stack(columns)
        self._short = np.zeros(0, dtype=bool)
        if self._lead:
            self._short = self._room(start_s, self._usual_mw) < 1
            if guard := self._plant.guard:
                self._short |= guard.would_cut(start_s, self._usual_mw)

    def _room(self, start_s: float, p_mw: Array) -> Array:
        """For each step from now, the most by which the free ones' `p_mw` can be multiplied."""
        plant, room = self._plant, np.full(len(p_mw), np.inf)
        if plant.feeder and self._keys.peak_mw is not None:
            offset_mw, slope = plant.feeder.import_near(start_s, p_mw)
            left_mw = self._keys.peak_mw - offset_mw - (slope * p_mw) @ ~self._free
            room = np.fmax(left_mw / ((slope * p_mw) @ self._free), 0)
        return room


def _thermostats_mw(ensemble: Ensemble, span_s: float) -> tuple[Array, Array]:
    """Times from now on, and the ensemble's power then with no control.

    A device that has no model of itself is taken to be in its steady state.
    """
    if ensemble.setup.device.plannable:
        fleet = LinearFleet(ensemble, span_s)
        return fleet.edges_s[:-1], fleet.thermostat_mw.sum(axis=1)
    interval_s = ensemble.inputs.interval_s
    conditions, _ = ensemble.inputs.ahead(ensemble.interval, count := ceil(span_s / interval_s))
    p_kw = [ensemble.simulated.fleet.steady_kw(conditions.at(k)).sum() for k in range(count)]
    return edges(ensemble.interval * interval_s, interval_s, count - 1), np.array(p_kw) / 1000
