"""One seed and one weather year, on the feeder as it has grown by some year."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.signals import Computed, Spool
from ...control.dispatch.controlled_fleets import start_uncontrolled
from ...control.dispatch.event_days import LoadingForecast
from ...errors import InputError, Problems
from ...fleet.devices.house_keys import MAX_UNITS
from ...grid.engines.interface import Engine, Flow
from ...inputs.scenario.scenario import origin_of
from ...inputs.series.keys import truth_of
from ...inputs.series.step8_signal import Series
from ...inputs.series.weather_years import load_weather_year
from ...simulation.network import Network
from ...simulation.prepare import read_study
from ...simulation.running_feeder import RunningFeeder
from ...simulation.study import Study
from .screening import Estimate, Screen, Units, with_run_up


def day_edges(study: Study) -> Array:
    """The first step of each calendar day, and then the count of steps."""
    days = study.clock.day(np.arange(study.steps) * study.step_s)
    return np.append(np.unique(days, return_index=True)[1], study.steps)


def by_phase(study: Study, p_mw: Array) -> Array:
    """The total on each phase, from one member's MW by outlet."""
    return study.at_terminals(p_mw).reshape(-1, study.phases).sum(axis=0)


class Season:
    """`power` has each step's MW at the outlets of all members in turn.

    `totals_mw` is `(steps, members, phases)`. If `expected`, the forecasts come true.
    """

    def __init__(self, study: Study, expected: bool = False) -> None:
        setups = (own.as_expected() if expected else own for own in study.setups)
        whole = [replace(setup, enrolled_share=1.0) for setup in setups]
        fleet = start_uncontrolled(whole, study.step_s, study.steps)
        ensembles = fleet.ensembles
        self._step_s, self._ends = study.step_s, np.cumsum([count for _, count in study.outlets])
        self._shapes = [own.homes.state().shape for own in ensembles]
        self._states = Spool(1, np.ones(sum(map(np.prod, self._shapes)), dtype=bool))
        self.power = Spool(study.step_s, study.outlets_in_use(range(len(ensembles))))
        self.totals_mw = np.empty((study.steps, len(ensembles), study.phases))
        midnights = set(day_edges(study).tolist())
        for step in range(study.steps):
            if step in midnights:
                self._states.append(np.concatenate([e.homes.state().ravel() for e in ensembles]))
            p_mw = [readings["bus_p_mw"] for readings in fleet.step()]
            self.power.append(np.concatenate(p_mw))
            self.totals_mw[step] = [by_phase(study, own) for own in p_mw]

    def at(self, step: int) -> list[Array]:
        """Each member's MW by outlet."""
        (p_mw,) = self.power.sample(step * self._step_s, self._step_s, 1)
        return np.split(p_mw, self._ends[:-1])

    def of_members(self, positions: list[int]) -> Array:
        """Which columns of `power` are theirs."""
        return np.isin(self._ends.searchsorted(np.arange(self._ends[-1]), "right"), positions)

    def states(self, day: int) -> list[Array]:
        """Each member's, as this day of the run begins."""
        (row,) = self._states.sample(day, 1, 1)
        parts = np.split(row, np.cumsum([np.prod(shape) for shape in self._shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]


@dataclass(frozen=True)
class Worst:
    """The highest stress of some steps, the step, and the number of the limit or −1 if unknown."""

    stress: float = -np.inf
    step: int = 0
    limit: int = -1

    @classmethod
    def of(cls, feeder: RunningFeeder, step: int, flow: Flow) -> "Worst":
        if not flow.converged:
            return cls(np.inf, step)
        stress = feeder.network.limits.of(flow)
        return cls(float(stress.max()), step, int(stress.argmax()))


def worst_of(found: Iterable[Worst]) -> Worst:
    return max(found, key=lambda own: own.stress, default=Worst())


def worst_among(
    feeder: RunningFeeder, steps: Array, estimate: Estimate, units: Units, confirm: bool = False
) -> Worst:
    """The worst of these consecutive steps, by power flows of all that could be past a limit.

    Once one is sure to be, only those that could be worse need a flow. To `confirm`, the likeliest
    gets one in any case. If a flow shows that the model was wrong, every step gets one.
    """
    most, likeliest = estimate.most_stress, estimate.stress.argmax()
    needed = most > (sure := max((2 * estimate.stress - most).max(), 0))
    needed[likeliest] |= confirm
    if not needed.any():
        return Worst(float(estimate.stress[likeliest]), int(steps[likeliest]))

    def solved(wanted: Array) -> list[Worst]:
        run_up = with_run_up(feeder.network, wanted, steps[0]).tolist()
        found = (Worst.of(feeder, step, feeder.solve(step, units(step))) for step in run_up)
        return [worst for worst in found if worst.step in wanted]

    found = solved(steps[needed])
    stress = np.array([worst.stress for worst in found])
    wrong = (stress > most[needed]).any() or (sure > 0 and stress.max() < sure)
    return worst_of(solved(steps) if wrong else found)


class Trial:
    """`study` has the year's load and units. `season` is theirs with no control, and `expected`
    the same as it is forecast, where that differs. `in_load_mw` is as for a `Screen`.
    """

    def __init__(
        self, study: Study, seasons: list[Season], in_load_mw: Array, engine: Engine, label: str
    ) -> None:
        self.study, self.season, self.label = study, seasons[0], label
        self.edges, steps = day_edges(study), np.arange(study.steps)
        feeder, totals_mw = RunningFeeder(study, engine), self.season.totals_mw
        self.screen = Screen(feeder, self.season.at, totals_mw, in_load_mw)
        self.uncontrolled = [
            worst_among(feeder, day, self.screen.estimate(day, totals_mw[day]), self.season.at)
            for day in np.split(steps, self.edges[1:-1])
        ]
        """The worst of each day."""
        self._forecast = _forecast(self, seasons[-1], in_load_mw, engine)

    def forecast(self) -> LoadingForecast:
        assert self._forecast is not None
        return self._forecast

    def describe(self, worst: Worst) -> dict[str, Any]:
        (time,) = self.study.clock.times(np.array([worst.step * self.study.step_s]))
        row: dict[str, Any] = {"violation": "no convergence"}
        if worst.limit >= 0:
            described = self.study.limits.describe(
                np.array([worst.limit]), np.array([worst.stress])
            )
            (row,) = described.to_dict("records")
        return row | {
            "worst_time": time.isoformat(),
            "seed": self.study.seed,
            "weather": self.label,
        }


def _forecast(
    trial: Trial, season: Season, in_load_mw: Array, engine: Engine
) -> LoadingForecast | None:
    """It is exact where that decides whether a day is called, and the model's elsewhere."""
    study = trial.study
    levels = [s.control.event_above_pct for s in study.policies if s.control.event_above_pct]
    if not (levels or any(strategy.timed_to_peak for strategy in study.policies)):
        return None
    network: Network = study.as_forecast()
    feeder, screen, totals_mw = RunningFeeder(network, engine), trial.screen, season.totals_mw
    if study.background.expected:
        screen = Screen(feeder, season.at, totals_mw, in_load_mw)
    estimate = screen.estimate(np.arange(study.steps), totals_mw)
    loading_pct, import_mw, most_pct = estimate.loading_pct, estimate.import_mw, estimate[3]
    doubtful = np.isinf(most_pct)
    for level in levels:
        sure = np.maximum.reduceat(2 * loading_pct - most_pct > level, trial.edges[:-1])
        doubtful |= (most_pct > level) & ~sure.repeat(np.diff(trial.edges))
    for step in with_run_up(feeder.network, np.flatnonzero(doubtful), 0).tolist():
        flow = feeder.solve(step, season.at(step))
        loading_pct[step], import_mw[step] = (
            network.limits.watched_loading_pct(flow),
            flow.import_mw,
        )
    return LoadingForecast(loading_pct if network.limits.judges_loading else None, import_mw)


class Trials:
    """Makes each year's trials from the scenario's own `study`. It keeps the last year's."""

    def __init__(self, study: Study) -> None:
        self.study, self._keys = study, study.scenario.deferral
        self._year: tuple[int, list[Trial]] | None = None
        self._seasons: dict[tuple[int, int | None, int, bool], Season] = {}
        if not min(last := (self.units_in(0), self.units_in(self._keys.years))) >= 1 or (
            max(last) > MAX_UNITS
        ):
            raise InputError(
                f"{origin_of(study.scenario).label}: deferral.units_growth_pct: the fleet would "
                f"end with {last[1]:,} units, and can have 1 to {MAX_UNITS:,}. Change it, or years."
            )

    def units_in(self, year: int) -> int:
        return round(self.study.units * (1 + self._keys.units_growth_pct / 100) ** year)

    @cached_property
    def weathers(self) -> list[dict[str, Series] | None]:
        """None stands for the scenario's own."""
        study, problems, found = self.study, Problems(), list[dict[str, Series] | None]()
        with_sun = "sun" in study.series and not truth_of(study.scenario.sun)
        span = study.files, study.clock, study.steps * study.step_s
        own = truth_of(study.scenario.weather)
        for number, keys in enumerate(self._keys.weather or (), 1):
            with problems.at(f"deferral.weather[{number}]"):
                same = own and keys.model_dump(exclude_none=True) == own.model_dump(
                    exclude_none=True
                )
                sun = with_sun, study.scenario.sun
                found.append(None if same else load_weather_year(keys, *span, *sun))
        problems.report(origin_of(study.scenario).label)
        return found or [None]

    def label(self, weather: int) -> str:
        if not self._keys.weather:
            return "the scenario's own"
        keys = self._keys.weather[weather]
        parts = keys.file or f"series {weather + 1}", keys.column, keys.year
        return ", ".join(str(part) for part in parts if part)

    def of(self, year: int) -> list[Trial]:
        """The weather years take turns, in an order that the scenario's seed draws."""
        if self._year is None or self._year[0] != year:
            self._year, sizes = None, {self.study.units, self.units_in(year)}
            self._seasons = {key: own for key, own in self._seasons.items() if key[2] in sizes}
            order = np.random.default_rng(self.study.seed).permutation(len(self.weathers))
            weathers, engine = np.resize(order, self._keys.seeds).tolist(), self.study.engine()
            made = [
                self._trial(year, *pair, engine) for pair in enumerate(weathers, self.study.seed)
            ]
            self._year = year, made
        return self._year[1]

    def _trial(self, year: int, seed: int, weather: int, engine: Engine) -> Trial:
        base, other = self.study, self.weathers[weather]
        scale = base.grid.load_scale * (1 + self._keys.growth_pct / 100) ** year
        grown = base.scenario.replace({"seed": seed, "grid.load_scale": scale})
        own = study = replace(
            read_study(grown, base.files), limits=base.limits, long_work=base.long_work
        )
        if other:
            study = replace(
                read_study(grown, base.files, other), limits=base.limits, long_work=base.long_work
            )
        if (units := self.units_in(year)) != own.units:
            study = study.resized(units)
            if len(study.members) < len(own.members):
                raise InputError("units_growth_pct leaves an ensemble with no units. Raise it.")
        which = weather if other else None
        seasons = [self._season(study, which)]
        as_metered = study is own and all(member.keys.already_in_load for member in own.members)
        if study.forecasts.forecast_series.keys() & {"weather", "sun"} and not as_metered:
            seasons.append(self._season(study, which, expected=True))
        in_load_mw = np.zeros_like(seasons[0].totals_mw)
        if metered := [e for e, member in enumerate(own.members) if member.keys.already_in_load]:
            taken_out = self._season(own, None)
            in_load_mw[:, metered] = taken_out.totals_mw[:, metered]
            study = _with_units_in_load(study, own, taken_out, metered)
        fresh = study.feeder.stores_energy
        return Trial(
            study, seasons, in_load_mw, engine.fresh() if fresh else engine, self.label(weather)
        )

    def _season(self, study: Study, weather: int | None, expected: bool = False) -> Season:
        if (key := (study.seed, weather, study.units, expected)) not in self._seasons:
            self._seasons[key] = Season(study, expected)
        return self._seasons[key]


def _with_units_in_load(study: Study, own: Study, season: Season, metered: list[int]) -> Study:
    """The load holds the units as they were when it was metered: `own`'s, in that `season`."""
    columns = season.of_members(metered)
    in_load = Computed(lambda *grid: season.power.sample(*grid)[:, columns])
    background = replace(
        study.background, base=replace(study.background.base, units_in_load=in_load)
    )
    return replace(study, background=background, metered=tuple(own.members[e] for e in metered))
