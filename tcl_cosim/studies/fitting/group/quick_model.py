"""Many candidates' homes at once, with units that modulate in place of cycling.

Their power has no noise, and changes smoothly with every key, so that least squares finds its way.
The homes, their setpoints and their physics are those of the ordinary simulation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....common.arrays import Array
from ....common.clock import DAY_S
from ....common.randomness import Streams
from ....common.signals import edges
from ....fleet.devices.device import power_share
from ....inputs.scenario.keys import HouseEnsemble
from .record import HOUR_S, GroupRecord

_HOMES = 120  # so many are spread evenly over the setpoints and the setbacks
_STEP_S = 900.0
_DAY = round(DAY_S / _STEP_S)  # in steps, and also the warm-up


@dataclass(frozen=True)
class QuickModel:
    """The homes over a `record`, of which an `enrolled_share` took part in the `policy`."""

    record: GroupRecord
    policy: Any
    enrolled_share: float

    @cached_property
    def _grid(self) -> tuple[float, float, int]:
        return -DAY_S, _STEP_S, _DAY + round(len(self.record.kw) * HOUR_S / _STEP_S)

    @cached_property
    def _middles_s(self) -> Array:
        return edges(*self._grid)[:-1] + _STEP_S / 2

    @cached_property
    def _weather(self) -> Array:
        """`(steps, 3)`: the outdoor temperature, the sun in kW/m², and 1."""
        t_amb_c = self.record.weather.sample(_STEP_S / 2 - DAY_S, *self._grid[1:])
        return np.c_[t_amb_c, self.record.sun.sample(*self._grid) / 1000, np.ones(len(t_amb_c))]

    @cached_property
    def _slot(self) -> Array:
        return (self.record.clock.wall_s(self._middles_s) % DAY_S // _STEP_S).astype(int)

    @cached_property
    def _timing(self) -> tuple[Array, Array, Array]:
        """For each step: if it is in an event, if it prepares one, and the time since the last."""
        starts_s, ends_s = np.vstack([[-np.inf] * 2, self.record.events_s, [np.inf] * 2]).T
        last = starts_s.searchsorted(self._middles_s, "right") - 1
        since_s, until_s = self._middles_s - ends_s[last], starts_s[last + 1] - self._middles_s
        lead_s = HOUR_S * getattr(self.policy, "precool_hours", 0)
        return since_s < 0, (since_s >= 0) & (until_s < lead_s), since_s.clip(0)

    def _eased_c(self, homes: HouseEnsemble) -> Array:
        """By step, how far the homes that respond ease their setpoints."""
        during, before, since_s = self._timing
        eased_c = getattr(self.policy, "offset_c", 0) * homes.offset_factor
        prepared_c = getattr(self.policy, "precool_c", 0) * homes.precool_factor
        after_c = eased_c * homes.still_eased(since_s)
        return np.select([during, before], [eased_c, -prepared_c], after_c)

    def kw(self, candidates: Sequence[HouseEnsemble]) -> Array:
        """`(candidates, hours)`: the mean unit's power."""
        homes, t_amb_c = _Homes(candidates), self._weather[:, 0]
        # Two cohorts: the homes that respond, and those that do not.
        responds = np.array([1.0, 0.0][-1 - bool(len(self.record.events_s)) :])[:, None, None]
        eased_c = np.transpose([*map(self._eased_c, candidates)])[:, None, :, None] * responds
        locked = (1 - getattr(self.policy, "duty", 1)) * self._timing[0]
        most = 1 - locked[:, None, None, None] * responds
        outputs = np.array([np.diff(each.output(t_amb_c)[..., 0]) for each in candidates])
        inputs = self._weather, eased_c, most, *outputs.transpose(1, 2, 3, 0)
        inputs = tuple(values.astype(np.float32) for values in inputs)
        days = (slice(first, first + _DAY) for first in range(0, len(t_amb_c), _DAY))
        kw = np.concatenate([homes.run(self._slot[d], *(v[d] for v in inputs)) for d in days])

        share = self.enrolled_share * np.array([1 - each.offline_share for each in candidates])
        kw = share * kw[_DAY:, 0] + (1 - share) * kw[_DAY:, -1]
        return kw.T.reshape(len(candidates), len(self.record.kw), -1).mean(axis=2)


class _Homes:
    """The state and the constants of each candidate's homes, which are the arrays' last two axes.

    Temperatures are counted from the keys' setpoint, on the side that calls for the unit.
    """

    def __init__(self, candidates: Sequence[HouseEnsemble]) -> None:
        self._keys = candidates[0]
        each = zip(*map(self._constants, candidates), strict=True)
        constants = [np.stack(values, axis=-2).astype(np.float32) for values in each]
        self._kept, self._drives, self._per_rating, self._own_c, self._rated_kw, band_c = constants
        self._band_c, self._nodes_c = band_c, np.array([self._own_c[0]] * 2)[:, None]

    @staticmethod
    def _constants(keys: HouseEnsemble) -> tuple[Array, ...]:
        fleet = keys.fleet(_HOMES, Streams(1, "homes"))
        step = fleet.response_over(_STEP_S / HOUR_S, lambda values: values)
        steady = keys.gain_kw * step.per_gain_kw - keys.middle_c * step.per_degree
        drives = keys.sign * np.array(
            [step.per_degree, keys.solar_aperture_m2 * step.per_sun_kw, steady]
        )
        minutes = (np.arange(_DAY) + 0.5) * _STEP_S / 60
        own_c = keys.sign * np.array([fleet.setpoints.at(minute)[0] for minute in minutes])
        # A thermostat's mean temperature rises with its duty, over about half its deadband.
        band_c = np.full(_HOMES, keys.deadband_c)
        return step.kept, drives, step.per_rating, own_c, fleet.rated_kw, band_c

    def run(
        self, slot: Array, weather: Array, eased_c: Array, most: Array, heat: Array, power: Array
    ) -> Array:
        """`(steps, cohorts, candidates)`: the mean kW over some steps.

        `heat` and `power` are `(steps, stages, candidates)`: what the compressor, and then any
        backup heat, adds for each kW of rating. `most` is the share of the time that they may run.
        """
        idle_c = np.tensordot(weather, self._drives, 1)[:, :, None]
        moved_c = heat[:, :, None, None, :, None] * self._per_rating[:, None]
        per_c = 1 / (self._band_c + moved_c[:, :, 0])
        starts_c = self._own_c[slot, None] + eased_c - self._band_c / 2
        kept, nodes_c = self._kept[:, :, None], self._nodes_c
        stages = np.flatnonzero(heat.any(axis=(0, 2))).tolist()
        duty = np.zeros((heat.shape[1], *starts_c.shape), dtype=np.float32)
        later_c = 0.0, self._keys.backup_middle_c
        nodes_c = nodes_c + 0 * starts_c[0]
        for k in range(len(slot)):
            nodes_c = kept[:, 0] * nodes_c[0] + kept[:, 1] * nodes_c[1] + idle_c[k]
            for stage in stages:
                wanted = (nodes_c[0] - starts_c[k] - later_c[stage]) * per_c[k, stage]
                np.minimum(np.maximum(wanted, 0), most[k], out=duty[stage, k])
                nodes_c -= duty[stage, k] * moved_c[k, stage]
        self._nodes_c = nodes_c
        if self._keys.variable:
            duty[0] = power_share(self._keys, duty[0])
        return np.einsum("stcp,tsp->tcp", np.vecdot(duty, self._rated_kw) / _HOMES, power)
