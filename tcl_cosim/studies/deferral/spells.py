"""The days of a trial on which a policy could pass a limit, and running it on those alone."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, mean_of_known
from ...common.signals import Spool
from ...control.dispatch.controlled_fleets import start_uncontrolled
from ...control.dispatch.event_days import call_events
from ...control.guard.guard import FORESIGHT_S
from ...control.interface import Strategy
from ...fleet.devices.device import full_power
from ...fleet.devices.meters import Readings
from ...grid.engines.interface import Engine
from ...simulation.builder import on_feeder
from ...simulation.running_feeder import RunningFeeder
from ...simulation.study import Study
from .screening import by_phase
from .trial import Trial, Worst, engine_for, worst_among, worst_of

_RATING_SPREAD = 1.1  # a small fleet's ratings may add up to more than their nominal sum


class SpellResult(NamedTuple):
    """One policy's result on one run of days.

    `overrode` has a flag for each enrolled home. `loading_pct` has the watched loading at each step
    of the day that is plotted, and is empty if none is.
    """

    worst: Worst
    discomfort_kh: float
    overrode: Array
    loading_pct: Array


@dataclass(frozen=True, eq=False)
class Spells:
    """One policy in one trial. It picks the spells, or ranges of days, to run, and runs them."""

    trial: Trial
    strategy: Strategy
    engine: Engine

    @cached_property
    def event_days(self) -> Array:
        """Whether the policy acts, for each day of the trial."""
        study = self.trial.study
        span = study.step_s, study.steps
        calendar = call_events(study.setups[0], self.strategy, *span, self.trial.forecast)
        starts_s = self.trial.day_starts[:-1] * study.step_s
        return np.array([*map(calendar.at, starts_s)]) & self.strategy.acts

    @cached_property
    def _affected(self) -> Array:
        """Flags event days, the days after, and the days before if the policy begins on the eve."""
        affected = self.event_days | np.append(False, self.event_days[:-1])
        return affected | np.append(self.event_days[1:], False) & self.strategy.begins_on_the_eve

    @cached_property
    def with_events(self) -> list[range]:
        """The runs of days that the policy affects."""
        return _spells_of(self._affected)

    @cached_property
    def days_at_risk(self) -> list[range]:
        """The runs of days on which the policy could pass a watched limit, the worst first.

        They are the affected days that could be past one with all units on, or all off. A run
        begins up to two affected days earlier, as the houses remember control. With batteries,
        which remember every step, it is the whole season.
        """
        trial, study = self.trial, self.trial.study
        totals_mw, t_amb_c = trial.season.totals_mw, study.sampled("weather")
        phase_shares = (
            totals_mw.sum(axis=0) / np.maximum(totals_mw.sum(axis=(0, 2)), 1e-12)[:, None]
        )
        most_mw = [
            full_power(m.keys, t_amb_c) * m.keys.rated_kw * m.units / 1000 for m in study.members
        ]
        all_on_mw = _RATING_SPREAD * np.transpose(most_mw)[..., None] * phase_shares
        steps, enrols = np.arange(study.steps), [[m.keys.enrolled_share > 0] for m in study.members]
        extremes = (np.where(enrols, mw, totals_mw) for mw in (all_on_mw, 0))
        most_stress = np.maximum(*(trial.screen.estimate(steps, mw).most_stress for mw in extremes))
        at_risk = self._affected & (np.maximum.reduceat(most_stress, trial.day_starts[:-1]) > 0)
        if study.feeder.stores_energy and at_risk.any():
            return [range(len(at_risk))]
        for _ in range(2):
            at_risk |= np.append(at_risk[1:], False) & self._affected
        return sorted(_spells_of(at_risk), key=lambda days: -self.uncontrolled(days).stress)

    def uncontrolled(self, days: Iterable[int]) -> Worst:
        """The worst of these days with no control."""
        return worst_of(self.trial.uncontrolled[day] for day in days)

    @cached_property
    def untouched(self) -> Worst:
        """The worst of the days that the policy does not affect."""
        return self.uncontrolled(np.flatnonzero(~self._affected).tolist())

    def run(self, share: float | None, days: range, plotted: int | None = None) -> SpellResult:
        """Run the policy on these days, with this `share` enrolled, or the scenario's if None.

        The day `plotted` gets a power flow at every step, for its loading.
        """
        trial, study = self.trial, self._enrolling(share, days)
        fleets = on_feeder(study, study.setups, self.strategy, trial.forecast)
        dispatcher = fleets.unreported().start()
        dispatcher.resume(int(trial.day_starts[days[0]]), trial.season.states(days[0]))
        feeder = RunningFeeder(study, engine_for(study, self.engine))
        daily_worst, discomfort_k, loading_pct = [], np.zeros(1), np.zeros(0)
        for day in days:
            readings = dict(enumerate(dispatcher.run(trial.day_starts[day + 1]), dispatcher.done))
            daily_worst.append(self._worst(feeder, readings))
            discomfort_k = discomfort_k + np.sum(_each(readings, "discomfort_k"), axis=0)
            if day == plotted:
                flows = map(feeder.solve, readings, _each(readings, "bus_p_mw"))
                loading_pct = np.array([*map(study.limits.watched_loading_pct, flows)])
        discomfort_kh = float(mean_of_known(discomfort_k, study.enrolled)) * study.step_s / 3600
        enrolled = (ensemble for ensemble in dispatcher.ensembles if ensemble.setup.enrolled)
        overrode = np.concatenate([[], *(ensemble.homes.overrode for ensemble in enrolled)])
        return SpellResult(worst_of(daily_worst), discomfort_kh, overrode, loading_pct)

    def _worst(self, feeder: RunningFeeder, readings: dict[int, list[Readings]]) -> Worst:
        steps, p_mw = np.array([*readings]), _each(readings, "bus_p_mw")
        totals_mw = np.array([[by_phase(self.trial.study, mw) for mw in step] for step in p_mw])
        estimate = self.trial.screen.estimate(steps, totals_mw)
        return worst_among(feeder, steps, estimate, lambda k: p_mw[k - steps[0]], confirm=True)

    def _enrolling(self, share: float | None, days: range) -> Study:
        """The study with this `share` enrolled, in each ensemble that enrols any homes."""
        study = self.trial.study
        members = [
            replace(m, keys=m.keys.model_copy(update={"enrolled_share": share}))
            if share is not None and m.keys.enrolled_share
            else m
            for m in study.members
        ]
        metered = [e for e, member in enumerate(study.members) if study.as_metered(member)]
        study = replace(study, members=members)
        if not metered:
            return study
        study = replace(study, metered=tuple(members[e] for e in metered))
        if self.strategy.grid_aware or self.strategy.sees_feeder:
            return replace(study, enrolled_in_load=self._enrolled_in_load(study, metered, days))
        return study

    def _enrolled_in_load(self, study: Study, metered: list[int], days: range) -> Spool:
        """The `metered` ensembles' enrolled power with no control, as far as plans look."""
        control, (first, last) = (
            self.strategy.control,
            self.trial.day_starts[[days.start, days.stop]],
        )
        ahead_s = max(3600 * (control.replan_hours + control.lookahead_hours), FORESIGHT_S)
        ahead = np.ceil(ahead_s / study.step_s)
        spool = Spool(study.step_s, study.outlets_in_use(metered), first)
        setups, states = study.setups, self.trial.season.states(days.start)
        until = int(min(last + ahead, study.steps))
        fleet = start_uncontrolled([setups[e] for e in metered], study.step_s, until)
        fleet.resume(int(first), [states[e] for e in metered])
        for _ in fleet.run(until):
            spool.append(np.concatenate(fleet.enrolled_bus_p_mw()))
        return spool


def _each(readings: dict[int, list[Readings]], name: str) -> list[list[Array]]:
    """The reading of this `name`, by step and ensemble."""
    return [[ensemble[name] for ensemble in step] for step in readings.values()]


def _spells_of(flags: Array) -> list[range]:
    """The runs of days that are flagged."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(map(range, edges[::2], edges[1::2]))
