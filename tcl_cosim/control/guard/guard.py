"""Checks each decision against the feeder's limits, and cuts the least needed power."""

from collections.abc import Mapping, Sequence
from functools import reduce
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ...common.arrays import Array
from ...fleet.delivery.homes import Decision
from ...fleet.delivery.needs import EVERY_UNIT, Cuts
from ...fleet.ensembles.ensemble import Ensemble
from ..limits import NEGLIGIBLE_STRESS, FeederStress
from .allowance import allowances

FORESIGHT_S = 24 * 3600.0
_LOOK_AGAIN_S = 6 * 3600.0, 3 * 3600.0, 3600.0  # sooner if limits give way or are uncertain
_RECOVERY_S = 3 * 3600.0
_ROUNDS = 6
_LEAST_EFFECT = 0.1  # of the greatest on a limit. A unit with less is not cut for it
_PER_EFFECT_C = 0.5  # a unit with 1/e of the effect must be needed this much less
# A home gives up comfort only for a direct effect. The allowance goes by the fleet's total, and
# cannot foresee what deep cuts would lead to on other phases, or for an imbalance between them.
_DIRECT_EFFECT, _SLIGHT_NEED_C = 0.25, 0.5
_FLOWS_AN_INTERVAL = 50  # that may be spent on finding the outlets' effects again


class _Offer(NamedTuple):
    """All ensembles' `Cuts`, each at one of so many `outlets`.

    The ensembles' outlets come in turn, and then one more for each, which stands for all its units.
    """

    outlet: Array
    p_mw: Array
    need_c: Array
    overdue: Array
    outlets: int

    def by_outlet(self, cuts: Array) -> Array:
        """The MW that these cuts take."""
        return np.bincount(self.outlet[cuts], self.p_mw[cuts], self.outlets)


class Guard:
    """Cuts the ensembles' power where it would take the feeder past a limit.

    Their controller perhaps `prepares` the homes. Power that the guard cannot see may pass a limit
    with the given `chance`.

    Attributes:
        unmet: The steps in which it left a limit passed, each with its cause: `other_load`,
            `spread` or `cannot_rest`.
        cut_s: When it last made a cut.
        most_mw: `(steps, ensembles)`: the most that a limit may ask for, by its last look ahead.
        gives_way: Whether that look found any limit that cannot be held.
    """

    def __init__(
        self, ensembles: Sequence[Ensemble], feeder: FeederStress, prepares: bool, chance: float
    ) -> None:
        self._deviations = -ndtri(chance)
        self._ensembles, self._feeder, self._prepares = ensembles, feeder, prepares
        self._step_s, self.cut_s = ensembles[0].step_s, -np.inf
        self._recent_steps = ceil(_RECOVERY_S / self._step_s)
        self.unmet: dict[int, str] = {}
        self._allowed: dict[int, tuple[Array, Array]] = {}
        self.most_mw, self.gives_way = np.zeros((0, len(ensembles))), False
        self._look_again_s, self._effects_age = -np.inf, 0
        self._effects = sparse.csr_array((feeder.limit_count, 0))
        self._of_imbalance = np.zeros(feeder.limit_count, dtype=bool)
        self._first_outlets = np.cumsum([0, *feeder.outlet_counts])

    def look_ahead(self, start_s: float, span_s: float = 0.0) -> None:
        """From the start of a step, find how far the limits must give way."""
        steps = ceil(max(span_s, FORESIGHT_S) / self._step_s)
        found, self.most_mw = allowances(
            self._ensembles, self._feeder, start_s, steps, self._prepares
        )
        first = round(start_s / self._step_s)
        recent = {
            k: allowed
            for k, allowed in self._allowed.items()
            if first - self._recent_steps <= k < first
        }
        self._allowed = recent | dict(enumerate(found, first))
        self.gives_way = any(len(rows) for rows, _ in found)
        self._look_again_s = start_s + _LOOK_AGAIN_S[self._feeder.uncertain + self.gives_way]

    def allowance(self, step: int) -> Array:
        """The stress that each limit may have in this step."""
        allowed = np.zeros(self._feeder.limit_count)
        if step in self._allowed:
            rows, stress = self._allowed[step]
            allowed[rows] = stress
        return allowed

    def _recent_allowance(self, step: int) -> Array:
        """The highest of the last hours. It holds while homes are still at their comfort limit."""
        return reduce(np.maximum, map(self.allowance, range(step - self._recent_steps, step + 1)))

    def would_cut(self, start_s: float, p_mw: Array) -> Array:
        """For each step of `p_mw` `(steps, ensembles)`, whether it is forecast to be too much."""
        pairs = zip(self._feeder.tangents(start_s, p_mw), p_mw, strict=True)
        return np.array([tangent.at(mw).max(initial=0) > 0 for tangent, mw in pairs])

    def begin_step(self, start_s: float) -> None:
        """Look ahead again if that is due, but only while there are cuts to make."""
        if start_s >= self._look_again_s and self.cut_s >= start_s - self._step_s:
            self.look_ahead(start_s)

    def hold(self, time_s: float, decisions: Mapping[int, Decision], drawn_mw: list[Array]) -> None:
        """Cut the `decisions` of the controlled ensembles, which go by their positions.

        `drawn_mw` has each ensemble's power at each of its outlets, with homes not enrolled.
        """
        self._effects_age += 1
        until_s = time_s + max(self._ensembles[e].inputs.interval_s for e in decisions)
        span, step = (time_s, until_s), int(time_s // self._step_s)
        stress = self._stress(span, drawn_mw)
        if stress.max() <= 0:
            return
        idle_mw = [
            p_mw - decisions[e].bus_p_mw() if e in decisions else p_mw
            for e, p_mw in enumerate(drawn_mw)
        ]
        idle, allowed = self._stress(span, idle_mw, control=False), self.allowance(step)
        if (idle < stress - NEGLIGIBLE_STRESS)[stress > 0].any():
            self.cut_s = time_s
            cuts = {e: decision.cuts() for e, decision in decisions.items()}
            if (offer := self._offer(cuts)).overdue.any():
                allowed = self._recent_allowance(step)
            chosen, stress = self._cut(span, drawn_mw, offer, stress, idle, allowed)
            ends = np.cumsum([len(offered.unit) for offered in cuts.values()])
            for offered, made in zip(cuts.values(), np.split(chosen, ends), strict=False):
                offered.make(np.flatnonzero(made))
        if stress[worst := stress.argmax()] > 0:
            spread = "spread" if allowed[worst] > 0 else "cannot_rest"
            self.unmet[step] = "other_load" if idle[worst] > 0 else spread

    def _stress(self, span: tuple[float, float], p_mw: list[Array], control: bool = True) -> Array:
        """With a margin for what it cannot see."""
        return self._feeder.stress(span, p_mw, control) + self._deviations * self._feeder.scatter

    def _cut(
        self,
        span: tuple[float, float],
        drawn_mw: list[Array],
        offer: _Offer,
        stress: Array,
        idle: Array,
        allowed: Array,
    ) -> tuple[Array, Array]:
        """Which cuts to make, and the stress that they leave. A power flow checks each round."""
        chosen, left_mw = np.zeros(len(offer.p_mw), dtype=bool), drawn_mw
        counts = (stress <= 0) | (idle < stress - NEGLIGIBLE_STRESS)
        best = chosen, stress
        for _ in range(_ROUNDS):
            rows = np.flatnonzero((stress > allowed) & (idle < stress - NEGLIGIBLE_STRESS))
            if not len(rows):
                break
            before = chosen
            if np.isinf(stress[rows]).any():
                chosen = _least_needed_half(offer, chosen)
            else:
                if not np.diff(self._effects.indptr)[rows].all():
                    self._find_effects(span, left_mw)
                effects = self._effects[rows]
                excess, of_imbalance = (stress - allowed)[rows], self._of_imbalance[rows]
                chosen = _choose(offer, chosen, effects, excess, of_imbalance)
            if np.array_equal(chosen, before):
                break
            left_mw, was = self._after(drawn_mw, offer, chosen), stress
            stress = self._stress(span, left_mw)
            if (stress - allowed)[counts].max() <= (best[1] - allowed)[counts].max() + 1e-9:
                best = chosen, stress
            if np.isfinite(was[rows]).all():
                promised = effects @ offer.by_outlet(chosen & ~before)
                if (was[rows] - stress[rows] < promised / 2 - NEGLIGIBLE_STRESS).any():
                    self._find_effects(span, left_mw)
        return best

    def _find_effects(self, span: tuple[float, float], drawn_mw: list[Array]) -> None:
        """They change when a flow turns round, when the worst phase changes, or by switching."""
        if self._effects_age * _FLOWS_AN_INTERVAL < self._effects.shape[1]:
            return
        by_outlet, self._of_imbalance = self._feeder.effects(span, drawn_mw)
        ensembles = self._ensembles[: len(drawn_mw)]
        shares = sparse.block_diag(
            [sparse.coo_array(ensemble.homes.bus_share[:, None]) for ensemble in ensembles]
        )
        self._effects = sparse.csr_array(sparse.hstack([by_outlet, by_outlet @ shares]))
        self._effects_age = 0

    def _offer(self, cuts: Mapping[int, Cuts]) -> _Offer:
        first, parts = self._first_outlets, []
        for e, offered in cuts.items():
            outlet = first[e] + self._ensembles[e].homes.bus_of_unit[offered.unit]
            outlet = np.where(offered.unit == EVERY_UNIT, first[-1] + e, outlet)
            parts.append((outlet, offered.p_mw, offered.need_c, offered.overdue))
        outlet, p_mw, need_c, overdue = map(np.concatenate, zip(*parts, strict=True))
        return _Offer(outlet, p_mw, need_c, overdue, first[-1] + len(first) - 1)

    def _after(self, drawn_mw: list[Array], offer: _Offer, chosen: Array) -> list[Array]:
        *by_outlet, spread_mw = np.split(offer.by_outlet(chosen), self._first_outlets[1:])
        return [
            mw - by_outlet[e] - spread_mw[e] * self._ensembles[e].homes.bus_share
            for e, mw in enumerate(drawn_mw)
        ]


def _least_needed_half(offer: _Offer, chosen: Array) -> Array:
    """For a power flow that fails, which tells nothing of where to cut."""
    left = ~chosen & ~offer.overdue
    return chosen | (offer.need_c <= np.median(offer.need_c[left])) if left.any() else chosen


def _choose(
    offer: _Offer, chosen: Array, effects: sparse.csr_array, excess: Array, of_imbalance: Array
) -> Array:
    """Add cuts to those `chosen` until no limit has an `excess`, beginning with the worst.

    `effects` `(limits, outlets)` is the stress that one MW at each outlet adds.
    """
    chosen, useful, greatest = chosen.copy(), effects.copy(), np.zeros(len(excess))
    limit = np.arange(len(excess)).repeat(np.diff(effects.indptr))
    np.maximum.at(greatest, limit, effects.data)
    useful.data *= effects.data > _LEAST_EFFECT * greatest[limit]
    while (excess := excess * (useful @ offer.by_outlet(~chosen) > 0)).max() > 0:
        row = excess.argmax()
        entries = slice(*useful.indptr[row : row + 2])
        effect = np.bincount(useful.indices[entries], useful.data[entries], offer.outlets)
        effect = effect[offer.outlet]
        direct = (effect > _DIRECT_EFFECT * greatest[row]) & ~of_imbalance[row]
        cuts = np.flatnonzero((effect > 0) & ~chosen & (direct | (offer.need_c < _SLIGHT_NEED_C)))
        rank_c = offer.need_c[cuts] - _PER_EFFECT_C * np.log(effect[cuts] / greatest[row])
        cuts = cuts[np.lexsort((rank_c, offer.overdue[cuts]))]
        last = (effect * offer.p_mw)[cuts].cumsum().searchsorted(excess[row])
        # Overdue homes take turns: the one that would end the excess keeps its backup heat.
        cuts = cuts[: last + (last < len(cuts) and not offer.overdue[cuts[last]])]
        chosen[cuts] = True
        excess = excess - effects @ offer.by_outlet(cuts)
        excess[row] = 0
    return chosen
