"""For one year and one policy: the least enrolment at which enough trials keep the limits."""

from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from ...control.interface import Strategy
from ...simulation.feeder_views.solved_feeder import KeptEffects
from ..cases import Record
from ..search import failures_allowed, least_within, margin_for_luck
from .flows import Worst
from .need import need_by_weather
from .spells import Share, Spells
from .trial import Trial

_FULL, _STRIDE = 100, 10  # shares are whole per cent
_MOST_ADDED = 1.25  # times the least share: how far the margin for luck may raise it


class EnrolmentSearch:
    """Finds the least enrolment at which no more trials pass a limit than `confidence` allows.

    One spell can show that an enrolment fails, but it takes all to show that it holds. So the
    search goes by the *suspects*: at first the worst spell of each of the worst trials, and then
    any spell that has failed. Only an enrolment at which they hold gets each trial's verdict.
    """

    def __init__(self, trials: list[Trial], strategy: Strategy, confidence: float) -> None:
        self._confidence, self._grid_aware = confidence, strategy.grid_aware
        self._allowed = failures_allowed(confidence, len(trials), "deferral")
        effects = KeptEffects()
        self._by_seed = [Spells(trial, strategy, effects) for trial in trials]
        self._worst_first = sorted(self._by_seed, key=lambda spells: -spells.guess(0).stress)
        self._plotted = self._worst_first[self._allowed]
        for spells in self._worst_first[: self._allowed + 1]:
            spells.suspect()

    def _deciding(self, share: Share) -> tuple[Spells, Worst]:
        """The worst trial beyond those that may fail, and its worst as far as that is known."""
        each = [(spells, spells.guess(share)) for spells in self._worst_first]
        return sorted(each, key=lambda pair: -pair[1].stress)[self._allowed]

    def _stress_at(self, percent: int) -> float:
        return self._deciding(percent / _FULL)[1].stress

    def _failure(self, share: Share, confirm: bool = False) -> tuple[Spells, Worst] | None:
        """The trial by which too many pass a limit, and its worst. None if the share holds.

        To `confirm`, one trial is run plainly through its worst day, however clear that is.
        """
        failed = 0
        for spells in sorted(self._worst_first, key=lambda spells: -spells.guess(share).stress):
            confirmed = spells.trial.worst_day if confirm and spells is self._plotted else -1
            failed += (worst := spells.verdict(share, confirmed)).stress > 0
            if failed > self._allowed:
                return spells, worst
        return None

    def least(self, own: Share) -> float | None:
        """The least share that holds, with a margin for lucky seeds, or None if none does."""
        if not self._failure(0):
            return 0.0
        failing = 0
        while found := least_within(self._stress_at, failing, _FULL, _STRIDE):
            peers = self._peers(found)
            for spells in peers:
                spells.suspect()
            if self._stress_at(found) <= 0:
                for percent in (self._with_margin(found, peers), found):
                    if not self._failure(percent / _FULL, confirm=True):
                        return percent / _FULL
            failing = found
        return next((s for s in (own, 1.0) if s and not self._failure(s, confirm=True)), None)

    def _peers(self, percent: int) -> list[Spells]:
        """The trials that have the weather of the deciding one."""
        weather = self._deciding(percent / _FULL)[0].trial.weather
        return [spells for spells in self._by_seed if spells.trial.weather == weather]

    def _with_margin(self, percent: int, peers: list[Spells]) -> int:
        """`percent`, raised to allow for seeds that were mild, by the scatter among the `peers`.

        That is their scatter under control: with none, a metered load is the same in every trial.
        The guard holds them all at the limit, so theirs shows only with too few homes.
        """
        fewer = int(percent / _MOST_ADDED)
        if len(peers) < 2:
            return percent
        shown_at = (fewer if self._grid_aware else percent) / _FULL
        each = [spells.guess(shown_at).stress for spells in peers]
        stress, fall = self._stress_at(percent), self._stress_at(fewer) - self._stress_at(percent)
        if not (np.isfinite([*each, fall]).all() and fall > 0):
            return percent
        deviations = margin_for_luck(self._confidence, len(self._by_seed), self._allowed)
        lacking = max(stress + deviations * np.std(each, ddof=1), 0)
        added = ceil(lacking / fall * (percent - fewer))
        return min(percent + added, ceil(_MOST_ADDED * percent) + 1, _FULL)

    def check(self, share: Share) -> Record:
        """Whether this enrolment holds, with its burden on the homes, or else the limit passed."""
        if failure := self._failure(share):
            return {"holds": False, **failure[0].trial.describe(failure[1])}
        return {"holds": True, **self._burden(share)}

    def _burden(self, share: Share) -> dict[str, float]:
        """The mean events of all trials, and the mean comfort of one trial of each weather year."""
        if share == 0:
            return {"events": 0.0}
        one_each = {spells.trial.weather: spells for spells in reversed(self._by_seed)}
        burdens = [spells.burden(share) for spells in one_each.values()]
        discomfort_kh, overrode, too_cold = np.mean(burdens, axis=0)
        modelled = any(member.keys.override_rate for member in self._plotted.trial.study.members)
        return {
            "events": float(np.mean([spells.event_days.sum() for spells in self._by_seed])),
            "discomfort_kh": discomfort_kh,
            "overrides_pct": 100 * overrode if modelled else np.nan,
            "cold_draw_pct": 100 * too_cold,
        }

    def worst_day(self, least: float | None) -> dict[str, Any]:
        """The watched loading with and without control, on the deciding trial's worst day.

        That trial and that day are chosen with no control. With no `least` share, all homes enrol.
        """
        trial, share = self._plotted.trial, 1.0 if least is None else least
        steps = trial.steps_of(trial.worst_day)
        times = trial.study.clock.times(steps * trial.study.step_s)
        return {
            "time": [time.isoformat() for time in times],
            "enrolled_share": share,
            "weather": trial.label,
            "loading_pct": self._plotted.loading_pct(share, least is not None),
            "uncontrolled_pct": self._plotted.loading_pct(0, True),
        }


def search_year(trials: list[Trial], strategy: Strategy, confidence: float) -> Record:
    """The record of one year and policy."""
    search = EnrolmentSearch(trials, strategy, confidence)
    study = trials[0].study
    shares = {member.keys.enrolled_share for member in study.members} - {0}
    own = shares.pop() if len(shares) == 1 else None
    least, found = search.least(own), {}
    if least is not None:
        homes = replace(study, members=[m.enrolling(least) for m in study.members]).homes_enrolled
        found = {"enrolled_share": least, "enrolled_homes": homes} | search.check(least)
    enrolments = {"none": 0.0, "own": own, "full": 1.0}
    return {
        "least": found,
        "checks": {name: search.check(share) for name, share in enrolments.items()},
        "worst_day": search.worst_day(least),
        "need": need_by_weather([t.need for t in trials], [t.weather for t in trials]),
    }
