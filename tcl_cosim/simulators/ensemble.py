"""`tcl_cosim:Simulator`: ensembles of controlled air conditioners as a mosaik simulator."""

from dataclasses import dataclass, field
from typing import Any

import mosaik_api_v3
import numpy as np

from ..clock import DEFAULT_START, Clock, parse_start
from ..control.dispatch import Dispatcher
from ..control.ensemble import Ensemble, Reading
from ..control.remarks import gamma_out_of_scale, no_freedom
from ..errors import InputError, located
from ..grid.phases import OUTLETS, PHASES, on_phases
from ..series.forecasts import QUANTITIES
from ..series.notation.units import PRICE, SUN, TEMPERATURE
from .common import checked_step_size, numbers_from, reports_failure, warn
from .ensemble_setup import Created, create_setup, parameter_names
from .grid_models import of_phase

_LIVE = {
    "T_amb[degC]": ("weather", TEMPERATURE),
    "price[/MWh]": ("price", PRICE),
    "GHI[W/m2]": ("sun", SUN),
}
_CAP = "P_max[MW]"
_POWERS: dict[str, int | None] = {"P[MW]": None, "Q[MVar]": None}
_POWERS |= {of_phase(name, phase): k for name in _POWERS for k, phase in enumerate(PHASES)}
_OUTPUTS = {
    "P_overridden[MW]": "overridden_mw",
    "P_planned[MW]": "p_planned_mw",
    "P_shortfall[MW]": "shortfall_mw",
    "T_indoor[degC]": "t_indoor_c",
    "surcharge[/MWh]": "surcharge_per_mwh",
}


@dataclass
class _Entity:
    ensemble: Ensemble
    covered_until_s: dict[str, float]
    reading: Reading | None = None
    caps_mw: dict[str, float] = field(default_factory=dict)


class Simulator(mosaik_api_v3.Simulator):
    """Has the models `Ensemble` and `Node`. See docs/mosaik.md.

    A study hands in ensembles that it has set up itself as `_dispatcher`, and takes each one's
    power at all its buses through the single attribute `_reading`.
    """

    def __init__(self) -> None:
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {}})
        self._entities: dict[str, _Entity] = {}
        self._nodes: dict[str, tuple[_Entity, int]] = {}
        self._groups: list[tuple[Dispatcher, list[_Entity]]] = []
        self._own_dispatchers: list[Dispatcher] = []

    @reports_failure
    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        step_size: int | None = None,
        start_date: Any = DEFAULT_START,
        timezone: str | None = None,
    ) -> Any:
        five_minutes = max(round(300 / time_resolution), 1)
        self._step_size = checked_step_size(five_minutes if step_size is None else step_size)
        self._tick_s = time_resolution
        self._step_s = round(self._step_size * time_resolution, 9)
        with located("start_date"):
            self._clock = Clock.starting(parse_start(start_date), timezone)
        self.meta["models"] = {
            "Ensemble": {
                "public": True,
                "params": [*parameter_names(), "_dispatcher"],
                "attrs": [*_LIVE, _CAP, *_POWERS, *_OUTPUTS, "_reading"],
            },
            "Node": {"public": False, "params": [], "attrs": list(_POWERS)},
        }
        return self.meta

    @reports_failure
    def create(self, num: int, model: str, **parameters: Any) -> list[Any]:
        if dispatcher := parameters.get("_dispatcher"):
            return self._add(dispatcher, None)
        entities = []
        for _ in range(num):
            name = f"ensemble-{len(self._entities) + 1}"
            created = create_setup(parameters, name, self._clock, self._step_s)
            if any(e.ensemble.setup.name == created.setup.name for e in self._entities.values()):
                raise InputError(
                    f"two ensembles are called '{created.setup.name}', and would draw the same "
                    "random numbers. Give each its own name."
                )
            warn(created.remarks)
            self._own_dispatchers.append(Dispatcher([created.setup], self._step_s))
            entities += self._add(self._own_dispatchers[-1], created)
        return entities

    def _add(self, dispatcher: Dispatcher, created: Created | None) -> list[Any]:
        covered, buses = (created.covered_until_s, created.buses) if created else ({}, [])
        members = [_Entity(ensemble, covered) for ensemble in dispatcher.ensembles]
        self._groups.append((dispatcher, members))
        descriptions = []
        for entity in members:
            eid, setup = f"Ensemble-{len(self._entities)}", entity.ensemble.setup
            self._entities[eid] = entity
            counts = np.bincount(setup.bus_of_unit // len(OUTLETS), minlength=len(buses)).tolist()
            children = []
            for position, bus in enumerate(buses):
                self._nodes[f"{eid}-Node-{bus}"] = entity, position
                info = {"bus": bus, "units": counts[position]}
                children.append({"eid": f"{eid}-Node-{bus}", "type": "Node", "extra_info": info})
            info = {"name": setup.name, "units": sum(counts), "gamma": setup.control.gamma}
            descriptions.append(
                {"eid": eid, "type": "Ensemble", "children": children, "extra_info": info}
            )
        return descriptions

    @reports_failure
    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        time_s = round(time * self._tick_s, 9)
        for eid, entity in self._entities.items():
            if entity.covered_until_s:
                self._take_inputs(eid, inputs.get(eid, {}), time, time_s)
        for dispatcher, members in self._groups:
            for entity, reading in zip(members, dispatcher.step(time_s), strict=True):
                entity.reading = reading
        for dispatcher in self._own_dispatchers:
            warn(dispatcher.take_remarks())
        return time + self._step_size

    def _take_inputs(self, eid: str, arrived: dict[str, Any], time: int, time_s: float) -> None:
        entity = self._entities[eid]
        ensemble = entity.ensemble
        if unknown := set(arrived) - {*_LIVE, _CAP}:
            raise InputError(f"{eid}: {unknown.pop()} is an output. Connect to an input.")
        for attribute, (name, _) in _LIVE.items():
            forecast = getattr(ensemble.inputs, name)
            forecast.observe(time_s, _one_value(eid, attribute, arrived.get(attribute, {}), time))
            if time == 0 and forecast.live is None and name in ensemble.setup.stand_ins:
                warn([f"{eid} has neither {name} nor {attribute}, so it assumes a made-up day."])
        if time == 0 and (setup := ensemble.setup).optimises:
            warn(gamma_out_of_scale(setup.control, ensemble.inputs.price.ahead(0, 3600, 24)))
            warn(no_freedom(setup.name, setup.houses))
        if caps_mw := numbers_from(arrived.get(_CAP, {}), f"{eid}.{_CAP}", time):
            entity.caps_mw |= caps_mw
            ensemble.live_cap_mw = min(entity.caps_mw.values())
        for name, until_s in entity.covered_until_s.items():
            if time_s >= until_s and (
                name not in QUANTITIES or getattr(ensemble.inputs, name).live is None
            ):
                raise InputError(
                    f"{eid}: the {name} file has no values from {self._clock.text(until_s)}. "
                    "Give a longer one, or end the run earlier."
                )

    @reports_failure
    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, Any]:
        return {eid: {a: self._output(eid, a) for a in names} for eid, names in outputs.items()}

    def finalize(self) -> None:
        """Let go of the fleets. A finished World is a reference cycle, which Python frees late."""
        self._entities, self._nodes, self._groups, self._own_dispatchers = {}, {}, [], []

    def _output(self, eid: str, attribute: str) -> Any:
        entity, position = self._nodes.get(eid) or (self._entities[eid], None)
        reading, ensemble = entity.reading, entity.ensemble
        assert reading is not None
        if attribute == "_reading":
            return reading
        if attribute in _POWERS:
            by_bus = reading.bus_p_mw.reshape(-1, len(OUTLETS))
            by_outlet = by_bus.sum(axis=0) if position is None else by_bus[position]
            phase = _POWERS[attribute]
            p_mw = float(by_outlet.sum() if phase is None else on_phases(by_outlet)[phase])
            return p_mw if attribute[0] == "P" else p_mw * ensemble.setup.houses.mva_per_mw.imag
        if attribute not in _OUTPUTS:
            raise InputError(f"{eid}: {attribute} is an input. Connect from an output.")
        return float(getattr(reading, _OUTPUTS[attribute]))


def _one_value(eid: str, attribute: str, sources: dict[str, Any], time: int) -> float | None:
    place, quantity = f"{eid}.{attribute}", _LIVE[attribute][1]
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
