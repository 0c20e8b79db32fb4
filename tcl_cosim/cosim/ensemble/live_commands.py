"""The commands that other simulators send an ensemble and its houses. The last ones are held."""

from typing import Any

import numpy as np

from ...errors import InputError
from ...fleet.delivery.commands import MOST_OFFSET_C, Command
from ...fleet.ensembles.ensemble import Ensemble
from ..common import numbers_from

CAP, TARGET, OFFSET, ON = "P_max[MW]", "P_target[MW]", "setpoint_offset[K]", "on"


class LiveCommands:
    """Offsets from several sources add up, and the lowest cap holds. A target takes one source."""

    def __init__(self, eid: str, ensemble: Ensemble) -> None:
        self._eid, self._ensemble = eid, ensemble
        self._held: dict[tuple[str, str], dict[str, float]] = {}
        units = len(ensemble.setup.bus_of_unit) * ensemble.by_house
        self._offsets_c, self._on = np.zeros(units), np.full(units, np.nan)

    def take(self, arrived: dict[str, Any], by_house: dict[int, Any], time: int) -> bool:
        """Take one step's inputs of the ensemble and of its houses. Says if any is a command."""
        eid, ensemble = self._eid, self._ensemble
        if CAP in arrived:
            ensemble.live_cap_mw = min(self._values(eid, CAP, arrived, time), default=np.inf)
        if not (by_house or TARGET in arrived or OFFSET in arrived):
            return False
        for house, own in by_house.items():
            entity = house_id(eid, house)
            self._offsets_c[house] = self._offset_c(entity, own, time)
            self._on[house] = on = self._single(entity, ON, own, time)
            if on not in (0, 1) and not np.isnan(on):
                raise InputError(f"{entity}.{ON} got {on:g} at time {time}. Send 1, 0 or NaN.")
        target_mw, offset_c = (
            self._single(eid, TARGET, arrived, time),
            self._offset_c(eid, arrived, time),
        )
        if target_mw < 0 or np.isinf(target_mw):
            raise InputError(
                f"{eid}.{TARGET} got {target_mw:g} at time {time}. Send a finite power from 0 up, "
                "or NaN for no target."
            )
        if offset_c and ensemble.setup.device.model != "thermal":
            raise InputError(f'{eid}.{OFFSET} needs thermostats. Set ensemble_model = "thermal".')
        forced = not np.isnan(self._on).all()
        ensemble.live = Command(
            setpoint_offset_c=self._offsets_c + offset_c
            if self._offsets_c.any()
            else offset_c or None,
            force_on=self._on == 1 if forced else None,
            force_off=self._on == 0 if forced else None,
            p_target_mw=None if np.isnan(target_mw) else target_mw,
        )
        return True

    def _values(
        self, entity: str, attribute: str, arrived: dict[str, Any], time: int
    ) -> list[float]:
        held = self._held.setdefault((entity, attribute), {})
        place, may_lift = f"{entity}.{attribute}", attribute in (TARGET, ON)
        held |= numbers_from(arrived.get(attribute, {}), place, time, may_lift)
        return [value for value in held.values() if not np.isnan(value)]

    def _single(self, entity: str, attribute: str, arrived: dict[str, Any], time: int) -> float:
        if len(values := set(self._values(entity, attribute, arrived, time))) > 1:
            sources = ", ".join(self._held[entity, attribute])
            raise InputError(
                f"{entity}.{attribute} got different values from {sources}. Connect one."
            )
        return values.pop() if values else np.nan

    def _offset_c(self, entity: str, arrived: dict[str, Any], time: int) -> float:
        if abs(offset_c := sum(self._values(entity, OFFSET, arrived, time))) > MOST_OFFSET_C:
            raise InputError(
                f"{entity}.{OFFSET} got {offset_c:g} at time {time}. Send what to add to the "
                f"setpoint, within ±{MOST_OFFSET_C:g} K, not the setpoint itself."
            )
        return offset_c


def house_id(ensemble: str, house: int) -> str:
    return f"{ensemble}-House-{house}"
