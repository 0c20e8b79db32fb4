"""The `optimal` policy: a convex program on the houses' physics, which real units then follow."""

from collections.abc import Collection, Sequence
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from ...common.arrays import Array, highest
from ...common.keys import Keys
from ...common.progress import busy_with
from ...errors import InputError
from ...fleet.delivery.aggregate_homes import History
from ...fleet.delivery.commands import FullCommand
from ...fleet.devices.device import Device
from ...fleet.ensembles.ensemble import Ensemble
from ...fleet.ensembles.inputs import Present
from ...fleet.ensembles.setup import Setup
from ..interface import Coordinator, Dial, Plant, Strategy, check_plannable, comfort_dial
from ..keys import GAMMA_RANGE, Control, in_proportion, price_size, with_gamma
from ..limits import FeederView, Limits, Operation
from .convex_plan import DutyPlan, Peak, solve_duties
from .linear_fleet import LinearFleet

_HOUR_S = 3600.0
_LEAST_DUTY = 1e-3  # less is the solver's rounding
_CLEAR_C = 0.15  # of a threshold: more than a temperature bin
_USUAL_WEIGHT = {"bill": 0.05, "peak": 0.1}


class Optimal(Keys):
    """Plans for the least bill or the lowest peak of the feeder, by a convex program."""

    kind: ClassVar[str] = "optimal"
    strength_key: ClassVar[str] = "comfort_weight"

    objective: Literal["bill", "peak"] = Field(
        "bill", description="`bill`, or the feeder's `peak`."
    )
    comfort_weight: float | None = Field(
        None,
        ge=GAMMA_RANGE[0],
        le=GAMMA_RANGE[1],
        description="What an hour at 1 K from the setpoint costs a home: in currency, or for the "
        "peak in kW. It grows with the square. By default 0.1 for the peak, and for the bill 0.05 "
        "at prices of 60 per MWh, and [in proportion](models.md#the-default-γ) at others.",
    )


class Optimised(Strategy):
    policy: Optimal
    sees_feeder = True
    refuses: ClassVar = {
        "gamma": "has comfort_weight instead",
        "stagger_minutes": "plans the total",
    }

    def start(self, plant: Plant) -> Coordinator:
        return _Planner(plant, self.control, self.policy.objective == "peak", self._weight)

    @property
    def _weight(self) -> float:
        return self.policy.comfort_weight or _USUAL_WEIGHT[self.policy.objective]

    def _default_weight(self, size: float) -> float:
        usual = _USUAL_WEIGHT[self.policy.objective]
        return in_proportion(usual, size) if self.policy.objective == "bill" else usual

    def _at(self, weight: float) -> Strategy:
        policy = self.policy.model_copy(update={"comfort_weight": weight})
        return Optimised(self.name, policy, with_gamma(self.control, None))

    def at_prices(self, size: float) -> Strategy:
        if self.policy.comfort_weight or self.target:
            return self
        return self._at(self._default_weight(size))

    def take_over(self, coordinator: Coordinator) -> None:
        assert isinstance(coordinator, _Planner)
        coordinator._weight = self._weight  # noqa: SLF001

    def strength(self, device: Device) -> float:
        return self._weight

    def dial(self, setups: Sequence[Setup], price: Array, feeder: FeederView | None) -> Dial:
        first = self.policy.comfort_weight or self._default_weight(price_size(price))
        return comfort_dial(first, self._at, "comfort_weight = {:g}".format)

    def check(self, device: Device, history: History | None) -> None:
        check_plannable(device, "policy 'optimal'")
        if device.moves_in_jumps:
            raise InputError(
                "policy 'optimal' plans for a mean home, and so would miss the tanks that a single "
                "shower forces on. Use one of the paper's policies, a programme or 'priority'."
            )
        super().check(device, history)

    def check_live(self, missing: Collection[str]) -> None:
        if "feeder" in missing and self.policy.objective == "peak":
            raise InputError('objective = "peak" is that of a feeder. Give one.')
        super().check_live(missing)


class _DutyFollower:
    """Moves each group's setpoint along its planned air, and switches units to meet the total."""

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble = ensemble

    def follow(self, fleet: LinearFleet, plan: DutyPlan) -> None:
        self._fleet, self._plan = fleet, plan

    def departed(self) -> bool:
        ensemble, fleet = self.ensemble, self._fleet
        at = ensemble.interval - fleet.first
        planned = fleet.conditions, fleet.price, at
        return ensemble.moved_from(fleet.offset_c) or ensemble.inputs.departed(
            ensemble.interval, *planned
        )

    def act(self, seen: Present) -> FullCommand:
        fleet, plan = self._fleet, self._plan
        block, within = divmod(seen.interval - fleet.first, fleet.intervals)
        done = (within + 0.5) / fleet.intervals
        air_c = (1 - done) * plan.air_c[block] + done * plan.air_c[block + 1]
        side = fleet.side[block, fleet.obeying]
        rest_c = side * (air_c - fleet.edge_c[block, fleet.obeying])
        # Air that the weather alone takes past the setpoint is no setpoint to hold.
        rest_c = np.where(plan.duty[block] > _LEAST_DUTY, rest_c, np.maximum(rest_c, 0))
        eased_c = self._by_unit(side * rest_c)
        if plan.backup is not None:
            # Where backup heat cannot run, its duty costs nothing and means nothing.
            can_run = fleet.power_mw[block, -1, fleet.obeying] > 0
            eased_c = self._for_backup(eased_c, self._by_unit(plan.backup[block] * can_run))
        offset_c, p_mw = self.ensemble.setup.device.sign * eased_c, plan.p_mw[block]
        return FullCommand(setpoint_offset_c=offset_c, planned_mw=p_mw, follow_plan=True)

    def _by_unit(self, values: Array) -> Array:
        """From a value for each group that obeys. Those come first."""
        return np.pad(values, (0, (~self._fleet.obeying).sum()))[self._fleet.group]

    def _for_backup(self, eased_c: Array, duty: Array) -> Array:
        """Backup heat goes by the setpoint, so move that to call it in as many homes as planned.

        The coldest get it. The others are kept from it, unless they are past their comfort limit.
        """
        fleet = self.ensemble.simulated.fleet
        device, excess_c = fleet.device, fleet.excess_c - fleet.device.sign * self._fleet.offset_c
        mirror = -1 if device.auto else 1  # to the heating side
        excess_c = mirror * excess_c - device.half_gap_c - fleet.widen_c
        need_c, edge_c = (
            excess_c - mirror * eased_c,
            np.where(fleet.stage == 2, device.backup_off_c, device.backup_on_c),
        )
        planned = np.flatnonzero(duty > _LEAST_DUTY)
        chosen = planned[np.argsort(-need_c[planned])[: round(duty.sum())]]
        need_c = np.where(
            excess_c < device.comfort_c, np.minimum(need_c, edge_c - _CLEAR_C), need_c
        )
        need_c[chosen] = max(device.backup_on_c, device.comfort_c) + _CLEAR_C
        return mirror * (excess_c - need_c)


class _Planner(Coordinator):
    controllers: list[_DutyFollower]

    def __init__(self, plant: Plant, control: Control, for_peak: bool, weight: float) -> None:
        super().__init__([_DutyFollower(ensemble) for ensemble in plant.ensembles])
        self._plant, self._control, self._for_peak, self._weight = plant, control, for_peak, weight
        self._step_s, self._planned_s = plant.ensembles[0].step_s, -np.inf
        self._window_s, self._highest_mw = 3600 * control.replan_hours, -np.inf

    @property
    def _uncertain(self) -> bool:
        ensembles, grid, feeder, _ = self._plant
        if (grid and grid.uncertain) or (feeder and self._for_peak and feeder.uncertain):
            return True
        return not ensembles[0].setup.rehearsal and any(
            e.setup.forecast_series or e.inputs.live or e.setup.obedience.override_rate
            for e in ensembles
        )

    def plan(self, start_s: float) -> None:
        _, grid, feeder, _ = self._plant
        if feeder and self._for_peak and start_s:
            self._highest_mw = np.fmax(self._highest_mw, feeder.import_mw())
        if self._window_s > _HOUR_S and self._uncertain:
            self._window_s = _HOUR_S
        if (
            start_s + self._step_s > self._planned_s + max(self._window_s, self._step_s)
            or any(follower.departed() for follower in self.controllers)
            or (grid and (grid.unforecast_load_changed(start_s) or grid.forecast_changed(start_s)))
        ):
            self._replan(start_s)

    def pause(self) -> None:
        self._planned_s = -np.inf

    def _replan(self, start_s: float) -> None:
        plant, step_s, self._planned_s = self._plant, self._step_s, start_s
        busy_with("planning")
        span_s = max(self._window_s, step_s) + 3600 * self._control.lookahead_hours
        steps = int(span_s // step_s)
        fleets = [LinearFleet(e, span_s + 2 * e.inputs.interval_s + 900) for e in plant.ensembles]
        on_steps = [fleet.on_steps(start_s, step_s, steps) for fleet in fleets]
        p_mw = [fleet.thermostat_mw.sum(axis=1) for fleet in fleets]
        if plant.guard:
            plant.guard.look_ahead(start_s, span_s)
        # The feeder is linearised at the thermostats' power, and again at the first plan's.
        for _ in range(2 if plant.limits or self._for_peak else 1):
            at_mw = np.column_stack([m @ mw for m, mw in zip(on_steps, p_mw, strict=True)])
            limits = self._limits(start_s, at_mw)
            peak = self._peak(start_s, at_mw) if self._for_peak else None
            plans = solve_duties(plant.ensembles, fleets, on_steps, self._weight, limits, peak)
            p_mw = [plan.p_mw for plan in plans]
        for follower, fleet, plan in zip(self.controllers, fleets, plans, strict=True):
            follower.follow(fleet, plan)

    def _limits(self, start_s: float, p_mw: Array) -> Limits | None:
        """For `p_mw` `(steps, ensembles)`. Switching sets the total, but not where it is drawn."""
        ensembles, grid, _, guard = self._plant
        if not (grid and guard):
            return None
        homes = [ensemble.homes for ensemble in ensembles]
        duty = np.clip(p_mw / [each.rated_mw for each in homes], 0, 1)
        deviations = -ndtri(self._control.violation_chance / (2 * len(homes)))
        spread = duty * (1 - duty), deviations, np.zeros((len(p_mw), 1, len(homes))), _HOUR_S
        return grid.linearise(Operation(homes, start_s, p_mw, *spread, guard, meets_total=True))

    def _peak(self, start_s: float, at_mw: Array) -> Peak:
        """Only the run's own steps count, and only above the highest import so far."""
        assert self._plant.feeder is not None
        within = round((self._plant.ensembles[0].end_s - start_s) / self._step_s)
        offset_mw, slope = self._plant.feeder.import_near(start_s, at_mw[:within])
        return Peak(offset_mw, slope, float(np.fmax(self._highest_mw, highest(offset_mw))))
