"""What a plan's tables lead to, among units that are late, offline, overridden or variable."""

import numpy as np

from ...common.arrays import Array
from ...fleet.devices.conditions import Conditions
from ..policies.planning import Drift, Plan
from . import accelerated
from .drift import ThermalDrift
from .horizon import Schedule
from .mass import MassRound, has_mass
from .thermal_model import ThermalModel


def expected_power(
    schedule: Schedule, conditions: Conditions | None = None, comfort_shift: float = 0.0
) -> tuple[Array, Array]:
    """The MW in each interval, and the variance of a unit's power over its rating squared.

    Each delay's units meet the conditions in real time, and not their mean. A group's houses share
    one mass, whether they obey or not. `comfort_shift` moves the occupants' edge of comfort by so
    many standard deviations.
    """
    horizon, model = schedule.horizon, schedule.horizon.model
    device, conditions = horizon.homes.device, conditions or horizon.ahead.conditions
    delays, (cohorts, overrides) = len(delay_share := model.stagger.share), model.cohorts()
    earlier, planned = (
        horizon.start.earlier_tables[: delays - 1],
        schedule.solution.plan.transitions,
    )
    tables = np.concatenate([part.swapaxes(1, 2) for part in (earlier[::-1], planned)]).swapaxes(
        1, 2
    )
    chance = overrides.chance(comfort_shift) if overrides else np.zeros(1)
    returning = overrides.returning if overrides else np.zeros(0)
    tables, thermostat = tables[: delays - 1 + len(conditions.t_amb_c)], model.default_table
    conditions = model.localised(conditions)
    waits = conditions.backup_waits  # here they change the units' stage, and not its power
    conditions = conditions._replace(backup_waits=0 * waits)
    drift: Drift
    if isinstance(model, ThermalModel) and device.variable:
        power_mw, drift = model.dynamics(horizon.ahead.start_s, conditions, least_speed=True)
        bins = len(model.states.bins)
        tables, thermostat = (
            _at_speeds(odds, bins, device.least_speed) for odds in (tables, thermostat)
        )
        cohorts = _with_least_stage(cohorts, device.stages, bins, copied=False)
        chance = (
            _with_least_stage(chance, device.stages, bins, copied=True) if overrides else chance
        )
    else:
        power_mw, drift = model.dynamics(horizon.ahead.start_s, conditions)
    units = tables, thermostat, cohorts, delay_share, chance, returning
    if isinstance(model, ThermalModel) and not waits.any() and model.compiled:
        assert isinstance(drift, ThermalDrift)
        by_choice = accelerated.stage_shares(drift, *units), drift.by_group(power_mw)
        return model.mean_mw(*by_choice), model.variance(*by_choice)
    total = _occupancy(MassRound(drift) if has_mass(drift) else drift, waits, *units)
    # Only the product of a plan's distribution and its tables counts.
    mixed = Plan(total, np.ones((len(total) + 1, total.shape[1])), np.nan)
    return model.planned_mw(mixed, power_mw), model.switching_variance(mixed, power_mw)


def _occupancy(
    drift: Drift,
    backup_waits: Array,
    tables: Array,
    thermostat: Array,
    cohorts: Array,
    delay_share: Array,
    chance: Array,
    first_returning: Array,
) -> Array:
    """`(steps, states, choices)`, over all cohorts. `tables` begins with those before the plan."""
    delays, returning = len(delay_share), first_returning.tolist()
    steps = len(backup_waits)
    # The states lie last in memory, as in a plan, since numpy is slow along two or three choices.
    now, total = (
        np.tile(thermostat.T, (count, 1, 1)).swapaxes(1, 2) for count in (delays + 2, steps)
    )
    for t in range(steps):
        if chance.any():
            back = cohorts[-1] * min(returning[t] / (cohorts[-1].sum() or 1), 1)
            cohorts[:delays] += np.outer(delay_share, back)
            leaving = cohorts[:delays] * chance
            cohorts[:delays] -= leaving
            cohorts[-1] += leaving.sum(axis=0) - back
            returning.append(leaving.sum())
        now[:delays] = tables[t : t + delays][::-1]
        occupancy = cohorts[..., None] * now
        if backup_waits[t].any():
            waiting = occupancy[..., 2] * backup_waits[t].repeat(
                len(thermostat) // len(backup_waits[t])
            )
            occupancy[..., 1] += waiting
            occupancy[..., 2] -= waiting
        total[t] = occupancy.sum(axis=0)
        cohorts = drift.push(t, occupancy)
    return total


def common_errors_mw(schedule: Schedule) -> Array:
    """`(intervals, 3)`: the MW that a standard error in temperature, sun or comfort would add.

    Unlike the units' own randomness, these do not shrink in a large fleet.
    """
    ahead = schedule.horizon.ahead
    usual, errors_mw = ahead.conditions, np.zeros((len(ahead.price), len(ahead.error_sd) + 1))
    changed = {
        source: (usual._replace(**{name: getattr(usual, name) + sd}), 0.0)
        for source, (name, sd) in enumerate(ahead.error_sd.items())
        if sd.any()
    }
    if ahead.occupants_vary:
        changed[-1] = usual, -1.0
    if changed:
        known_mw = schedule.expected_mw
        usual_mw = expected_power(schedule)[0] if known_mw is None else known_mw
        for source, change in changed.items():
            errors_mw[:, source] = expected_power(schedule, *change)[0] - usual_mw
    return errors_mw


def _with_least_stage(by_state: Array, stages: int, bins: int, copied: bool) -> Array:
    """Values by state along the last axis, with a further stage for running at the least speed.

    That stage has the running stage's values if `copied`, or else 0.
    """
    old = by_state.reshape(*by_state.shape[:-1], -1, stages, bins)
    new = np.concatenate([old, copied * old[..., 1:2, :]], axis=-2)
    return new.reshape(*by_state.shape[:-1], -1)


def _at_speeds(tables: Array, bins: int, least_speed: float) -> Array:
    """A plan's tables `(..., states, choices)` as variable-speed units carry them out.

    The chance of running without backup heat is their demand. A speed above the least is a mix of
    the least and the full one, which gives the same heat and the same power.
    """
    stages = tables.shape[-1]
    old = _with_least_stage(tables.swapaxes(-1, -2), stages, bins, copied=True)
    demand, new = old[..., 1, :], np.empty((*old.shape[:-2], stages + 1, old.shape[-1]))
    full = np.maximum((demand - least_speed) / (1 - least_speed), 0, out=new[..., 1, :])
    slow = np.minimum(demand / least_speed, 1 - full, out=new[..., -1, :])
    new[..., 0, :] = np.maximum(old[..., 0, :] + demand - full - slow, 0)
    new[..., 2:-1, :] = old[..., 2:, :]
    return new.swapaxes(-1, -2)
