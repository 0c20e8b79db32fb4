"""What a controller can know of the feeder: its last flow, and its limits on power."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ..common.arrays import Array
from ..fleet.delivery.homes import Homes


class FlowReport(Protocol):
    """What a controller learns of a power flow. An engine's `Flow` is one."""

    @property
    def vm_pu(self) -> Array: ...
    @property
    def loading_pct(self) -> Array: ...
    @property
    def switch_pct(self) -> Array: ...
    @property
    def import_mw(self) -> float: ...


class FeederView(Protocol):
    """The ensembles go by their position in the run."""

    was_read: bool
    """Whether a controller has asked for a step's power flow so far."""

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

    def loadings_pct(self) -> tuple[Sequence[str], Array]:
        """The watched branches' names, and the last step's loading of each one's worst phase."""

    def watched_loading_pct(self) -> float:
        """The highest in the last step, as in the results. NaN if its power flow failed."""

    def vm_pu(self, ensemble: int) -> Array:
        """At each home in the last step: on its phase, or the mean of its phases."""

    def import_near(self, start_s: float, p_mw: Array) -> tuple[Array, Array]:
        """The forecast import `offset + slope·p`, linearised at `p_mw` `(steps, ensembles)`.

        Gives the offsets `(steps,)`, NaN where the flow fails, and the slopes `(steps, ensembles)`.
        """


NEGLIGIBLE_STRESS = 1e-3
"""0.1% of a rating, or 0.00005 pu."""
_UNDER_CAP = 5e-4  # of the rated power: more than the error of the search for a plan
_BAND = 0.005  # of the rated power, on each side of a target


@dataclass(frozen=True)
class Limits:
    """Rows `slope[r] · p_mw[step[r]] ≤ bound_mw[r]`, with one slope for each ensemble.

    The steepest slope of a row is ±1, so its multiplier is a price per MWh. `element` tells rows of
    one step apart, and stays the same when they are linearised again.
    """

    step: Array
    element: Array
    slope: Array
    bound_mw: Array

    @property
    def keys(self) -> Array:
        return self.element * 2**24 + self.step

    def later(self, rows: Array, steps: int) -> "Limits":
        """The chosen `rows`, with their steps counted from a plan that starts `steps` later."""
        return Limits(
            self.step[rows] - steps, self.element[rows], self.slope[rows], self.bound_mw[rows]
        )

    def tightest(self, excess: Array) -> Array:
        """For each step that has rows, the one with the most `excess`."""
        order = np.lexsort((-excess, self.step))
        return order[np.unique(self.step[order], return_index=True)[1]]

    def excess_mw(self, p_mw: Array) -> Array:
        return (self.slope * p_mw[self.step]).sum(axis=1) - self.bound_mw


def no_limits(ensembles: int) -> Limits:
    return Limits(np.zeros(0, int), np.zeros(0, int), np.zeros((0, ensembles)), np.zeros(0))


NO_LIMITS = no_limits(1)


def join(parts: Sequence[Limits]) -> Limits:
    return Limits(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Limits)))


class Foresight(Protocol):
    """What the guard has found by looking ahead from the start of a plan."""

    most_mw: Array
    """`(steps, ensembles)`: the most power that a limit may ask for."""

    def allowance(self, step: int) -> Array:
        """The stress that each limit may have in this step of the run."""


@dataclass(frozen=True)
class Operation:
    """The planned operating point, near which the limits are linearised.

    `p_mw`, and the `variance` of one unit's power over its rating squared, are `(steps, ensembles)`
    from `start_s`. `errors_mw` `(steps, causes, ensembles)` is the effect of one standard error in
    each forecast. Limits leave room for so many standard `deviations` of what no cut can take away.
    A new plan reaches all units within `replan_latency_s`. If the controller `meets_total`, only
    the places at which the power is drawn are left to chance.
    """

    homes: Sequence[Homes]
    start_s: float
    p_mw: Array
    variance: Array
    deviations: float
    errors_mw: Array
    replan_latency_s: float
    foresight: Foresight | None = None
    meets_total: bool = False


class Tangent(NamedTuple):
    """Some limits' stress in one step: `idle + slope·p`, for the ensembles' MW `p`.

    Stress is how far a limit is passed, on one scale for all kinds. `rows` has the limits' numbers.
    """

    rows: Array
    idle: Array
    slope: Array

    def at(self, p_mw: Array) -> Array:
        return self.idle + self.slope @ p_mw


class Effects(NamedTuple):
    """`by_outlet` `(limits, outlets)` is the stress that a further MW would add, where it adds any.

    It has all ensembles' outlets in turn. For the limits that are `of_imbalance`, units on other
    phases take about as much away.
    """

    by_outlet: sparse.csr_array
    of_imbalance: Array


class FeederStress(FeederView, Protocol):
    """A view of the feeder that also tells the stress on each of its `limit_count` limits.

    `bus_p_mw` has each ensemble's power at each of its outlets, and `span_s` the present interval.
    """

    limit_count: int
    outlet_counts: list[int]
    scatter: Array
    """The standard deviation of each limit's stress, from power that is only seen a step late."""

    @property
    def known_s(self) -> float:
        """How far ahead the feeder's other load is forecast, and not only assumed to last."""

    def stress(
        self, span_s: tuple[float, float], bus_p_mw: Sequence[Array], control: bool = True
    ) -> Array:
        """Infinite if the flow fails. Without `control`, taps stay as in the last call."""

    def effects(self, span_s: tuple[float, float], bus_p_mw: Sequence[Array]) -> Effects:
        """The stress that one MW at each outlet adds. Each outlet in use costs a power flow."""

    def tangents(self, start_s: float, p_mw: Array) -> list[Tangent]:
        """For each step of `p_mw` `(steps, ensembles)`, the limits that more power could pass."""


class LimitSource(Protocol):
    """The feeder's limits, as a controller can ask for them."""

    uncertain: bool
    """Whether the limits themselves are only forecast."""

    def set_external_load(self, others: Array) -> None:
        """Other simulators draw this MVA at each terminal. Later plans assume that it lasts."""

    def set_feeder(self, feeder: Any) -> None:
        """The net has been switched, and is this `Feeder` from now on."""

    def forecast_changed(self, start_s: float) -> bool:
        """Whether the feeder's own power is so far from its forecast that it needs a new plan."""

    def unforecast_load_changed(self, start_s: float) -> bool:
        """Whether the net was switched, or power that nobody forecast now matters to a limit."""

    def linearise(self, operation: Operation) -> Limits:
        """The limits as they look near `operation`."""


def cap_limits(operation: Operation, index: int, cap_mw: Array) -> Limits:
    """A cap for each step on ensemble number `index`. Cuts take away the units' random scatter."""
    steps, ensembles = operation.p_mw.shape
    spread_mw = np.sqrt(np.square(operation.errors_mw[..., index]).sum(axis=1))
    margin_mw = operation.deviations * spread_mw + _UNDER_CAP * operation.homes[index].rated_mw
    return Limits(
        step=np.arange(steps),
        element=np.full(steps, -1 - index),
        slope=np.tile(np.eye(ensembles)[index], (steps, 1)),
        bound_mw=np.maximum(cap_mw - margin_mw, 0),
    )


def target_limits(operation: Operation, index: int, target_mw: Array) -> Limits:
    """A narrow band around ensemble number `index`'s target, in each step where that is not NaN.

    It needs no margin, as single units are switched to meet the target.
    """
    steps, ensembles = np.flatnonzero(~np.isnan(target_mw)), operation.p_mw.shape[1]
    side = np.repeat([1, -1], len(steps))
    return Limits(
        step=np.tile(steps, 2),
        element=-1 - index - ensembles * (1 + (side < 0)),
        slope=np.outer(side, np.eye(ensembles)[index]),
        bound_mw=side * np.tile(target_mw[steps], 2) + _BAND * operation.homes[index].rated_mw,
    )
