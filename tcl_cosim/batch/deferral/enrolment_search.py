"""For one year and one policy: the least enrolment at which enough trials keep the limits."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from ...controllers.interface import Strategy
from ..cases import Record
from ..search import least_within
from .spells import Outcome, Spells
from .trial import Trial, Worst, worst_of

_FULL, _STRIDE = 100, 10  # shares are whole per cent
Enrolment = int | None
"""Per cent, or None for the scenario's own."""


class EnrolmentSearch:
    """Up to `allowed` trials may pass a limit.

    Failing is quick to show and holding is slow. So it searches on the `_suspects`, the spells that
    have failed so far, and tries the others only where those hold.
    """

    def __init__(self, trials: list[Trial], strategy: Strategy, allowed: int) -> None:
        engine, self._allowed = trials[0].study.engine(), allowed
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

    def _holds(self, percent: Enrolment) -> bool:
        others = self._others() if percent != 0 else iter(())
        while self._deciding(percent)[1].stress <= 0:
            for trial, days in others:
                if (
                    self._worst(trial, percent, self._suspects[trial]).stress <= 0
                    and self._outcome(trial, percent, days).worst.stress > 0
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
        percent: int | None = 0
        while percent is not None and not self._holds(percent):
            percent = least_within(lambda n: self._deciding(n)[1].stress, percent, _FULL, _STRIDE)
        return percent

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


def search_year(trials: list[Trial], strategy: Strategy, allowed: int, weathers: int) -> Record:
    search = EnrolmentSearch(trials, strategy, allowed)
    least = search.least()
    enrolments: dict[str, Enrolment] = {"none": 0, "own": None, "full": _FULL}
    checks = {name: search.check(percent, weathers) for name, percent in enrolments.items()}
    return {
        "enrolled_share": None if least is None else least / _FULL,
        "least": {} if least is None else search.check(least, weathers),
        "checks": checks,
        "worst_day": search.worst_day(_FULL if least is None else least),
    }
