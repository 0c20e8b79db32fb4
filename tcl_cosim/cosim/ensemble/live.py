"""What other simulators send an ensemble as it runs: weather, prices and commands."""

from typing import Any

import numpy as np

from ...control.interface import Strategy
from ...errors import InputError
from ...fleet.delivery.commands import MOST_OFFSET_C, Command
from ...fleet.devices.sizing import MILDEST_COOLING_C, MILDEST_HEATING_C
from ...fleet.ensembles.ensemble import Ensemble
from ...inputs.series.forecasts import QUANTITIES
from ...inputs.series.notation.units import PRICE, SUN, TEMPERATURE
from ..common import numbers_from
from .setup import Created

LIVE = {
    "T_amb[degC]": ("weather", TEMPERATURE),
    "price[/MWh]": ("price", PRICE),
    "GHI[W/m2]": ("sun", SUN),
}
_PAST_DESIGN_C = 5.0  # about how far a site's harshest hours pass its design weather


class LiveInputs:
    """Gives an ensemble the weather, price and sun that other simulators send.

    `log` has those values at each step, where there are any.
    """

    def __init__(self, eid: str, ensemble: Ensemble, created: Created) -> None:
        self._eid, self._ensemble = eid, ensemble
        self._covered_until_s, self._sized_blind = created.covered_until_s, created.sized_blind
        self.log: list[dict[str, float]] = []

    def take(self, arrived: dict[str, Any], time: int, time_s: float) -> None:
        eid, ensemble = self._eid, self._ensemble
        values = {
            name: value
            for attribute, (name, _) in LIVE.items()
            if attribute in arrived
            if (value := _one_value(eid, attribute, arrived[attribute], time)) is not None
        }
        held = self.log[-1] if self.log else {}
        self.log.append(held | values if values else held)
        if self._sized_blind and "weather" in values:
            self._refuse_harsher_site(values["weather"], time)
        observe(ensemble, time_s, values)
        for name, until_s in self._covered_until_s.items():
            if time_s >= until_s and (name not in QUANTITIES or name not in self.log[-1]):
                raise InputError(
                    f"{eid}: the {name} file has no values from "
                    f"{ensemble.setup.clock.text(until_s)}. Give a longer one, or end the run "
                    "earlier."
                )

    def _refuse_harsher_site(self, t_amb_c: float, time: int) -> None:
        device = self._ensemble.setup.device
        past_c = {1: t_amb_c - MILDEST_COOLING_C, -1: MILDEST_HEATING_C - t_amb_c}
        if (max(past_c.values()) if device.auto else past_c[device.sign]) > _PAST_DESIGN_C:
            raise InputError(
                f"{self._eid}.T_amb[degC] got {t_amb_c:g} at time {time}. With no weather to go "
                "by, its units were sized for a milder site, and would draw too little. Give the "
                "site's design_c, or rated_kw, or a forecast as weather."
            )

    def first_warnings(self, strategy: Strategy) -> list[str]:
        setup = self._ensemble.setup
        warnings = [
            f"{self._eid} has neither {name} nor {attribute}, so it assumes a made-up day."
            for attribute, (name, _) in LIVE.items()
            if name not in self.log[0] and name in setup.stand_ins
            if name != "weather" or setup.device.conditions_air
        ]
        return warnings + strategy.warnings(setup.name, setup.device)


def observe(ensemble: Ensemble, time_s: float, values: dict[str, float]) -> None:
    for name, _ in LIVE.values():
        ensemble.inputs.forecasts[name].observe(time_s, values.get(name))


def _one_value(eid: str, attribute: str, sources: dict[str, Any], time: int) -> float | None:
    place, quantity = f"{eid}.{attribute}", LIVE[attribute][1]
    values = set(numbers_from(sources, place, time).values())
    if len(values) > 1:
        raise InputError(f"{place} got different values from {', '.join(sources)}. Connect one.")
    for value in values:
        if not quantity.low <= value <= quantity.high:
            kelvin = quantity is TEMPERATURE and 200 < value < 340
            remedy = "It looks like kelvin: subtract 273.15." if kelvin else "Check its unit."
            raise InputError(
                f"{place} got {value:g} at time {time}, which is not a plausible {quantity.name}. "
                + remedy
            )
    return values.pop() if values else None


CAP, TARGET, OFFSET, ON = "P_max[MW]", "P_target[MW]", "setpoint_offset[K]", "on"
UNIT_MAX = "P_unit_max[kW]"


class LiveCommands:
    """Gives an ensemble the commands that other simulators send.

    Several sources' offsets add up, and their lowest cap or limit holds. A target takes one source.
    """

    def __init__(self, eid: str, ensemble: Ensemble) -> None:
        self._eid, self._ensemble = eid, ensemble
        self._held: dict[tuple[str, str], dict[str, float]] = {}
        units = len(ensemble.setup.bus_of_unit) * ensemble.by_house
        self._offsets_c, self._on = np.zeros(units), np.full(units, np.nan)
        self._most_kw = np.full(units, np.inf)

    def take(self, arrived: dict[str, Any], by_house: dict[int, Any], time: int) -> bool:
        """Take one step's inputs of the ensemble and of its houses. Says if any is a command."""
        eid, ensemble = self._eid, self._ensemble
        if CAP in arrived:
            ensemble.live_cap_mw = min(self._values(eid, CAP, arrived, time), default=np.inf)
        if not (by_house or arrived.keys() & {TARGET, OFFSET, UNIT_MAX}):
            return False
        for house, sent in by_house.items():
            entity = house_id(eid, house)
            self._offsets_c[house] = self._offset_c(entity, sent, time)
            self._most_kw[house] = self._unit_max_kw(entity, sent, time)
            self._on[house] = on = self._single(entity, ON, sent, time)
            if on not in (0, 1) and not np.isnan(on):
                raise InputError(f"{entity}.{ON} got {on:g} at time {time}. Send 1, 0 or NaN.")
        target_mw = self._single(eid, TARGET, arrived, time)
        offset_c = self._offset_c(eid, arrived, time)
        most_kw = self._unit_max_kw(eid, arrived, time)
        if target_mw < 0 or np.isinf(target_mw):
            raise InputError(
                f"{eid}.{TARGET} got {target_mw:g} at time {time}. Send a finite power from 0 up, "
                "or NaN for no target."
            )
        if (offset_c or most_kw < np.inf) and ensemble.setup.device.model != "thermal":
            needs = f"{OFFSET} needs thermostats" if offset_c else f"{UNIT_MAX} needs single units"
            raise InputError(f'{eid}.{needs}. Set ensemble_model = "thermal".')
        each_kw = np.minimum(self._most_kw, most_kw) if len(self._most_kw) else np.array(most_kw)
        forced = not np.isnan(self._on).all()
        ensemble.live = Command(
            setpoint_offset_c=self._offsets_c + offset_c
            if self._offsets_c.any()
            else offset_c or None,
            force_on=self._on == 1 if forced else None,
            force_off=self._on == 0 if forced else None,
            p_target_mw=None if np.isnan(target_mw) else target_mw,
            unit_max_kw=each_kw if each_kw.min() < np.inf else None,
        )
        return True

    def _values(
        self, entity: str, attribute: str, arrived: dict[str, Any], time: int
    ) -> list[float]:
        held = self._held.setdefault((entity, attribute), {})
        place, may_lift = f"{entity}.{attribute}", attribute in (TARGET, ON, UNIT_MAX)
        held |= numbers_from(arrived.get(attribute, {}), place, time, may_lift)
        return [value for value in held.values() if not np.isnan(value)]

    def _single(self, entity: str, attribute: str, arrived: dict[str, Any], time: int) -> float:
        if len(values := set(self._values(entity, attribute, arrived, time))) > 1:
            sources = ", ".join(self._held[entity, attribute])
            raise InputError(
                f"{entity}.{attribute} got different values from {sources}. Connect one."
            )
        return values.pop() if values else np.nan

    def _unit_max_kw(self, entity: str, arrived: dict[str, Any], time: int) -> float:
        if (most_kw := min(self._values(entity, UNIT_MAX, arrived, time), default=np.inf)) < 0:
            raise InputError(
                f"{entity}.{UNIT_MAX} got {most_kw:g} at time {time}. Send a power from 0 up, or "
                "NaN for no limit."
            )
        return most_kw

    def _offset_c(self, entity: str, arrived: dict[str, Any], time: int) -> float:
        if abs(offset_c := sum(self._values(entity, OFFSET, arrived, time))) > MOST_OFFSET_C:
            raise InputError(
                f"{entity}.{OFFSET} got {offset_c:g} at time {time}. Send what to add to the "
                f"setpoint, within ±{MOST_OFFSET_C:g} K, not the setpoint itself."
            )
        return offset_c


def house_id(ensemble: str, house: int) -> str:
    return f"{ensemble}-House-{house}"
