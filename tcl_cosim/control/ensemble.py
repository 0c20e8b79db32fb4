"""One ensemble as it runs: it follows a plan, interval by interval, and keeps its accounts."""

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..basics.arrays import Array
from ..basics.randomness import Streams
from ..houses.aggregate import AggregateModel
from ..houses.model import Delivery, Model, Steering
from ..houses.obedience import Obedience
from ..houses.thermal import ThermalModel
from ..policies.analytic import Uncontrolled
from ..policies.base import remarks_on, rules_of
from ..policies.catalogue import BUILT_IN
from ..policies.planning import Problem, Solution, fixed_plan, make_plan
from ..policies.programmes import Programme
from .accounts import Accounts
from .events import Events, steering_for
from .forecasts.inputs import Inputs
from .remarks import Swings
from .schedule import Horizon, Schedule
from .settling import LEAST_OVERLAP, continued
from .setup import Setup
from .stagger import Stagger

_LIVE_REPLAN_S = 3600.0
_DELIVERED = (
    *("t_indoor_c", "discomfort_k", "overconditioning_k", "deviation_k2"),
    *("overridden", "overridden_mw"),
)


@dataclass(frozen=True)
class Reading:
    """Means over one step of the simulation, except for a count of `starts` and the worst."""

    bus_p_mw: Array
    p_mw: float
    p_planned_mw: float
    t_indoor_c: float
    discomfort_k: float
    overconditioning_k: float
    deviation_k2: float
    t_indoor_worst_c: float
    starts: float
    surcharge_per_mwh: float
    shortfall_mw: float
    overridden: float
    overridden_mw: float


class Ensemble:
    def __init__(self, setup: Setup, step_s: float) -> None:
        self.setup, self.step_s = setup, step_s
        self.units = len(setup.bus_of_unit)
        self.inputs = Inputs(setup, step_s)
        self._obedience = setup.obedience if setup.controlled else Obedience()
        self.live_cap_mw = self.grid_cap_mw = np.inf
        self.remarks: list[str] = []
        self.swings = Swings(setup)
        self._window_s = setup.control.replan_hours * 3600
        self._schedule: Schedule | None = None
        self._followed = 0  # intervals of the present schedule
        self._intervals = 0  # of the whole run
        self._true_prices: list[float] = []
        self._surprised_by_people = bool(self._obedience.override_rate) and not setup.rehearsal
        self.uncertain = bool(setup.outlooks) or self._surprised_by_people

    def _start(self) -> None:
        """Build and warm up the model. This waits for the first step, which may bring weather."""
        setup = self.setup
        policy = setup.policy if setup.controlled else Uncontrolled()
        streams = Streams(setup.seed, setup.name)
        common = (setup.houses, setup.bus_of_unit, setup.buses, streams, self.inputs.before())
        steering = Steering(
            60 * setup.control.stagger_minutes * setup.controlled,
            obedience=self._obedience,
            day_at=None if setup.rehearsal else setup.day_at,
        )
        self.model: Model
        self._events: Events | None = None
        if isinstance(policy, Programme):
            steering = steering_for(policy, steering, setup.houses.decision_s)
            self.model = ThermalModel(*common, steering)
            self._events = Events(policy, self.model, setup)
        else:
            self.model = (
                ThermalModel(*common, steering)
                if setup.houses.model == "thermal"
                else AggregateModel(*common, steering, setup.history)
            )
        observations = self.model.observations
        if not self._events:
            self._rules = rules_of(policy, observations)
            self.remarks += remarks_on(policy, observations)
        self._stagger = Stagger(self.model.delay_share)
        self._accounts = Accounts(self._stagger)
        # What each delay last followed: until a plan reaches a unit, its own thermostat.
        self._default = observations.mean(axis=0)
        self._tables = deque([self._default] * (delays := len(self.model.delay_share)), delays)

    def _solver(self, start_s: float, count: int) -> Callable[[Problem], Solution]:
        if self._events:
            return partial(fixed_plan, self._events.tables(start_s, count))
        return partial(make_plan, self._rules)

    def needs_plan(self, end_s: float) -> bool:
        """Whether to plan again before running up to `end_s`."""
        schedule = self._schedule
        if schedule is None:
            return True
        if self._intervals * self.model.interval_s >= end_s:
            return False
        horizon, at = schedule.horizon, self._followed
        if end_s > horizon.start_s + max(self._window_s, self.step_s):
            return True
        interval = self._intervals * self.model.interval_s, self.model.interval_s
        departed = self.inputs.depart(horizon.conditions.at(at), horizon.price[at], *interval)
        if departed:
            self.replan_often()
        return departed

    def replan_often(self) -> None:
        self._window_s = min(self._window_s, _LIVE_REPLAN_S)

    def horizon(self) -> Horizon:
        """The planning problem from the units' present state."""
        setup = self.setup
        if self._schedule is None:
            self._start()
            if self.inputs.live_without_forecast:
                self.replan_often()
        model, stagger, interval_s = self.model, self._stagger, self.model.interval_s
        span_s = max(self._window_s, self.step_s) + setup.control.lookahead_hours * 3600
        start_s, count = self._intervals * interval_s, int(np.ceil(span_s / interval_s))
        ahead, price = self.inputs.ahead(start_s, interval_s, count + stagger.longest)
        met_s = start_s + stagger.mean * interval_s
        power_mw, drift = model.dynamics(met_s, ahead.each(stagger.met))
        earlier_tables = np.array(self._tables)
        initial, earlier_mw = stagger.catch_up(model, earlier_tables, start_s, ahead)
        cap = setup.cap_mw if setup.controlled else None
        horizon = Horizon(
            model=model,
            solve=self._solver(start_s, count),
            units=self.units,
            gamma=setup.control.gamma,
            start_s=start_s,
            initial=initial,
            power_mw=power_mw,
            drift=drift,
            conditions=ahead.at(slice(count)),
            price=price[:count],
            cap_mw=cap.sample(start_s, interval_s, count) if cap else None,
            stagger=stagger,
            met_price=stagger.met(price),
            earlier_mw=earlier_mw,
            earlier_tables=earlier_tables,
            default_table=self._default,
            heeding=1 - self._obedience.offline_share,
            all_obey=self._obedience.whole,
            error_sd=self._error_sd(start_s, count),
            solver_key=self._solver_key,
        )
        return continued(horizon, self._schedule, self._followed) if self._schedule else horizon

    @property
    def _solver_key(self) -> tuple[object, ...] | None:
        setup = self.setup
        if (
            self._schedule
            or self._events
            or BUILT_IN.get(setup.policy.kind) is not type(setup.policy)
        ):
            return None
        return setup.policy, setup.controlled, setup.houses, setup.seed, setup.name, self.units

    @property
    def blind_s(self) -> float:
        """The longest that a unit acts on a forecast, before a new plan reaches it."""
        return max(self._window_s, self.step_s) + self.delay_s

    @property
    def delay_s(self) -> float:
        return self._stagger.longest * self.model.interval_s

    @property
    def planned_mw(self) -> float:
        """For the next interval."""
        assert self._schedule is not None
        return float(self._schedule.p_mw[min(self._followed, len(self._schedule.p_mw) - 1)])

    def _error_sd(self, start_s: float, count: int) -> dict[str, Array | float]:
        interval_s = self.model.interval_s
        grid = start_s, interval_s, np.minimum(interval_s * np.arange(count), self.blind_s)
        return {
            "t_amb_c": self.inputs.weather.error_sd(*grid),
            "sun_w_m2": self.inputs.sun.error_sd(*grid),
            "comfort": float(self._surprised_by_people),
        }

    def most_followed(self, horizon: Horizon, end_s: float) -> int:
        """How many of its intervals can pass before the next plan, or the run's `end_s`."""
        span_s = min(end_s - horizon.start_s, max(self._window_s, self.step_s))
        return int(span_s // self.model.interval_s) + 2

    def follow(self, schedule: Schedule, end_s: float = np.inf) -> None:
        """Unless the next plan may start from this one, only what can be followed is kept."""
        self._book()
        horizon, interval_s = schedule.horizon, self.model.interval_s
        window_s = max(self._window_s, self.step_s)
        left_s, span_s = end_s - horizon.start_s, len(horizon.price) * interval_s
        useful = left_s > window_s and window_s <= (1 - LEAST_OVERLAP) * span_s + interval_s
        if not useful and self._window_s > _LIVE_REPLAN_S:
            schedule = schedule.cut(self.most_followed(horizon, end_s))
        self._schedule = schedule

    def advance(self, start_s: float, end_s: float) -> Reading:
        """Run the intervals that overlap the step, and average over it."""
        interval_s = self.model.interval_s
        bus_p_mw, starts, worst_c = np.zeros(self.setup.buses), 0.0, []
        means: dict[str, float] = defaultdict(float)
        time_s = start_s
        while time_s < end_s:
            if time_s >= self._intervals * interval_s:
                starts += self._run_interval()
            until_s = min(end_s, self._intervals * interval_s)
            share = (until_s - time_s) / (end_s - start_s)
            bus_p_mw += share * self._delivery.bus_p_mw
            for name, value in self._means.items():
                means[name] += share * float(value)
            worst_c.append(self._delivery.t_indoor_worst_c)
            time_s = until_s
        p_mw, cap_mw = float(bus_p_mw.sum()), min(means.pop("cap_mw"), self.live_cap_mw)
        return Reading(
            bus_p_mw=bus_p_mw,
            p_mw=p_mw,
            t_indoor_worst_c=(max if self.setup.houses.sign > 0 else min)(worst_c),
            starts=starts,
            shortfall_mw=max(p_mw - cap_mw, 0.0),
            **means,
        )

    def _run_interval(self) -> float:
        assert self._schedule is not None
        schedule, horizon, at = self._schedule, self._schedule.horizon, self._followed
        start_s = self._intervals * self.model.interval_s
        scheduled_cap_mw = np.inf if horizon.cap_mw is None else horizon.cap_mw[at]
        if self.live_cap_mw < schedule.p_mw[at]:
            self.replan_often()
        self._tables.appendleft(schedule.solution.plan.transitions[at])
        planned = horizon.conditions.at(at), horizon.price[at]
        now, price = self.inputs.now(*planned, start_s, self.model.interval_s)
        self._true_prices.append(price)
        cap_mw = min(scheduled_cap_mw, self.live_cap_mw, self.grid_cap_mw)
        self._delivery: Delivery = self.model.advance(self._tables, start_s, now, cap_mw)
        self.swings.add(start_s, schedule.p_mw[at] / self.model.rated_mw, now.move_c)
        self._means = {name: getattr(self._delivery, name) for name in _DELIVERED} | {
            "p_planned_mw": schedule.p_mw[at],
            "surcharge_per_mwh": schedule.surcharge[at],
            "cap_mw": scheduled_cap_mw,
        }
        self._followed += 1
        self._intervals += 1
        return self._delivery.starts

    def _book(self) -> None:
        if (schedule := self._schedule) is not None and self._followed:
            if self.inputs.price.outlook:  # bills go by the true price
                price = np.append(self._true_prices, schedule.horizon.price[self._followed :])
                schedule = replace(schedule, horizon=replace(schedule.horizon, price=price))
            self._accounts.book(schedule, self._followed)
        self._followed, self._true_prices = 0, []

    def close(self) -> tuple[float, Array]:
        """End the run. Gives its objective, and its cost under each fresh observation."""
        self._book()
        gamma = np.nan if self._events else self.setup.control.gamma
        return self._accounts.close(
            self.model, (1 - self._obedience.offline_share) * self.units * gamma
        )
