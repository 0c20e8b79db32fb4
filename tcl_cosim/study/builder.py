"""From keys to ensembles that are ready to run. A scenario and a World are both built here."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pydantic import Field

from ..basics.keys import Keys
from ..controllers.interface import Strategy
from ..dispatch.controlled_fleets import ControlledFleets
from ..ensembles.remarks import shared_schedule
from ..ensembles.setup import Setup
from ..errors import Problems
from ..scenario.scenario import Scenario
from ..series.forecasts import QUANTITIES, Forecasts
from ..series.irradiance import load_sun
from ..series.keys import UncertainSeriesKeys, truth_of
from ..series.step8_signal import FORECASTS, STAND_INS, Series, load_series
from ..timeline.signals import Constant, Signal
from .grid_constraints.sensitivities import Sensitivities
from .grid_constraints.solved_feeder import SolvedFeeder
from .network import Member, Network


class DriverKeys(Keys):
    """What drives the houses. A `Scenario` has the same keys."""

    seed: int = Field(1, ge=0)
    weather: UncertainSeriesKeys | None = None
    sun: UncertainSeriesKeys | None = None
    price: UncertainSeriesKeys | None = None


def load_weather_and_price(
    keys: Scenario | DriverKeys, forecasts: Forecasts, problems: Problems
) -> dict[str, Series]:
    """The weather and the price by name. A made-up day stands in for one that is not given."""
    series, where = {}, (forecasts.files, forecasts.clock, forecasts.end_s)
    for name, quantity in FORECASTS.items():
        with problems.at(name):
            given = getattr(keys, name)
            series[name] = load_series(truth_of(given) or STAND_INS[name], quantity, *where)
            forecasts.add(name, given, series[name])
    return series


def add_sun(keys: Scenario | DriverKeys, series: dict[str, Series], forecasts: Forecasts) -> None:
    where = forecasts.files, forecasts.clock, forecasts.end_s
    series["sun"] = load_sun(truth_of(keys.sun), truth_of(keys.weather), *where)
    forecasts.add("sun", forecasts.sun_keys(keys.sun, keys.weather), series["sun"])


def signals_of(series: Mapping[str, Series]) -> dict[str, Signal]:
    """The weather, price and sun by name. The sun is 0 where no house feels it."""
    return {name: series[name].signal if name in series else Constant(0.0) for name in QUANTITIES}


def build_setup(
    member: Member,
    bus_names: Sequence[Any],
    series: Mapping[str, Series],
    forecasts: Forecasts,
    stand_ins: Iterable[str] = (),
) -> Setup:
    return Setup(
        name=member.name,
        houses=member.keys,
        obedience=member.keys,
        bus_of_unit=member.site.bus_of_unit,
        buses=len(member.site.buses),
        bus_names=bus_names,
        seed=forecasts.seed,
        clock=forecasts.clock,
        signals=signals_of(series),
        outlooks={name: own for name, own in forecasts.outlooks.items() if name in QUANTITIES},
        stand_ins=frozenset(stand_ins),
        cap_mw=member.series.cap.signal if member.series.cap else None,
        target_mw=member.series.target.signal if member.series.target else None,
        history=member.series.history,
    )


def on_feeder(network: Network, setups: Iterable[Setup], strategy: Strategy) -> ControlledFleets:
    """The ensembles of the `network`, with their units on its buses and phases.

    `setups` has one for each of its members.
    """
    placed = [
        replace(setup, seed=network.seed, bus_of_unit=of_unit, buses=count)
        for setup, (of_unit, count) in zip(setups, network.outlets, strict=True)
    ]
    limits, feeder = partial(Sensitivities, network), partial(SolvedFeeder, network)
    return ControlledFleets(placed, strategy, network.step_s, network.steps, limits, feeder)


def remarks_on_member(member: Member, on_a_feeder: bool = True) -> list[str]:
    keys = member.keys
    remarks = member.series.remarks_for(keys, member.units) + shared_schedule(member.name, keys)
    if not keys.buses:
        remarks += member.site.doubts(member.name)
    if keys.model == "aggregate" and on_a_feeder:
        remarks.append(
            "The aggregate model has no thermal memory, so it counts postponed cooling as energy "
            "saved, and its flexibility is only the fleet's random fluctuation. Use it to compare "
            "with the paper, and the thermal model for bills and comfort."
        )
    return remarks
