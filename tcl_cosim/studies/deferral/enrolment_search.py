"""For one year and one policy: the least enrolment at which enough trials keep the limits."""

from collections.abc import Iterator
from functools import cache
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from ...control.interface import Strategy
from ..cases import Record
from ..search import failures_allowed, least_within, margin_for_luck
from .spells import SpellResult, Spells
from .trial import Trial, Worst, worst_of

_FULL, _STRIDE = 100, 10  # shares are whole per cent
_MOST_ADDED = 1.25  # times the least share: how far the margin for luck may raise it
Enrolment = int | None
"""The per cent of homes that are enrolled, or None for what the scenario enrols."""


class EnrolmentSearch:
    """Finds the least enrolment at which no more trials pass a limit than `confidence` allows.

    One spell can show that an enrolment fails, but it takes all to show that it holds. So the
    search runs on the *suspects*: at first the worst spell of each of the worst trials, and then
    any spell that has failed. The other spells are run only at an enrolment where the suspects
    hold.

    A trial's number is its place in `_trials`, where the worst with no control comes first.
    """

    def __init__(self, trials: list[Trial], strategy: Strategy, confidence: float) -> None:
        engine, self._confidence = trials[0].study.engine(), confidence
        self._allowed = failures_allowed(confidence, len(trials), "deferral")
        self._by_seed = [Spells(trial, strategy, engine) for trial in trials]
        self._trials = sorted(self._by_seed, key=lambda spells: -_uncontrolled(spells).stress)
        self._suspects = [
            spells.days_at_risk[: int(rank <= self._allowed)]
            for rank, spells in enumerate(self._trials)
        ]
        self._result = cache(self._run)

    def _run(self, trial: int, percent: Enrolment, days: range) -> SpellResult:
        return self._trials[trial].run(None if percent is None else percent / _FULL, days)

    def _worst(self, trial: int, percent: Enrolment) -> Worst:
        """A trial's worst, over its suspects and the days that the policy does not affect."""
        spells = self._trials[trial]
        if percent == 0:
            return _uncontrolled(spells)
        found = (self._result(trial, percent, days).worst for days in self._suspects[trial])
        return worst_of([spells.untouched, *found])

    def _deciding(self, percent: Enrolment) -> tuple[int, Worst]:
        """The worst trial beyond those that may fail, and its worst among the suspects."""
        each = [(trial, self._worst(trial, percent)) for trial in range(len(self._trials))]
        return sorted(each, key=lambda pair: -pair[1].stress)[self._allowed]

    def _holds(self, percent: Enrolment, margin: float = 0.0) -> bool:
        """Whether enough trials keep the limits by `margin`. Spells that fail become suspects."""
        untried = self._spells_at_risk() if percent != 0 else iter(())
        while self._deciding(percent)[1].stress <= -margin:
            for trial, days in untried:
                if (
                    self._worst(trial, percent).stress <= -margin
                    and self._result(trial, percent, days).worst.stress > -margin
                ):
                    self._suspects[trial].append(days)
                    break
            else:
                return True
        return False

    def _spells_at_risk(self) -> Iterator[tuple[int, range]]:
        """Each trial's spells at risk, with its number. The worst with no control come first."""
        pairs = [(k, days) for k, spells in enumerate(self._trials) for days in spells.days_at_risk]
        return iter(sorted(pairs, key=lambda s: -self._trials[s[0]].uncontrolled(s[1]).stress))

    def least(self) -> int | None:
        """The least per cent that holds, or None if none does.

        It is raised to leave a margin for lucky seeds, if a little more enrolment is enough.
        """
        if self._holds(0):
            return 0
        margin, percent = self._margin(), 0
        while (found := self._least_suspected(percent, _FULL, 0.0)) is not None:
            percent = found
            most = min(ceil(_MOST_ADDED * percent) + 1, _FULL)
            safer = self._least_suspected(percent, most, margin)
            if self._holds(safer or percent, margin if safer else 0.0):
                return safer or percent
        return None

    def _least_suspected(self, first: int, most: int, margin: float) -> int | None:
        """The least per cent from `first` to `most` at which the suspects hold by this `margin`."""

        def stress_at(percent: int) -> float:
            return self._deciding(percent)[1].stress + margin

        return first if stress_at(first) <= 0 else least_within(stress_at, first, most, _STRIDE)

    def _margin(self) -> float:
        """The stress to allow for lucky seeds, from its scatter within each weather year."""
        stress = pd.Series([_uncontrolled(spells).stress for spells in self._trials])
        by_weather = stress.groupby([spells.trial.label for spells in self._trials])
        degrees_of_freedom = len(stress) - by_weather.ngroups
        if not (degrees_of_freedom and np.isfinite(stress).all()):
            return 0.0
        scatter = np.sqrt(((stress - by_weather.transform("mean")) ** 2).sum() / degrees_of_freedom)
        return float(scatter * margin_for_luck(self._confidence, len(stress), self._allowed))

    def check(self, percent: Enrolment, weathers: int) -> Record:
        """Whether this enrolment holds, with its burden on the homes, or else the limit passed."""
        if self._holds(percent):
            return {"holds": True, **self._burden(percent, weathers)}
        trial, worst = self._deciding(percent)
        return {"holds": False, **self._trials[trial].trial.describe(worst)}

    def _burden(self, percent: Enrolment, weathers: int) -> dict[str, float]:
        """The mean events of all trials, and the mean comfort of one trial of each weather year."""
        if percent == 0:
            return {"events": 0.0}
        discomfort_kh, overrides_pct = [], []
        for spells in self._by_seed[:weathers]:
            trial = self._trials.index(spells)
            results = [self._result(trial, percent, days) for days in spells.with_events]
            discomfort_kh.append(sum(result.discomfort_kh for result in results))
            overrode = np.any([result.overrode for result in results], axis=0)
            overrides_pct.append(100 * overrode.mean() if overrode.size else np.nan)
        return {
            "events": float(np.mean([spells.event_days.sum() for spells in self._trials])),
            "discomfort_kh": float(np.mean(discomfort_kh)),
            "overrides_pct": float(np.mean(overrides_pct)),
        }

    def worst_day(self, percent: int) -> dict[str, Any]:
        """The watched loading with and without control, on the deciding trial's worst day.

        That trial and that day are chosen with no control.
        """
        spells = self._trials[self._allowed]
        trial, worst = spells.trial, _uncontrolled(spells)
        day = int(trial.day_starts.searchsorted(worst.step, "right")) - 1
        first = next((days.start for days in spells.days_at_risk if day in days), day)
        steps, study = np.arange(*trial.day_starts[day : day + 2]), trial.study
        loadings = (
            spells.run(n / _FULL, range(first, day + 1), day).loading_pct for n in (percent, 0)
        )
        times = [time.isoformat() for time in study.clock.times(steps * study.step_s)]
        columns = zip(("loading_pct", "uncontrolled_pct"), loadings, strict=True)
        found = {"time": times, "enrolled_share": percent / _FULL, "weather": trial.label}
        return found | {name: values.tolist() for name, values in columns}


def _uncontrolled(spells: Spells) -> Worst:
    return worst_of(spells.trial.uncontrolled)


def search_year(
    trials: list[Trial], strategy: Strategy, confidence: float, weathers: int
) -> Record:
    """The record of one year and policy. `weathers` is the number of weather years."""
    search = EnrolmentSearch(trials, strategy, confidence)
    least = search.least()
    enrolments: dict[str, Enrolment] = {"none": 0, "own": None, "full": _FULL}
    checks = {name: search.check(percent, weathers) for name, percent in enrolments.items()}
    return {
        "enrolled_share": None if least is None else least / _FULL,
        "least": {} if least is None else search.check(least, weathers),
        "checks": checks,
        "worst_day": search.worst_day(_FULL if least is None else least),
    }
