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
    """A battery's charge, the shares of its rating that it is set to, and OpenDSS's `state`."""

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
        return tuple(battery.pctReserve for battery in batteries)
    unedited = dss.to_dss_python().ActiveCircuit.Storages
    for battery in batteries:
        unedited.Name, unedited.puSOC, unedited.State = battery.Name, 1, 1
    dss.YMatrix.LoadsNeedUpdating = True
    dss.Solution.SolveNoControl()
    dss.Solution.IntervalHrs = _FOR_EVER_H
    dss.Solution.Cleanup()
    return tuple(
        round(battery.pctStored, 9) if battery.pctStored < 100 else battery.pctReserve
        for battery in batteries
    )


class CircuitBatteries:
    """Holds a circuit's batteries within their charge.

    OpenDSS keeps a battery's power to the end of the step in which it empties or fills. Here its
    inverter is limited, for that step, to the mean power that its charge allows.
    """

    def __init__(self, circuit: Circuit, reserves_pct: Sequence[float]) -> None:
        self._dss, self.elements = circuit.dss, circuit.elements("Storage")
        for battery, reserve_pct in zip(self.elements, reserves_pct, strict=True):
            if battery.pctReserve != reserve_pct:
                battery.pctReserve = reserve_pct
        self._usual_limits_pct = [battery.pctkWRated for battery in self.elements]
        self._ends_kwh: dict[int, float] = {}  # of those that are limited

    def states(self) -> list[int]:
        """1 for each battery that discharges, −1 for each that charges, and else 0."""
        return [battery.State for battery in self.elements]

    def limit(self) -> bool:
        """Limit each battery that the last flow would take past empty or full. True if any."""
        hours, changed = self._dss.Solution.IntervalHrs, False
        for k, battery in enumerate(self.elements):
            if not battery.State:
                continue
            now = dict(zip(battery.VariableNames(), battery.VariableValues(), strict=True))
            drawn_kw = now["kWIn"] - now["kWOut"]
            gain_kwh = hours * (drawn_kw - now["kWTotalLosses"])
            end_kwh = battery.kWhRated * (
                1 if gain_kwh > 0 else battery.pctReserve / 100 - _ROUNDING
            )
            if not (drawn_kw and gain_kwh) or (share := (end_kwh - now["kWh"]) / gain_kwh) >= 1:
                continue
            mean_kw = share * drawn_kw + (1 - share) * now["kWIdlingLosses"]
            pct = 100 * abs(battery.kW) / battery.kWRated * mean_kw / drawn_kw * (1 - _MARGIN)
            if (pct := max(pct, _LEAST_PCT)) < battery.pctkWRated * (1 - _MARGIN):
                battery.pctkWRated, self._ends_kwh[k], changed = pct, end_kwh, True
        return changed

    def lift_limits(self) -> None:
        for k in self._ends_kwh:
            self.elements[k].pctkWRated = self._usual_limits_pct[k]
        self._ends_kwh.clear()

    def end_step(self) -> list[BatteryState]:
        """Charge the batteries as in the last flow, which inverter controls then remember."""
        before_kwh = {k: self.elements[k].kWhStored for k in self._ends_kwh}
        self._dss.Solution.Cleanup()
        for k, end_kwh in self._ends_kwh.items():
            battery = self.elements[k]
            if abs(battery.kWhStored - end_kwh) <= _AT_ITS_END * abs(before_kwh[k] - end_kwh):
                self._edit(battery, f"kwhstored={max(end_kwh, 0)} state=idling")
        self.lift_limits()
        return [
            BatteryState(
                battery.kWhStored, battery.pctDischarge, battery.pctCharge, battery.State_str
            )
            for battery in self.elements
        ]

    def restore(self, states: Sequence[BatteryState]) -> None:
        for battery, state in zip(self.elements, states, strict=True):
            self._edit(
                battery,
                f"kwhstored={state.kwh} %discharge={state.discharge_pct} "
                f"%charge={state.charge_pct} state={state.state}",
            )

    def _edit(self, element: Any, properties: str) -> None:
        self._dss.Command(f'edit "{element.FullName()}" {properties}')
