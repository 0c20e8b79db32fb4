"""The weather, sun and price that other simulators tell an ensemble as it runs."""

from typing import Any

from ...control.interface import Strategy
from ...errors import InputError
from ...fleet.ensembles.ensemble import Ensemble
from ...inputs.series.forecasts import QUANTITIES
from ...inputs.series.notation.units import PRICE, SUN, TEMPERATURE
from ..common import numbers_from

LIVE = {
    "T_amb[degC]": ("weather", TEMPERATURE),
    "price[/MWh]": ("price", PRICE),
    "GHI[W/m2]": ("sun", SUN),
}


class LiveInputs:
    """`log` has the live weather, price and sun of each step, where there are any."""

    def __init__(self, eid: str, ensemble: Ensemble, covered_until_s: dict[str, float]) -> None:
        self._eid, self._ensemble, self._covered_until_s = eid, ensemble, covered_until_s
        self.log: list[dict[str, float]] = []

    def take(self, arrived: dict[str, Any], time: int, time_s: float) -> None:
        eid, ensemble = self._eid, self._ensemble
        values = {
            name: value
            for attribute, (name, _) in LIVE.items()
            if (value := _one_value(eid, attribute, arrived.get(attribute, {}), time)) is not None
        }
        held = self.log[-1] if self.log else {}
        self.log.append(held | values if values else held)
        observe(ensemble, time_s, values)
        for name, until_s in self._covered_until_s.items():
            if time_s >= until_s and (name not in QUANTITIES or name not in self.log[-1]):
                raise InputError(
                    f"{eid}: the {name} file has no values from "
                    f"{ensemble.setup.clock.text(until_s)}. Give a longer one, or end the run "
                    "earlier."
                )

    def first_remarks(self, strategy: Strategy) -> list[str]:
        setup = self._ensemble.setup
        remarks = [
            f"{self._eid} has neither {name} nor {attribute}, so it assumes a made-up day."
            for attribute, (name, _) in LIVE.items()
            if name not in self.log[0] and name in setup.stand_ins
        ]
        return remarks + strategy.remarks(setup.name, setup.device)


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
