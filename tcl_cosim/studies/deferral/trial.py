"""One seed and one weather year, on the feeder as it has grown by some year."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.signals import Computed, Spool
from ...control.dispatch.controlled_fleets import start_uncontrolled
from ...control.dispatch.event_days import LoadingForecast, call_events
from ...control.interface import Strategy
from ...errors import InputError
from ...fleet.devices.house_keys import MAX_UNITS
from ...grid.engines.interface import Engine
from ...inputs.scenario.scenario import origin_of
from ...inputs.series.frames import is_frame
from ...simulation.prepare import read_study
from ...simulation.running_feeder import RunningFeeder
from ...simulation.study import Study
from .flows import FEW_LIMITS, Flows, Worst, worst_of
from .inputs import weather_years
from .linearised import Linearised, slopes_of
from .need import need_of
from .screening import NEAR, Screen, SkippingFeeder, by_phase, memory_of, noise_of

_MOST_KEPT_BY_HOME = 25_000_000  # homes times steps, which take 200 MB for each trial
_MANY_OUTLETS = 100  # with fewer, power flows are quick


def day_starts_of(study: Study) -> Array:
    """The first step of each calendar day, and then the count of steps."""
    days = study.clock.day(np.arange(study.steps) * study.step_s)
    return np.append(np.unique(days, return_index=True)[1], study.steps)


def _resumable(study: Study) -> bool:
    """Whether the homes' states are all that they remember at a midnight."""
    midnights_s = day_starts_of(study)[:-1] * study.step_s
    keys = [member.keys for member in study.members]
    return all(k.model == "thermal" and not (midnights_s % k.decision_s).any() for k in keys)


class Season:
    """A whole run of the units with no control, kept in temporary files.

    `power` has each step's MW at the outlets of all ensembles in turn, and `totals_mw` is `(steps,
    ensembles, phases)`. If `expected`, the weather is as forecast. It is a `Recording`, of the
    ensembles that enrol, unless that would take too much room.
    """

    def __init__(self, study: Study, expected: bool = False) -> None:
        setups = (setup.as_expected() if expected else setup for setup in study.setups)
        whole = [replace(setup, enrolled_share=1.0) for setup in setups]
        fleet = start_uncontrolled(whole, study.step_s, study.steps)
        ensembles = fleet.ensembles
        self._step_s, self._ends = study.step_s, np.cumsum([count for _, count in study.outlets])
        self._shapes = [ensemble.homes.state().shape for ensemble in ensembles]
        self._states = Spool(1, np.ones(sum(map(np.prod, self._shapes)), dtype=bool))
        self.power = Spool(study.step_s, study.outlets_in_use(range(len(ensembles))))
        self.totals_mw = np.empty((study.steps, len(ensembles), study.phases))
        self._by_home: dict[int, Spool] = {}
        fits = not expected and study.units * study.steps <= _MOST_KEPT_BY_HOME
        for e, member in enumerate(study.members):
            if fits and member.keys.enrolled_share and _resumable(study):
                ensembles[e].by_house = True
                self._by_home[e] = Spool(1, np.ones(member.units, dtype=bool))
        self.replayed: Collection[int] = self._by_home.keys()
        self._days = {step: day for day, step in enumerate(day_starts_of(study).tolist())}
        for step in range(study.steps):
            if step in self._days:
                self._states.append(np.concatenate([e.homes.state().ravel() for e in ensembles]))
            readings = fleet.step()
            for e, spool in self._by_home.items():
                spool.append(readings[e]["house_p_mw"])
            p_mw = [ensemble["bus_p_mw"] for ensemble in readings]
            self.power.append(np.concatenate(p_mw))
            self.totals_mw[step] = [by_phase(study, mw) for mw in p_mw]

    def at(self, step: int) -> list[Array]:
        """Each ensemble's MW by outlet, at this step."""
        (p_mw,) = self.power.sample(step * self._step_s, self._step_s, 1)
        return np.split(p_mw, self._ends[:-1])

    def columns_of(self, positions: list[int]) -> Array:
        """Which columns of `power` belong to the ensembles at these positions."""
        return np.isin(self._ends.searchsorted(np.arange(self._ends[-1]), "right"), positions)

    def house_p_mw(self, position: int, step: int) -> Array:
        """The MW of each of an ensemble's homes, at this step."""
        return self._by_home[position].sample(step, 1, 1)[0]

    def states_at(self, step: int) -> list[Array]:
        """The state of each ensemble's homes, as the day begins that has this first step."""
        (row,) = self._states.sample(self._days[step], 1, 1)
        parts = np.split(row, np.cumsum([np.prod(shape) for shape in self._shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]


@dataclass
class _Year:
    """The trials of one year.

    If its feeder has no memory, one `engine` serves them all, and their controllers' views of the
    feeder share the `view_engines`.
    """

    number: int
    engine: Engine
    trials: list["Trial"] = field(default_factory=list)
    view_engines: dict[str, Engine] = field(default_factory=dict)

    @property
    def _worst(self) -> "Trial":
        return max(self.trials, key=lambda trial: trial.estimate.stress.max())

    @cached_property
    def slopes(self) -> Array | None:
        """As `slopes_of` gives them, in the worst step, wherever any trial has a unit."""
        used = np.any([trial.terminals_in_use for trial in self.trials], axis=0)
        step = int((trial := self._worst).estimate.stress.argmax())
        return slopes_of(RunningFeeder(trial.study), step, trial.season.at(step), used)

    @cached_property
    def memory(self) -> float:
        """Over the mildest and the worst day of the worst trial."""
        trial = self._worst
        days = dict.fromkeys(map(trial.day_of, np.argsort(trial.estimate.stress)[[0, -1]]))
        return memory_of(trial.study, trial.season.at, [*map(trial.steps_of, days)])


class Trial:
    """One seed and weather year on one year's feeder, with no control.

    `study` has that year's load and units. `seasons` has the units' true `season`, and then the
    forecast one if that differs. `in_load_mw` is as for a `Screen`. `weather` is the number of the
    weather year.
    """

    def __init__(
        self, study: Study, seasons: list[Season], in_load_mw: Array, weather: int, year: _Year
    ) -> None:
        self.study, self.season, self._expected = study, seasons[0], seasons[-1]
        self.weather, self.label = weather, weather_labels(study)[weather]
        self._in_load_mw, self._year, self.engine = in_load_mw, year, year.engine
        self.day_starts, totals_mw = day_starts_of(study), self.season.totals_mw
        by_phases = totals_mw.sum(axis=0)
        self.phase_shares = by_phases / np.maximum(by_phases.sum(axis=1, keepdims=True), 1e-12)
        feeder = RunningFeeder(study, self.engine)
        self.screen = Screen(feeder, self.season.at, totals_mw, in_load_mw)
        self.estimate = self.screen.estimate(np.arange(study.steps), totals_mw)

    @property
    def memory(self) -> float:
        """As `memory_of` gives it. With any, no step's power flow is left out."""
        return self._year.memory

    @property
    def view_engines(self) -> dict[str, Engine] | None:
        return None if self.memory else self._year.view_engines

    @property
    def terminals_in_use(self) -> Array:
        units = (np.bincount(of_unit, minlength=count) for of_unit, count in self.study.outlets)
        return self.study.on_buses(enumerate(units))[0] != 0

    @cached_property
    def has_many_outlets(self) -> bool:
        return bool(self.study.outlets_in_use(range(len(self.study.members))).sum() > _MANY_OUTLETS)

    @cached_property
    def suits_a_line(self) -> bool:
        """Whether the feeder is large, has no memory, and has few limits that are watched."""
        few = bool(self.study.limits.watched.sum() <= FEW_LIMITS)
        return few and self.has_many_outlets and not self.memory

    def linearised(self) -> Linearised:
        def solved(step: int) -> Array | None:
            if step not in self.flows.stress:
                self.solve_day(self.day_of(step))
            return self.flows.stress.get(step)

        feeder = RunningFeeder(self.study, self.engine)
        return Linearised(feeder, self.season.at, solved, lambda: self._year.slopes)

    def solve_day(self, day: int) -> None:
        self.flows.solve(np.isin(np.arange(self.study.steps), self.steps_of(day)))

    @cached_property
    def flows(self) -> Flows:
        """Solved wherever a limit is near, and in the worst step."""
        flows = Flows(self.feeder_at(self.study, 0), self.season.at, self.estimate)
        flows.solve((self.estimate.most_stress >= -NEAR) | bool(self.memory))
        flows.solve(self.estimate.stress == self.estimate.stress.max())
        if flows.screen_missed:
            self.screen.distrust()
        return flows

    @cached_property
    def uncontrolled(self) -> list[Worst]:
        """The worst of each day."""
        days = range(len(self.day_starts) - 1)
        return [worst_of(self.flows.worst[step] for step in self.steps_of(day)) for day in days]

    @property
    def worst_day(self) -> int:
        return self.day_of(worst_of(self.uncontrolled).step)

    @property
    def need(self) -> list[float]:
        return need_of(self.flows.excess_mw, self.study.step_s)

    def day_of(self, step: int) -> int:
        return int(self.day_starts.searchsorted(step, "right")) - 1

    def steps_of(self, day: int) -> Array:
        return np.arange(*self.day_starts[day : day + 2])

    def feeder_at(self, study: Study, day: int) -> SkippingFeeder:
        """The feeder of a `study` of this trial, as the day begins with no control."""
        feeder = SkippingFeeder(study, None if self.memory else self.engine)
        for step in range(self.day_starts[day] if self.memory else 0):
            feeder.solve(step, self.season.at(step))
        return feeder

    @cached_property
    def resumable(self) -> bool:
        return _resumable(self.study)

    def bounds(self, step: int, bus_p_mw: Iterable[Array]) -> tuple[float, float]:
        """The likely stress of a step with this power, and its upper bound."""
        totals_mw = np.array([[by_phase(self.study, p_mw) for p_mw in bus_p_mw]])
        found = self.screen.estimate(np.array([min(step, self.study.steps - 1)]), totals_mw)
        return float(found.stress[0]), float(found.most_stress[0])

    @cached_property
    def noise(self) -> float:
        """As `noise_of` gives it, in the worst step."""
        step = worst_of(self.uncontrolled).step
        (t_amb_c,) = self.study.sampled("weather", step, 1)
        return noise_of(RunningFeeder(self.study, self.engine), step, self.season.at(step), t_amb_c)

    def event_days(self, strategy: Strategy) -> Array:
        """Whether the strategy acts, for each day."""
        study = self.study
        span = study.step_s, study.steps
        calendar = call_events(study.setups[0], strategy, *span, self.forecast)
        return np.array([*map(calendar.at, self.day_starts[:-1] * study.step_s)]) & strategy.acts

    def forecast(self, timed: Array | bool = False) -> LoadingForecast:
        """The forecast loading with no control.

        It is a run's wherever it can call an event, and in the steps that are to be `timed`.
        """
        study, flows = self.study, self._forecast_flows
        level_pct = min(policy.control.event_above_pct or np.inf for policy in study.policies)
        may_call = flows.estimate.most_loading_pct >= level_pct - 100 * NEAR
        flows.solve(may_call | timed | bool(self.memory))
        loading_pct = flows.loading_pct if study.limits.judges_loading else None
        return LoadingForecast(loading_pct, flows.import_mw)

    @cached_property
    def _forecast_flows(self) -> Flows:
        if self._expected is self.season and not self.study.background.expected:
            return self.flows
        study = self.study.as_forecast()
        # Units that the load holds are forecast with it.
        seasons = [self.season if study.as_metered(m) else self._expected for m in study.members]
        totals_mw = np.stack([s.totals_mw[:, e] for e, s in enumerate(seasons)], axis=1)

        def units(step: int) -> list[Array]:
            return [season.at(step)[e] for e, season in enumerate(seasons)]

        screen = Screen(RunningFeeder(study, self.engine), units, totals_mw, self._in_load_mw)
        feeder = SkippingFeeder(study, None if self.memory else self.engine)
        return Flows(feeder, units, screen.estimate(np.arange(study.steps), totals_mw))

    def describe(self, worst: Worst) -> dict[str, Any]:
        """A row for the results: the limit, its worst value, the time, the seed and the weather."""
        (time,) = self.study.clock.times(np.array([worst.step * self.study.step_s]))
        row: dict[str, Any] = {"violation": "no convergence"}
        if worst.limit >= 0:
            limits, stress = np.array([worst.limit]), np.array([worst.stress])
            (row,) = self.study.limits.describe(limits, stress).to_dict("records")
        when = {"worst_time": time.isoformat(), "seed": self.study.seed, "weather": self.label}
        return row | when


def weather_labels(study: Study) -> list[str]:
    """A name for each weather year."""
    labels = []
    for number, keys in enumerate(study.scenario.deferral.weather or (), 1):
        named = keys.file and not is_frame(keys.file)
        parts = keys.file if named else f"series {number}", keys.column, keys.year
        labels.append(", ".join(str(part) for part in parts if part))
    return labels or ["the scenario's own"]


class Trials:
    """Makes the trials of each year from the `study` of year 0, and keeps the latest year's."""

    def __init__(self, study: Study) -> None:
        self.study, self._keys = study, study.scenario.deferral
        self._year: _Year | None = None
        self._seasons: dict[tuple[int, int | None, int, bool], Season] = {}
        first, last = self.units_in(0), self.units_in(self._keys.last_year)
        if not (1 <= first <= MAX_UNITS and 1 <= last <= MAX_UNITS):
            raise InputError(
                f"{origin_of(study.scenario).label}: deferral.units_growth_pct: the fleet would "
                f"end with {last:,} units, and can have 1 to {MAX_UNITS:,}. Change it, or years."
            )
        self.weathers = weather_years(study)

    def units_in(self, year: int) -> int:
        return round(self.study.units * (1 + self._keys.units_growth_pct / 100) ** year)

    def of(self, year: int) -> list[Trial]:
        """A trial for each seed. The weather years take turns, in an order that is drawn."""
        if self._year is None or self._year.number != year:
            self._year, sizes = None, {self.study.units, self.units_in(year)}
            self._seasons = {key: kept for key, kept in self._seasons.items() if key[2] in sizes}
            order = np.random.default_rng(self.study.seed).permutation(len(self.weathers))
            weathers = np.resize(order, self._keys.seeds).tolist()
            made = _Year(year, self.study.engine())
            made.trials = [
                self._trial(made, *pair) for pair in enumerate(weathers, self.study.seed)
            ]
            self._year = made
        return self._year.trials

    def _trial(self, year: _Year, seed: int, weather: int) -> Trial:
        base, other_year = self.study, self.weathers[weather]
        growth = self._keys.growth_by(year.number)
        scale = base.grid.load_scale * growth
        grown = base.scenario.replace({"seed": seed, "grid.load_scale": scale})
        read = read_study(grown, base.files, other_year)
        study = original = replace(read, limits=base.limits, long_work=base.long_work)
        if own_growth := bool(self._keys.units_growth_pct and year.number):
            study = study.resized(self.units_in(year.number))
            if len(study.members) < len(original.members):
                raise InputError("units_growth_pct leaves an ensemble with no units. Raise it.")
        which = weather if other_year else None
        seasons = [self._season(study, which)]
        metered = [e for e, member in enumerate(original.members) if member.keys.already_in_load]
        all_metered = study is original and len(metered) == len(original.members)
        if study.forecasts.forecast_series.keys() & {"weather", "sun"} and not all_metered:
            seasons.append(self._season(study, which, expected=True))
        in_load_mw = np.zeros_like(seasons[0].totals_mw)
        if metered:
            # Units that grow at their own rate must not also grow with the meter.
            taken_out, times = self._season(original, which), growth if own_growth else 1.0
            in_load_mw[:, metered] = times * taken_out.totals_mw[:, metered]
            study = _with_units_in_load(study, original, taken_out, metered, times)
        return Trial(study, seasons, in_load_mw, weather, year)

    def _season(self, study: Study, weather: int | None, expected: bool = False) -> Season:
        if (key := (study.seed, weather, study.units, expected)) not in self._seasons:
            self._seasons[key] = Season(study, expected)
        return self._seasons[key]


def _with_units_in_load(
    study: Study, original: Study, season: Season, metered: list[int], times: float
) -> Study:
    """`study` with a load that holds `times` the `metered` ensembles of `original`."""
    columns = season.columns_of(metered)
    in_load = Computed(lambda *grid: times * season.power.sample(*grid)[:, columns])
    background = replace(
        study.background, base=replace(study.background.base, units_in_load=in_load)
    )
    members = tuple(original.members[e] for e in metered)
    return replace(study, background=background, metered=members)
