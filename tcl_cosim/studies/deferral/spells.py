"""The days of a trial on which a policy can be past a limit, and running it on those alone."""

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
from .trial import Trial, Worst, by_phase, worst_among, worst_of

_RATING_SPREAD = 1.1  # a small fleet's ratings may add up to more than their nominal sum


class Outcome(NamedTuple):
    """`overrode` has a flag for each enrolled home, and `loading_pct` a value for each step."""

    worst: Worst
    discomfort_kh: float
    overrode: Array
    loading_pct: Array


@dataclass(frozen=True, eq=False)
class Spells:
    """A spell is a range of the trial's days. A `share` of None is the scenario's own."""

    trial: Trial
    strategy: Strategy
    engine: Engine

    @cached_property
    def event_days(self) -> Array:
        study = self.trial.study
        given = study.setups[0], self.strategy, study.step_s, study.steps, self.trial.forecast
        starts_s = self.trial.edges[:-1] * study.step_s
        return np.array([*map(call_events(*given).at, starts_s)]) & self.strategy.acts

    @cached_property
    def _touched(self) -> Array:
        """Event days and the days after them; and the days before, if it begins in the evening."""
        touched = self.event_days | np.append(False, self.event_days[:-1])
        return touched | np.append(self.event_days[1:], False) & self.strategy.begins_on_the_eve

    @cached_property
    def with_events(self) -> list[range]:
        return _runs(self._touched)

    @cached_property
    def binding(self) -> list[range]:
        """Those on which it could be past a limit, were all units on, or all off. The worst first.

        Each begins two days early if control has acted then, for what the houses remember.
        """
        trial, study = self.trial, self.trial.study
        totals_mw, t_amb_c = trial.season.totals_mw, study.sampled("weather")
        shares = totals_mw.sum(axis=0) / np.maximum(totals_mw.sum(axis=(0, 2)), 1e-12)[:, None]
        most_mw = [
            full_power(m.keys, t_amb_c) * m.keys.rated_kw * m.units / 1000 for m in study.members
        ]
        all_on_mw = _RATING_SPREAD * np.transpose(most_mw)[..., None] * shares
        steps, enrols = np.arange(study.steps), [[m.keys.enrolled_share > 0] for m in study.members]
        extremes = (np.where(enrols, mw, totals_mw) for mw in (all_on_mw, 0))
        most = np.maximum(*(trial.screen.estimate(steps, mw).most_stress for mw in extremes))
        binds = self._touched & (np.maximum.reduceat(most, trial.edges[:-1]) > 0)
        if study.feeder.stores_energy and binds.any():
            return [range(len(binds))]
        for _ in range(2):
            binds |= np.append(binds[1:], False) & self._touched
        return sorted(_runs(binds), key=lambda days: -self.uncontrolled(days).stress)

    def uncontrolled(self, days: Iterable[int]) -> Worst:
        return worst_of(self.trial.uncontrolled[day] for day in days)

    @cached_property
    def untouched(self) -> Worst:
        """The worst of the days on which it does nothing."""
        return self.uncontrolled(np.flatnonzero(~self._touched).tolist())

    def run(self, share: float | None, days: range, plotted: int | None = None) -> Outcome:
        """The day `plotted` gets a flow at every step, for its loading."""
        trial, study = self.trial, self._enrolling(share, days)
        dispatcher = (
            on_feeder(study, study.setups, self.strategy, trial.forecast).unreported().start()
        )
        dispatcher.resume(int(trial.edges[days[0]]), trial.season.states(days[0]))
        engine = self.engine.fresh() if study.feeder.stores_energy else self.engine
        feeder, found, discomfort_k, loading_pct = (
            RunningFeeder(study, engine),
            [],
            np.zeros(1),
            np.zeros(0),
        )
        for day in days:
            readings = dict(enumerate(dispatcher.run(trial.edges[day + 1]), dispatcher.done))
            found.append(self._worst(feeder, readings))
            discomfort_k = discomfort_k + np.sum(_each(readings, "discomfort_k"), axis=0)
            if day == plotted:
                flows = map(feeder.solve, readings, _each(readings, "bus_p_mw"))
                loading_pct = np.array([*map(study.limits.watched_loading_pct, flows)])
        discomfort_kh = float(mean_of_known(discomfort_k, study.enrolled)) * study.step_s / 3600
        overrode = [own.homes.overrode for own in dispatcher.ensembles if own.setup.enrolled]
        return Outcome(worst_of(found), discomfort_kh, np.concatenate([[], *overrode]), loading_pct)

    def _worst(self, feeder: RunningFeeder, readings: dict[int, list[Readings]]) -> Worst:
        steps, p_mw = np.array([*readings]), _each(readings, "bus_p_mw")
        totals_mw = np.array([[by_phase(self.trial.study, mw) for mw in own] for own in p_mw])
        estimate = self.trial.screen.estimate(steps, totals_mw)
        return worst_among(feeder, steps, estimate, lambda k: p_mw[k - steps[0]], confirm=True)

    def _enrolling(self, share: float | None, days: range) -> Study:
        """The share applies to each ensemble that the scenario enrols at all."""
        study = self.trial.study
        members = [
            replace(m, keys=m.keys.model_copy(update={"enrolled_share": share}))
            if share is not None and m.keys.enrolled_share
            else m
            for m in study.members
        ]
        same = [e for e, member in enumerate(study.members) if study.as_metered(member)]
        study = replace(study, members=members)
        if not same:
            return study
        study = replace(study, metered=tuple(members[e] for e in same))
        if self.strategy.grid_aware or self.strategy.sees_feeder:
            return replace(study, enrolled_in_load=self._enrolled_in_load(study, same, days))
        return study

    def _enrolled_in_load(self, study: Study, metered: list[int], days: range) -> Spool:
        """Over these days, and as far as their plans look."""
        control, (first, last) = self.strategy.control, self.trial.edges[[days.start, days.stop]]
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
    return [[own[name] for own in step] for step in readings.values()]


def _runs(flags: Array) -> list[range]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(map(range, edges[::2], edges[1::2]))
