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
from .spells import Outcome, Spells
from .trial import Trial, Worst, worst_of

_FULL, _STRIDE = 100, 10  # shares are whole per cent
_MOST_ADDED = 1.25
Enrolment = int | None
"""Per cent, or None for the scenario's own."""


class EnrolmentSearch:
    """As many trials may pass a limit as the `confidence` allows.

    Failing is quick to show and holding is slow. So it searches on the `_suspects`, the spells that
    have failed so far, and tries the others only where those hold.
    """

    def __init__(self, trials: list[Trial], strategy: Strategy, confidence: float) -> None:
        engine, self._confidence = trials[0].study.engine(), confidence
        self._allowed = allowed = failures_allowed(confidence, len(trials), "deferral")
        self._drawn = [Spells(trial, strategy, engine) for trial in trials]
        self._trials = sorted(self._drawn, key=lambda own: -_uncontrolled(own).stress)
        self._suspects = [own.binding[:1] * (k <= allowed) for k, own in enumerate(self._trials)]
        self._outcome = cache(self._run)

    def _run(self, trial: int, percent: Enrolment, days: range) -> Outcome:
        return self._trials[trial].run(None if percent is None else percent / _FULL, days)

    def _worst(self, trial: int, percent: Enrolment, spells: list[range]) -> Worst:
        own = self._trials[trial]
        if percent == 0:
            return _uncontrolled(own)
        found = (self._outcome(trial, percent, days).worst for days in spells)
        return worst_of([own.untouched, *found])

    def _deciding(self, percent: Enrolment) -> tuple[int, Worst]:
        """The trial that is one too many if it fails, and its worst among the suspects."""
        each = [(k, self._worst(k, percent, spells)) for k, spells in enumerate(self._suspects)]
        return sorted(each, key=lambda pair: -pair[1].stress)[self._allowed]

    def _holds(self, percent: Enrolment, margin: float = 0.0) -> bool:
        """If not, that shows among the suspects from now on."""
        others = self._others() if percent != 0 else iter(())
        while self._deciding(percent)[1].stress <= -margin:
            for trial, days in others:
                if (
                    self._worst(trial, percent, self._suspects[trial]).stress <= -margin
                    and self._outcome(trial, percent, days).worst.stress > -margin
                ):
                    self._suspects[trial].append(days)
                    break
            else:
                return True
        return False

    def _others(self) -> Iterator[tuple[int, range]]:
        """All trials' spells, those that are worst with no control first."""
        spells = [(k, days) for k, own in enumerate(self._trials) for days in own.binding]
        return iter(sorted(spells, key=lambda s: -self._trials[s[0]].uncontrolled(s[1]).stress))

    def least(self) -> int | None:
        """With the margin for the luck of the seeds, if a little more enrolment gives that."""
        if self._holds(0):
            return 0
        margin, percent = self._margin(), 0
        while (found := self._least_suspected(percent, _FULL, 0.0)) is not None:
            percent = found
            safer = self._least_suspected(
                percent, min(ceil(_MOST_ADDED * percent) + 1, _FULL), margin
            )
            if self._holds(safer or percent, margin if safer else 0.0):
                return safer or percent
        return None

    def _least_suspected(self, first: int, most: int, margin: float) -> int | None:
        def stress_at(percent: int) -> float:
            return self._deciding(percent)[1].stress + margin

        return first if stress_at(first) <= 0 else least_within(stress_at, first, most, _STRIDE)

    def _margin(self) -> float:
        """From the scatter of the worst stress with no control, within each weather year."""
        stress = pd.Series([_uncontrolled(own).stress for own in self._trials])
        by_weather = stress.groupby([own.trial.label for own in self._trials])
        free = len(stress) - by_weather.ngroups
        if not (free and np.isfinite(stress).all()):
            return 0.0
        scatter = np.sqrt(((stress - by_weather.transform("mean")) ** 2).sum() / free)
        return float(scatter * margin_for_luck(self._confidence, len(stress), self._allowed))

    def check(self, percent: Enrolment, weathers: int) -> Record:
        """Whether it holds; and then its price, or else what binds."""
        if self._holds(percent):
            return {"holds": True, **self._price(percent, weathers)}
        trial, worst = self._deciding(percent)
        return {"holds": False, **self._trials[trial].trial.describe(worst)}

    def _price(self, percent: Enrolment, weathers: int) -> dict[str, float]:
        """The events of all trials, and the comfort in one trial of each weather year."""
        if percent == 0:
            return {"events": 0.0}
        discomfort_kh, overrides_pct = [], []
        for own in self._drawn[:weathers]:
            trial = self._trials.index(own)
            outcomes = [self._outcome(trial, percent, days) for days in own.with_events]
            discomfort_kh.append(sum(outcome.discomfort_kh for outcome in outcomes))
            overrode = np.any([outcome.overrode for outcome in outcomes], axis=0)
            overrides_pct.append(100 * overrode.mean() if overrode.size else np.nan)
        return {
            "events": float(np.mean([own.event_days.sum() for own in self._trials])),
            "discomfort_kh": float(np.mean(discomfort_kh)),
            "overrides_pct": float(np.mean(overrides_pct)),
        }

    def worst_day(self, percent: int) -> dict[str, Any]:
        """The watched loading on the worst day of the trial that decides with no control."""
        own = self._trials[self._allowed]
        trial, worst = own.trial, _uncontrolled(own)
        day = int(trial.edges.searchsorted(worst.step, "right")) - 1
        first = next((days.start for days in own.binding if day in days), day)
        steps, study = np.arange(*trial.edges[day : day + 2]), trial.study
        loadings = (
            own.run(n / _FULL, range(first, day + 1), day).loading_pct for n in (percent, 0)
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
