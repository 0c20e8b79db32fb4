"""What the heat in the houses at the end of a run will cost, once the run is over.

Control starts from uncontrolled houses, and mostly leaves them warmer, or in heating colder. A run
gains that heat once, and days that follow one another do not. So a saving must not count it.
"""

import numpy as np

from ...common.arrays import Array, percent
from ...fleet.devices.conditions import Conditions
from ...fleet.devices.device import power_share
from ...fleet.devices.fleet import Fleet
from ...fleet.ensembles.ensemble import Ensemble
from ..interface import Commander

_HOUR_S = 3600
_DAYS = 2  # after which a house has forgotten how the run left it
_SAMPLE_UNITS = 20_000


def saving_pct(bills: Array, usual: Array) -> float:
    """The saving against the `usual` bills, with no control, in per cent of the run's usual bill.

    Both arrays have the bill of a run, and that of its `next_days`.
    """
    return percent(float(np.nansum(usual - bills)), usual[0])


def next_days(ensemble: Ensemble, programme: Commander) -> Array:
    """The energy in MWh and the bill of two more days with no control, from the end of the run.

    Their difference between two runs is the worth of the heat that one has left in the houses.
    Both are NaN for the aggregate model, which stores no heat, and for a device with no model.

    If the `programme` still moves the setpoints, the heat is worth what it costs under that
    programme, beyond that of houses that had had no control.
    """
    if ensemble.setup.device.model != "thermal" or not ensemble.setup.device.plannable:
        return np.full(2, np.nan)
    day, price = ensemble.inputs.day_after(ensemble.end_s, _HOUR_S)
    homes, usual_c = _IdealHomes(ensemble.simulated.fleet, day), np.zeros((24, 2))
    mwh, settled_c = homes.run(homes.now_c, usual_c, homes.on_backup)
    if ensemble.controlled and _eased_c(ensemble, programme, 1).any():
        eased_c = _eased_c(ensemble, programme, 24)
        mwh = homes.run(homes.now_c, eased_c, homes.on_backup)[0]
        mwh += homes.run(settled_c, usual_c)[0] - homes.run(settled_c, eased_c)[0]
    return np.array([mwh.sum(), price @ mwh])


def _eased_c(ensemble: Ensemble, programme: Commander, hours: int) -> Array:
    """`(hours, sides)`: how far the programme eases each side's setpoint, at each coming hour."""
    houses, inputs = ensemble.setup.device, ensemble.inputs
    signs = np.array([-1, 1] if houses.auto else [houses.sign])
    intervals = ensemble.interval + np.arange(hours) * _HOUR_S // inputs.interval_s
    now = inputs.now(ensemble.interval)
    commands = (programme.act(now._replace(interval=int(k))) for k in intervals)
    eased_c = [signs * (c.setpoint_offset_c or 0.0) + (c.widen_c or 0.0) for c in commands]
    return np.array(eased_c)


class _IdealHomes:
    """A fleet's houses under thermostats that never cycle, so that their energy has no noise.

    In each hour of the `day`, a compressor moves just the heat that brings the air to its setpoint,
    as far as it can. Backup heat keeps the air from falling below the middle of its own band.
    """

    def __init__(self, fleet: Fleet, day: Conditions) -> None:
        some = slice(None, None, len(fleet.stage) // _SAMPLE_UNITS + 1)
        self._houses, self._day = fleet.device, fleet.setpoints.of_homes(day, some)
        self._half_c = fleet.device.half_gap_c + self._day.next_widen_c
        self._start_half_c = fleet.device.half_gap_c + fleet.widen_c[some]
        self._kw, self._size = fleet.rated_kw[some], fleet.size[some]
        self._mwh_per_kwh = len(fleet.stage) / len(self._kw) / 1000
        self._model = fleet.linear_model()
        self._response = self._model.response_over(1.0, lambda values: values[some])
        # By hour, for the compressor and any backup heat, by side, and for all homes or each.
        output = self._model.output(self._day, lambda values: values[some])
        self._heat, self._power = np.moveaxis(np.diff(output, axis=-2), 2, -1)
        self._running = [np.argwhere(gives).tolist() for gives in self._heat.any(axis=-1)]
        self._idle_c = self._model.idle_c(self._response, self._day.each(lambda v: v[:, None]))
        self.now_c, self.on_backup = fleet.nodes_c[:, some], fleet.stage[some] == 2

    def run(
        self, nodes_c: Array, eased_c: Array, on_backup: Array | bool = False
    ) -> tuple[Array, Array]:
        """The MWh at each hour of the day, summed over its repeats, and the last `nodes_c`."""
        houses, response, nodes_c, kwh = self._houses, self._response, nodes_c.copy(), np.zeros(24)
        if houses.backup_kw and self._heat[0, 1, 0].any() and not houses.backup_delay_s:
            kwh[0] = self._burst_kwh(nodes_c, eased_c[0, 0], on_backup)
        for hour in list(range(24)) * _DAYS:
            nodes_c = self._idle_c[hour] + np.einsum("iju,ju->iu", response.kept, nodes_c)
            for backup, side in self._running[hour]:
                heat, sign = self._heat[hour, backup, side], 2 * side - 1 if houses.auto else 1
                need_c = sign * nodes_c[0] - self._half_c[hour] - eased_c[hour, side]
                most_c = np.maximum(sign * heat * response.per_rating[0], 1e-12)
                share = ((need_c - backup * houses.backup_middle_c) / most_c).clip(0.0, 1.0)
                nodes_c -= heat * share * response.per_rating
                drawn = power_share(houses, share) if houses.variable and not backup else share
                kwh[hour] += self._power[hour, backup, side] * drawn @ self._kw
        return kwh * self._mwh_per_kwh, nodes_c

    def _burst_kwh(self, nodes_c: Array, eased_c: float, on_backup: Array | bool) -> float:
        """Warm the air by backup heat where that is called at once, as it takes only minutes."""
        houses, sign = self._houses, -1 if self._houses.auto else 1
        cold_c = sign * nodes_c[0] - self._start_half_c - eased_c
        called = on_backup | (cold_c > houses.backup_on_c)
        lift_c = called * np.maximum(cold_c - houses.backup_off_c, 0)
        nodes_c[0] -= sign * lift_c
        return self._model.capacitance_kwh_per_c * lift_c @ self._size / houses.backup_efficiency
