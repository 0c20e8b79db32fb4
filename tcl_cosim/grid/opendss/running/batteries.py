"""Keeps a circuit's batteries within their charge, and remembers their state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..circuit import Circuit

_LEAST_PCT = 1e-9  # OpenDSS takes 0 for no limit
_MARGIN = 1e-8  # so that rounding leaves a battery on the safe side
_ROUNDING = 1e-14  # or OpenDSS may find a little left in an empty one
_AT_ITS_END = 0.02  # of what it had left: a power that goes with the voltage is not met exactly
_FOR_EVER_H = 1e12


class BatteryState(NamedTuple):
    """Its charge, the shares of its rating that it is set to, and `state` by OpenDSS's name."""

    kwh: float
    discharge_pct: float
    charge_pct: float
    state: str


def true_reserves_pct(circuit: Circuit) -> tuple[float, ...]:
    """Where each battery stops, found by running it down.

    A StorageController changes the `%Reserve` that a battery shows. OpenDSS goes by the old one
    until the battery is next edited, as it is in a study.
    """
    dss, batteries = circuit.dss, circuit.elements("Storage")
    if not circuit.elements("StorageController"):
        return tuple(own.pctReserve for own in batteries)
    unedited = dss.to_dss_python().ActiveCircuit.Storages
    for own in batteries:
        unedited.Name, unedited.puSOC, unedited.State = own.Name, 1, 1
    dss.YMatrix.LoadsNeedUpdating = True
    dss.Solution.SolveNoControl()
    dss.Solution.IntervalHrs = _FOR_EVER_H
    dss.Solution.Cleanup()
    return tuple(
        round(own.pctStored, 9) if own.pctStored < 100 else own.pctReserve for own in batteries
    )


class Batteries:
    """OpenDSS keeps a battery's power to the end of the step in which it empties or fills.

    Here its inverter is limited, for that step, to the mean power that its charge allows.
    """

    def __init__(self, circuit: Circuit, reserves_pct: Sequence[float]) -> None:
        self._dss, self.elements = circuit.dss, circuit.elements("Storage")
        for own, reserve_pct in zip(self.elements, reserves_pct, strict=True):
            if own.pctReserve != reserve_pct:
                own.pctReserve = reserve_pct
        self._own_limits_pct = [own.pctkWRated for own in self.elements]
        self._ends_kwh: dict[int, float] = {}  # of those that are limited

    def states(self) -> list[int]:
        """1 for each that discharges, −1 for each that charges, and else 0."""
        return [own.State for own in self.elements]

    def limit(self) -> bool:
        """Limits each that the last flow would take past empty or full. Says if there was one."""
        hours, changed = self._dss.Solution.IntervalHrs, False
        for k, own in enumerate(self.elements):
            if not own.State:
                continue
            now = dict(zip(own.VariableNames(), own.VariableValues(), strict=True))
            drawn_kw = now["kWIn"] - now["kWOut"]
            gain_kwh = hours * (drawn_kw - now["kWTotalLosses"])
            end_kwh = own.kWhRated * (1 if gain_kwh > 0 else own.pctReserve / 100 - _ROUNDING)
            if not (drawn_kw and gain_kwh) or (share := (end_kwh - now["kWh"]) / gain_kwh) >= 1:
                continue
            mean_kw = share * drawn_kw + (1 - share) * now["kWIdlingLosses"]
            pct = 100 * abs(own.kW) / own.kWRated * mean_kw / drawn_kw * (1 - _MARGIN)
            if (pct := max(pct, _LEAST_PCT)) < own.pctkWRated * (1 - _MARGIN):
                own.pctkWRated, self._ends_kwh[k], changed = pct, end_kwh, True
        return changed

    def lift_limits(self) -> None:
        for k in self._ends_kwh:
            self.elements[k].pctkWRated = self._own_limits_pct[k]
        self._ends_kwh.clear()

    def end_step(self) -> list[BatteryState]:
        """Charges them as in the last flow, and lets inverter controls remember that flow."""
        before_kwh = {k: self.elements[k].kWhStored for k in self._ends_kwh}
        self._dss.Solution.Cleanup()
        for k, end_kwh in self._ends_kwh.items():
            own = self.elements[k]
            if abs(own.kWhStored - end_kwh) <= _AT_ITS_END * abs(before_kwh[k] - end_kwh):
                self._edit(own, f"kwhstored={max(end_kwh, 0)} state=idling")
        self.lift_limits()
        return [
            BatteryState(own.kWhStored, own.pctDischarge, own.pctCharge, own.State_str)
            for own in self.elements
        ]

    def restore(self, states: Sequence[BatteryState]) -> None:
        for own, was in zip(self.elements, states, strict=True):
            self._edit(
                own,
                f"kwhstored={was.kwh} %discharge={was.discharge_pct} %charge={was.charge_pct} "
                f"state={was.state}",
            )

    def _edit(self, battery: Any, properties: str) -> None:
        self._dss.Command(f'edit "{battery.FullName()}" {properties}')
