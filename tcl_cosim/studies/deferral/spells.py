"""One policy in one trial: estimated on spells of days, and run plainly where those leave a doubt.

A spell begins at a midnight, with the homes as they are with no control. Up to the first event that
is exact. After it, the homes are at other points of their cycles than a plain run would have them,
and the feeder's controls may be too. So a spell decides only where it is clear of the limits by
more than that can matter.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, mean_of_known
from ...common.signals import Spool
from ...control.dispatch.controlled_fleets import start_uncontrolled
from ...control.dispatch.dispatcher import Dispatcher
from ...control.guard.guard import FORESIGHT_S
from ...control.interface import Strategy, is_users_own
from ...fleet.devices.device import full_power
from ...simulation.builder import on_feeder
from ...simulation.feeder_views.solved_feeder import KeptEffects, Shortcuts, StressedFeeder
from ...simulation.study import Study
from .flows import Worst, worst_of
from .linearised import CAUTION
from .screening import NEAR, missed
from .trial import Trial

_RATING_SPREAD = 1.1  # a small fleet's ratings may add up to more than their nominal sum
_LEAD_DAYS = 2  # for which houses remember control
_MOST_DOUBT = 0.05  # of stress. With more, spells decide too little to be worth running
_DEVIATIONS, _FEWER = 2, 0.85
_FELT = itemgetter("discomfort_k", "hot_water_kw", "too_cold_kw")

Share = float | None
"""The share of the homes that are enrolled, or None for each ensemble's own."""


class Day(NamedTuple):
    """A day under control. `overrode` flags each enrolled home that has overridden so far.

    `water_kwh` has the enrolled homes' hot water, and the part of it that came too cold.
    """

    worst: Worst
    discomfort_kh: float
    overrode: Array
    water_kwh: Array
    loading_pct: list[float]


class _ScreenMissedError(Exception):
    """A power flow was worse than the screen allowed for."""


@dataclass(eq=False)
class Spells:
    """One policy in one trial, at any share.

    `suspects` are the spells by which a search judges a share before it asks for the `verdict`.
    `effects` is as in `Shortcuts`, and may be shared with other trials.
    """

    trial: Trial
    strategy: Strategy
    effects: KeptEffects = field(default_factory=KeptEffects)
    suspects: list[range] = field(default_factory=list)
    _runs: dict[tuple[Share, int, bool], list[Day]] = field(default_factory=dict)
    _verdicts: dict[Share, Worst] = field(default_factory=dict)
    _enough: dict[range, float] = field(default_factory=dict)

    @cached_property
    def event_days(self) -> Array:
        """Whether the policy acts, for each day of the trial."""
        return self.trial.event_days(self.strategy)

    @cached_property
    def _affected(self) -> Array:
        """Flags event days, the days after, and the days before if the policy begins on the eve."""
        affected = self.event_days | np.append(False, self.event_days[:-1])
        return affected | np.append(self.event_days[1:], False) & self.strategy.begins_on_the_eve

    @cached_property
    def _always_plain(self) -> bool:
        """Whether no spell can stand in for the season. A user's policy may remember anything."""
        users_own = is_users_own(type(self.strategy.policy))
        return users_own or not self.trial.resumable or self._doubt(1.0) > _MOST_DOUBT

    def _spells_of(self, flags: Array) -> list[range]:
        """The runs of flagged days, the worst with no control first."""
        if self._always_plain:
            return [range(len(flags))] if self._affected.any() else []
        edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
        spells, days = map(range, edges[::2], edges[1::2]), self.trial.uncontrolled
        return sorted(spells, key=lambda spell: -worst_of(days[day] for day in spell).stress)

    @cached_property
    def at_risk(self) -> list[range]:
        """The spells that could pass a watched limit with all units on, or with all off."""
        trial, study = self.trial, self.trial.study
        totals_mw, t_amb_c = trial.season.totals_mw, study.sampled("weather")
        most_mw = [
            full_power(m.keys, t_amb_c) * m.keys.rated_kw * m.units / 1000 for m in study.members
        ]
        all_on_mw = _RATING_SPREAD * np.transpose(most_mw)[..., None] * trial.phase_shares
        steps, enrols = np.arange(study.steps), [[m.keys.enrolled_share > 0] for m in study.members]
        extremes = (np.where(enrols, mw, totals_mw) for mw in (all_on_mw, 0))
        most_stress = np.maximum(*(trial.screen.estimate(steps, mw).most_stress for mw in extremes))
        by_day = np.maximum.reduceat(most_stress, trial.day_starts[:-1]) + trial.memory
        flags = self._affected & (by_day > 0)
        for _ in range(_LEAD_DAYS):
            flags |= np.append(flags[1:], False) & self._affected
        return self._spells_of(flags)

    def _doubt(self, share: Share) -> float:
        """The stress by which a spell may differ from the same days of a plain run.

        It allows for the state of the feeder's controls, and for which enrolled units run. Both
        runs have the same random numbers, so they differ by far less than fresh draws would.
        """
        chance = _DEVIATIONS * self.trial.noise * (1 if share is None else share**0.5)
        return chance + self.trial.memory + CAUTION * self._is_linearised

    def suspect(self, day: int | None = None) -> None:
        """Add a spell that ends with this `day` to the suspects. By default, the worst at risk."""
        if day is None and self.at_risk:
            day = max(self.at_risk[0], key=lambda day: self.trial.uncontrolled[day].stress)
        for spell in (spell for spell in self.at_risk if day is not None and day in spell):
            assert day is not None
            days = spell if self._always_plain else range(max(spell[0], day - _LEAD_DAYS), day + 1)
            self.suspects += [days] * (days not in self.suspects)

    def guess(self, share: Share) -> Worst:
        """The verdict if it is known. Else the worst of the suspects and the unaffected days."""
        if share == 0:
            return worst_of(self.trial.uncontrolled)
        return self._verdicts.get(share) or worst_of(self._estimate(share, self.suspects))

    def _estimate(self, share: Share, spells: list[range], enough: float = np.inf) -> list[Worst]:
        """Each day's worst, by these spells in turn until one has a stress over `enough`."""
        return self._by_day(((spell, self._days(share, spell)) for spell in spells), enough)

    def _with_fewer(self, share: float) -> list[Worst]:
        """Each day's worst with clearly fewer homes, except in a spell that is a plain run.

        Where only the guard acts, more homes just share its cuts. So any lower share at which a
        spell has held will do. Other policies can make new peaks as they enrol more.
        """
        runs = []
        for spell in self.at_risk:
            if (fewer := self._enough.get(spell, 1)) > _FEWER * share:
                fewer = share if self._is_plain(spell) else _FEWER * share
            runs.append((spell, days := self._days(fewer, spell)))
            if self.strategy.only_guards and worst_of(day.worst for day in days).stress <= 0:
                self._enough[spell] = fewer
        return self._by_day(runs)

    def _by_day(
        self, runs: Iterable[tuple[range, list[Day]]], enough: float = np.inf
    ) -> list[Worst]:
        pairs = zip(self.trial.uncontrolled, self._affected, strict=True)
        found = [Worst() if affected else worst for worst, affected in pairs]
        for spell, days in runs:
            for number, day in zip(spell, days, strict=True):
                found[number] = worst_of(
                    [found[number], day.worst] if self._affected[number] else [day.worst]
                )
            if worst_of(found).stress > enough:
                break
        return found

    def verdict(self, share: Share, confirmed: int = -1) -> Worst:
        """The season's worst, on the same side of the limit as a plain run's.

        The plain run goes on to the last day that is in doubt, and at least to the day `confirmed`.
        """
        if share == 0 or not self._affected.any():
            return self.guess(0)
        if share not in self._verdicts:
            worst = self._verdicts[share] = self._settled(share, confirmed)
            if worst.stress > 0:
                self.suspect(self.trial.day_of(worst.step))
        return self._verdicts[share]

    def _settled(self, share: Share, confirmed: int) -> Worst:
        if self._always_plain:
            return worst_of(self._estimate(share, self.at_risk))
        doubt = self._doubt(share)
        if (worst := self.guess(share)).stress > doubt:
            return worst
        if self.strategy.grid_aware and share:
            # The guard holds a limit at its very edge. It has room if fewer homes can do the same.
            found, edges = self._with_fewer(share), np.where(self._affected, 0, -doubt)
        else:
            found, edges = self._estimate(share, self.at_risk, doubt), np.array(-doubt)
            if (worst := worst_of(found)).stress > doubt:
                return worst
        in_doubt = np.flatnonzero([worst.stress for worst in found] > edges)
        days = range(int(self._affected.argmax()), in_doubt.max(initial=confirmed) + 1)
        if days:
            found[days.start : days.stop] = (day.worst for day in self._days(share, days, True))
        return worst_of(found)

    def burden(self, share: Share) -> tuple[float, float, float]:
        """On the affected days: an enrolled home's discomfort in K·h, the share who override, and
        the share of their hot water that comes too cold.
        """
        runs = {days: self._days(share, days) for days in self._spells_of(self._affected)}
        pairs = (pair for spell, run in runs.items() for pair in zip(spell, run, strict=True))
        days = [day for number, day in pairs if self._affected[number]]
        overrode = np.any([run[-1].overrode for run in runs.values()], axis=0)
        drawn_kwh, cold_kwh = sum((day.water_kwh for day in days), np.zeros(2))
        return (
            sum(day.discomfort_kh for day in days),
            float(overrode.mean()) if overrode.size else np.nan,
            cold_kwh / drawn_kwh if drawn_kwh else np.nan,
        )

    def loading_pct(self, share: float, plain: bool) -> list[float]:
        """The watched loading on the trial's worst day, by a `plain` run or else by its spell."""
        day, first = self.trial.worst_day, int(self._affected.argmax())
        if not share or not self._affected[: day + 1].any():
            self.trial.solve_day(day)
            return self.trial.flows.loading_pct[self.trial.steps_of(day)].tolist()
        if self._always_plain:
            first, plain = 0, True
        if plain:
            return self._days(share, range(first, day + 1), True)[-1].loading_pct
        first = next((days.start for days in self.at_risk if day in days), day)
        return self._run(share, range(first, day + 1), False, day)[-1].loading_pct

    def _days(self, share: Share, days: range, plain: bool = False) -> list[Day]:
        """The result of each of these days, from a run that begins with the first."""
        plain |= self._is_plain(days)
        if len(self._runs.get(key := (share, days.start, plain), ())) < len(days):
            self._runs[key] = self._run(share, days, plain, self.trial.worst_day if plain else -1)
        return self._runs[key][: len(days)]

    def _is_plain(self, days: range) -> bool:
        """A spell that begins with the first event is plain, unless it borrows the effects."""
        first = days.start == int(self._affected.argmax())
        return self._always_plain or (first and not self._borrows_effects)

    @property
    def _borrows_effects(self) -> bool:
        """Whether spells take the outlets' effects on the limits from one that found them."""
        return self.strategy.grid_aware and self.trial.has_many_outlets

    @property
    def _is_linearised(self) -> bool:
        """Whether the guard of a spell goes by the trial's `linearised` feeder."""
        return self.strategy.grid_aware and self.trial.suits_a_line

    def _run(self, share: Share, days: range, plain: bool, plotted: int) -> list[Day]:
        """The day `plotted` gets a power flow at every step."""
        if not (self.trial.memory or self.strategy.reads_flows):
            try:
                return self._simulate(share, days, plain, plotted, screened=True)
            except _ScreenMissedError:
                pass
        return self._simulate(share, days, plain, plotted, screened=False)

    def _simulate(
        self, share: Share, days: range, plain: bool, plotted: int, screened: bool
    ) -> list[Day]:
        trial = self.trial
        # The guard finds the state of the feeder's controls from the day before.
        looks = self.strategy.sees_feeder or self.strategy.grid_aware
        first = max(days.start - bool(trial.memory and looks), 0)
        study = self._enrolling(share, run := range(first, days.stop))
        fleet, feeder = self._start(study, run, plain, screened), trial.feeder_at(study, first)
        found = []
        for day in run:
            worst, felt, loading_pct = [], [], []
            for readings in fleet.run(trial.day_starts[day + 1]):
                step, p_mw = fleet.done - 1, fleet.bus_p_mw()
                felt.append([*map(_FELT, readings)])
                likely, most = trial.bounds(step, p_mw) if screened else (np.nan, np.inf)
                if most < -NEAR and day != plotted:
                    worst.append(Worst(likely, step))
                    if plain:
                        feeder.skip(step, p_mw)
                    continue
                flow = feeder.solve(step, p_mw)
                fleet.hear(flow)
                worst.append(Worst.of(study, step, flow))
                loading_pct.append(float(study.limits.watched_loading_pct(flow)))
                if missed(worst[-1].stress, most):
                    raise _ScreenMissedError
            totals = np.sum(felt, axis=0) * study.step_s / 3600
            discomfort_kh = float(mean_of_known(totals[:, 0], study.comfort_weights))
            water_kwh = np.nansum(totals[study.enrolled > 0, 1:], axis=0)
            enrolled = (e.homes.overrode for e in fleet.ensembles if e.setup.enrolled)
            overrode = np.concatenate([np.zeros(0, bool), *enrolled])
            found.append(Day(worst_of(worst), discomfort_kh, overrode, water_kwh, loading_pct))
        return found[days.start - first :]

    def _start(self, study: Study, days: range, plain: bool, screened: bool) -> Dispatcher:
        """The fleet under the policy, as these days begin."""
        trial = self.trial
        shortcuts = Shortcuts(
            trial.view_engines,
            (lambda step, p_mw: trial.bounds(step, p_mw)[1] < -NEAR) if screened else None,
            self.effects if self._borrows_effects and not plain else None,
            trial.linearised().stress if self._is_linearised and not plain else None,
        )
        forecast = partial(trial.forecast, self._timed_steps(days))
        fleets = on_feeder(study, study.setups, self.strategy, forecast)
        view = partial(StressedFeeder, study, shortcuts=shortcuts)
        fleet = replace(fleets, feeder=view).unreported().start()
        fleet.recording, step = trial.season, int(trial.day_starts[days.start])
        fleet.resume(step, trial.season.states_at(step))
        return fleet

    def _timed_steps(self, days: range) -> Array:
        """Flags the steps whose forecast loading times an event that can reach into these days.

        A grid-aware plan may look further ahead, so it gets those of all events.
        """
        study, numbers = self.trial.study, np.arange(len(self.event_days))
        near = (days.start - 1 <= numbers) & (numbers <= days.stop) | self.strategy.grid_aware
        timed = self.event_days & near & self.strategy.timed_to_peak
        flags = timed.repeat(np.diff(self.trial.day_starts))
        delay = int(np.ceil((self.strategy.stagger_s or 0) / study.step_s)) + 1
        return np.convolve(flags, np.ones(delay + 1))[: study.steps] > 0

    def _enrolling(self, share: Share, days: range) -> Study:
        """The study with this `share` enrolled, in each ensemble that enrols any homes."""
        study = self.trial.study
        members = [member.enrolling(share) for member in study.members]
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
        control = self.strategy.control
        first, last = self.trial.day_starts[[days.start, days.stop]].tolist()
        ahead_s = max(3600 * (control.replan_hours + control.lookahead_hours), FORESIGHT_S)
        until = int(min(last + np.ceil(ahead_s / study.step_s), study.steps))
        spool = Spool(study.step_s, study.outlets_in_use(metered), first)
        setups, states = study.setups, self.trial.season.states_at(first)
        fleet = start_uncontrolled([setups[e].parts()[0] for e in metered], study.step_s, until)
        fleet.resume(first, [states[e] for e in metered])
        for _ in fleet.run(until):
            spool.append(np.concatenate(fleet.enrolled_bus_p_mw()))
        return spool
