"""One ensemble's planner: it poses each horizon, sends the plan's tables, and books their cost."""

from collections import deque
from functools import cached_property, partial

import numpy as np

from ...common import compiled
from ...common.arrays import Array
from ...fleet.delivery.aggregate_homes import AggregateHomes
from ...fleet.delivery.commands import FullCommand
from ...fleet.delivery.simulated_homes import SimulatedHomes
from ...fleet.ensembles.ensemble import Ensemble
from ...fleet.ensembles.inputs import Present
from ..interface import QUICK_S, is_users_own
from ..keys import USUAL_GAMMA, Control
from ..policies.analytic import Robust, Uncontrolled
from ..policies.base import Policy, Rule, rules_of, warnings_on
from ..policies.planning import make_plan, realised_nats, usage
from ..policies.wasserstein.policy import radius_of
from .horizon import Horizon, Lookahead, PolicySolver, Schedule
from .iteration import LEAST_OVERLAP, warm_started
from .model import AggregateModel, MarkovModel
from .overcaution import overcaution
from .thermal_model import ThermalModel

_HOUR_S = 3600.0
FAST_S = 6.0  # decisions more frequent than this would make a plan for a day take gigabytes
_FRESH_OBSERVATIONS = 1000
_SAME_CHANCE = 1e-5


class MarkovController:
    """Commands one ensemble by the plans of one of the paper's policies.

    Attributes:
        uncertain: Whether the day can depart from its plans.
        may_rest: If not, it only starts units, and their thermostats and the guard stop them.
        long_work: Whether there is enough to plan to repay compiling the kernels.
        only_replays: Whether it has so far sent nothing but the mean of the observed days.
        warnings: What the user should know of its plans, until the coordinator takes them.
    """

    _sends_tables = True

    def __init__(self, ensemble: Ensemble, policy: Policy, control: Control) -> None:
        self.ensemble, self.control, setup = ensemble, control, ensemble.setup
        self._policy = policy if ensemble.controlled else Uncontrolled()
        self.optimises = not isinstance(self._policy, Uncontrolled)
        self._occupants_vary = bool(setup.obedience.override_rate) and not setup.rehearsal
        self.uncertain = bool(setup.forecast_series) or self._occupants_vary
        self._interval_s = ensemble.inputs.interval_s
        self._longest_s = _HOUR_S if self._interval_s < FAST_S else np.inf
        self._replan_s = min(control.replan_hours * 3600, self._longest_s)
        self._schedule: Schedule | None = None
        self.may_rest, self.long_work = True, setup.long_work
        self._true_prices: list[float] = []  # one for each interval followed of the schedule
        self._accounts, self._costed = Accounts(), ensemble.costed
        self.warnings: list[str] = []
        self._has_planned = False
        self.only_replays = self.optimises and not (setup.limited or control.grid_aware)

    @cached_property
    def model(self) -> MarkovModel:
        homes = self.ensemble.homes
        if isinstance(homes, SimulatedHomes):
            return ThermalModel(homes, homes.states)
        assert isinstance(homes, AggregateHomes)
        return AggregateModel(homes)

    @cached_property
    def _rules(self) -> list[Rule]:
        if not self.optimises:  # the homes follow their true thermostats, whatever was observed
            return rules_of(self._policy, self.model.default_table[None])
        return rules_of(self._policy, self.model.observations)

    @cached_property
    def _mean_observed(self) -> Array:
        return np.asfortranarray(self.model.observations.mean(axis=0))  # as plans lie

    @property
    def radius(self) -> float:
        """That of `wasserstein`, or else NaN."""
        return np.nan if (radius := radius_of(self._policy)) is None else radius

    @property
    def delay_s(self) -> float:
        """The longest delay of any unit."""
        return self.model.stagger.longest * self._interval_s

    @property
    def replan_latency_s(self) -> float:
        """The longest that a unit acts on a forecast, before a newer plan reaches it."""
        return self._window_s + self.delay_s

    @property
    def _window_s(self) -> float:
        """The longest time from one plan to the next."""
        return max(self._replan_s, self.ensemble.step_s)

    @property
    def horizon_intervals(self) -> int:
        span_s = self._window_s + min(self.control.lookahead_hours * 3600, self._longest_s)
        if self._interval_s < QUICK_S:  # such plans are too costly to reach far past a short run
            left_s = max(self.ensemble.end_s - self.ensemble.interval * self._interval_s, 0)
            span_s = min(span_s, left_s + max(self.control.lookahead_hours, 12) * 3600)
        return int(np.ceil(span_s / self._interval_s))

    def is_limited(self, until_s: float) -> bool:
        """Whether its next plan has a cap, or meets a target before this time."""
        setup, start_s = self.ensemble.setup, self.ensemble.interval * self._interval_s
        if setup.cap_mw or not setup.target_mw:
            return bool(setup.cap_mw)
        count = min(self.horizon_intervals, int((until_s - start_s) // self._interval_s))
        return not np.isnan(setup.target_mw.sample(start_s, self._interval_s, count)).all()

    def replan_hourly(self) -> None:
        self._replan_s = min(self._replan_s, _HOUR_S)

    def needs_plan(self, end_s: float) -> bool:
        """Whether to plan again before running up to `end_s`."""
        if self._schedule is None:
            return True
        ahead, at = self._schedule.horizon.ahead, len(self._true_prices)
        if (interval := self.ensemble.interval) * self._interval_s >= end_s:
            return False
        if end_s > ahead.start_s + self._window_s:
            return True
        departed = self.ensemble.inputs.departed(interval, ahead.conditions, ahead.price, at)
        if departed := departed or self.ensemble.moved_from(self.model.offset_c):
            self.replan_hourly()
        return departed

    def horizon(self) -> Horizon:
        """The planning problem from the units' present state."""
        model, setup, inputs = self.model, self.ensemble.setup, self.ensemble.inputs
        if self._schedule is None and setup.stand_ins & inputs.live.keys():
            self.replan_hourly()
        stagger, interval_s, first = model.stagger, self._interval_s, self.ensemble.interval
        start_s, count = first * interval_s, self.horizon_intervals
        conditions, price = inputs.ahead(first, count + stagger.longest)
        lead_s = np.minimum(interval_s * np.arange(count), self.replan_latency_s)
        error_sd = {
            field: inputs.forecasts[name].error_sd(start_s, interval_s, lead_s)
            for field, name in (("t_amb_c", "weather"), ("sun_w_m2", "sun"))
        }
        target = setup.target_mw if self.optimises else None
        ahead = Lookahead(
            start_s=start_s,
            conditions=conditions.at(slice(count)),
            price=price[:count],
            met_price=stagger.met(price),
            cap_mw=setup.cap_mw.sample(start_s, interval_s, count) if setup.cap_mw else None,
            target_mw=target.sample(start_s, interval_s, count) if target else None,
            error_sd=error_sd,
            occupants_vary=self._occupants_vary,
        )
        model.offset_c = self.ensemble.live_offset_c
        model.compiled = isinstance(model, ThermalModel) and compiled.plans(self.long_work)
        dynamics = model.staggered(start_s, conditions)
        start = model.start(np.array(self._earlier_tables()), start_s, conditions)
        horizon = Horizon(model, self._solver(first, count), ahead, start, *dynamics)
        last = self._schedule
        return warm_started(horizon, last, len(self._true_prices)) if last else horizon

    def _earlier_tables(self) -> list[Array]:
        """The odds that were sent for each delay, newest first."""
        return self.model.homes.tables(self.model.default_table)

    def _solver(self, first: int, count: int) -> PolicySolver:
        """For the `count` intervals from number `first`."""
        homes, policy = self.model.homes, self._policy
        repeatable = self._schedule is None and not is_users_own(type(policy))
        key = (policy, self.model.compiled, *homes.identity) if repeatable else None
        gamma = self.control.gamma or USUAL_GAMMA  # a programme with a target has none
        return PolicySolver(partial(make_plan, self._rules), gamma, key)

    def most_followed(self, horizon: Horizon) -> int:
        """How many of its intervals can pass before the next plan, or the end of the run."""
        left_s = self.ensemble.end_s - horizon.ahead.start_s
        return int(min(left_s, self._window_s) // self._interval_s) + 2

    def follow(self, schedule: Schedule) -> None:
        """Take up a plan. Unless the next may start from it, only what can be followed is kept."""
        self._book()
        if self.optimises and not self._has_planned:
            self.warnings += self._warnings_on_first(schedule)
        self._has_planned = True
        if self.only_replays:
            departure = schedule.solution.plan.transitions - self._mean_observed
            self.only_replays = np.abs(departure).max() < _SAME_CHANCE
        horizon, window_s, end_s = schedule.horizon, self._window_s, self.ensemble.end_s
        overlaps = window_s <= ((1 - LEAST_OVERLAP) * horizon.steps + 1) * self._interval_s
        if not (overlaps and end_s - horizon.ahead.start_s > window_s) and self._replan_s > _HOUR_S:
            schedule = schedule.cut(self.most_followed(horizon) if self._sends_tables else 0)
        self._schedule = schedule

    def _warnings_on_first(self, schedule: Schedule) -> list[str]:
        if isinstance(self._policy, Robust) and self.ensemble.setup.reported:
            return overcaution(self._policy, schedule)
        return warnings_on(self._policy, self.model.observations)

    def _next_interval(self, seen: Present) -> tuple[Schedule, int]:
        """The plan in force, and its interval that begins now."""
        schedule, at = self._schedule, len(self._true_prices)
        assert schedule is not None
        live = self.ensemble.live
        overruled = live.p_target_mw is not None or live.force_on is not None
        if overruled or self.ensemble.live_cap_mw < schedule.p_mw[at]:
            self.replan_hourly()
        self._true_prices.append(seen.price_per_mwh)
        return schedule, at

    def act(self, seen: Present) -> FullCommand:
        schedule, at = self._next_interval(seen)
        odds = schedule.solution.plan.transitions[at]
        if not self.may_rest and isinstance(self.model, ThermalModel):
            thermostat = self.model.default_table
            odds = np.where(odds[:, :1] > thermostat[:, :1], thermostat, odds)
        return FullCommand(
            odds=odds,
            planned_mw=schedule.p_mw[at],
            surcharge_per_mwh=schedule.surcharge[at],
        )

    def pause(self) -> None:
        self._schedule, self._true_prices = None, []

    def _book(self) -> None:
        if self._costed and self._schedule and (followed := len(self._true_prices)):
            # Only a price with a forecast error is billed otherwise than it was planned for.
            true = "price" in self.ensemble.setup.forecast_series
            price = self._true_prices if true else self._schedule.horizon.ahead.price[:followed]
            self._accounts.add(self._schedule, np.array(price))
        self._true_prices = []

    def close(self) -> tuple[float, Array]:
        """End the run. Gives its objective, and its cost under each fresh observation."""
        self._book()
        assert self._schedule is not None
        return self._accounts.close(self._schedule.horizon)


class Accounts:
    """What the plans that an ensemble followed have cost.

    A schedule is booked once the most delayed units have done it, or as far as they got.
    """

    def __init__(self) -> None:
        self._open: deque[tuple[Schedule, Array]] = deque()
        self._objective = self._bill = self._log_policy = 0.0
        self._visits: Array = np.zeros(1)

    def add(self, schedule: Schedule, price: Array) -> None:
        """The schedule was in force for one interval at each of these prices."""
        self._open.append((schedule, price))
        longest = schedule.horizon.model.stagger.longest
        while self._open and self._open_intervals - len(self._open[0][1]) >= longest:
            self._book_oldest()

    @property
    def _open_intervals(self) -> int:
        return sum(len(price) for _, price in self._open)

    def _book_oldest(self) -> None:
        intervals, (schedule, price) = self._open_intervals, self._open.popleft()
        reached = schedule.horizon.model.stagger.reached(intervals)[: len(price)]
        visits, log_policy = usage(schedule.solution.plan, reached)
        self._visits = self._visits + visits
        self._log_policy += log_policy
        self._bill += price @ schedule.p_mw[: len(price)] * schedule.horizon.interval_h
        self._objective += schedule.objective(price, reached)

    def close(self, last: Horizon) -> tuple[float, Array]:
        """The objective, and the cost under each of many observations that no plan saw."""
        while self._open:
            self._book_oldest()
        if (fresh := last.model.fresh_observations(_FRESH_OBSERVATIONS)) is None:
            return self._objective, np.full(1, np.nan)
        visits = self._visits.reshape(-1, *fresh.shape[1:]).sum(axis=0)
        nats = realised_nats(visits, self._log_policy, fresh)
        return self._objective, self._bill + last.online_units * last.solver.gamma * nats
