"""From keys to ensembles that are ready to run. A scenario and a World are both built here."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from ..common.clock import DAY_S, Clock
from ..common.keys import Keys
from ..common.progress import busy_with
from ..common.signals import Constant, Signal
from ..common.sun import USUAL_LATITUDE, city_of, in_either_hemisphere
from ..control.dispatch.controlled_fleets import (
    ControlledFleets,
    one_blas_thread,
    start_uncontrolled,
)
from ..control.dispatch.event_days import LoadingForecast, call_events
from ..control.dispatch.usual_days import UsualDays
from ..control.interface import Strategy
from ..control.keys import price_size
from ..errors import InputError, Problems
from ..fleet.delivery.response import assumed_response
from ..fleet.ensembles.event_calendar import EVERY_DAY
from ..fleet.ensembles.setup import Setup
from ..grid.limits import GridLimits
from ..grid.placement import Site
from ..inputs.scenario.ensemble_series import EnsembleSeries
from ..inputs.scenario.grid_keys import GridKeys
from ..inputs.scenario.keys import EnsembleKeys
from ..inputs.scenario.scenario import Scenario
from ..inputs.series.forecasts import QUANTITIES, Forecasts
from ..inputs.series.irradiance import load_sun
from ..inputs.series.keys import SunKeys, UncertainSeriesKeys, truth_of
from ..inputs.series.local_zone import local_zone
from ..inputs.series.notation.units import POWER, PROFILE
from ..inputs.series.step1_bytes import InputFiles
from ..inputs.series.step8_signal import FORECASTS, STAND_INS, Series, load_series
from .expected_change import MeteredFleets
from .feeder_views.sensitivities import Sensitivities
from .feeder_views.solved_feeder import StressedFeeder
from .member import Member
from .network import Network
from .running_feeder import RunningFeeder


class DriverKeys(Keys):
    """What drives the houses. A `Scenario` has the same keys."""

    seed: int = Field(1, ge=0)
    weather: UncertainSeriesKeys | None = None
    sun: SunKeys | None = None
    price: UncertainSeriesKeys | None = None


def on_local_time(
    clock: Clock,
    keys: Scenario | DriverKeys,
    ensembles: Sequence[EnsembleKeys],
    grid: GridKeys | None,
    files: InputFiles,
) -> tuple[Clock, str]:
    """A clock with no zone gets the one that the files show, if they do. Also says why.

    Meters and tariffs keep the local time more often than weather services do, so they go first.
    """
    if clock.zone:
        return clock, ""
    profiles = (grid.load_profile, grid.sgen_profile) if grid else ()
    uncertain = [(table, PROFILE) for table in profiles]
    uncertain += [(getattr(keys, name), QUANTITIES[name]) for name in ("price", "sun", "weather")]
    series = [(truth_of(table), quantity) for table, quantity in uncertain]
    series += [(table.forecast, quantity) for table, quantity in uncertain if table]
    series += [
        (table, POWER) for e in ensembles for table in (e.history, e.p_max_mw, e.p_target_mw)
    ]
    zone, reason = local_zone(
        [(table, q) for table, q in series if table and table.file], files, clock
    )
    start = clock.times(np.zeros(1))[0].to_pydatetime()
    return Clock.starting(start, str(zone)) if zone else clock, reason


def load_weather_and_price(
    keys: Scenario | DriverKeys, forecasts: Forecasts, problems: Problems
) -> dict[str, Series]:
    """The weather and the price by name. A made-up day stands in for one that is not given."""
    series, where = {}, (forecasts.files, forecasts.clock, forecasts.end_s)
    for name, quantity in FORECASTS.items():
        with problems.at(name):
            table = getattr(keys, name)
            series[name] = load_series(truth_of(table) or STAND_INS[name], quantity, *where)
            forecasts.add(name, table, series[name])
    return series


def add_sun(
    keys: Scenario | DriverKeys,
    series: dict[str, Series],
    forecasts: Forecasts,
    default_house: bool = False,
) -> None:
    """A `default_house` at one constant temperature has no site, so none is asked for."""
    weather, sun = truth_of(keys.weather), keys.sun
    if default_house and not sun and weather and weather.value is not None:
        day = (
            forecasts.clock.wall_s(3600.0 * np.arange(24)),
            series["weather"].signal.sample(0, 3600, 24),
        )
        if in_either_hemisphere(*day) and city_of(forecasts.clock.zone).latitude is None:
            sun = SunKeys(latitude=USUAL_LATITUDE)
    where = forecasts.files, forecasts.clock, forecasts.end_s
    series["sun"] = load_sun(sun, weather, series["weather"], *where)
    forecasts.add("sun", forecasts.sun_keys(keys.sun, keys.weather), series["sun"])


def signals_of(series: Mapping[str, Series]) -> dict[str, Signal]:
    """The weather, price and sun by name. The sun is 0 where no house feels it."""
    return {name: series[name].signal if name in series else Constant(0.0) for name in QUANTITIES}


def size_of_prices(series: Mapping[str, Series], forecasts: Forecasts, end_s: float) -> float:
    """The `price_size` of a run, or of a whole day if the run is shorter.

    It goes by the user's forecast if there is one, and never by drawn errors, so that all seeds
    share it.
    """
    price = forecasts.read.get("price forecast", series["price"]).signal
    return price_size(price.sample(0, 900, round(max(end_s, DAY_S) / 900)))


def member_at(site: Site, name: str, keys: EnsembleKeys, series: EnsembleSeries) -> Member:
    """The ensemble in its place. Homes that a table lists keep its order."""
    if series.homes and series.homes.bus_of_unit is not None:
        site = replace(site, bus_of_unit=series.homes.bus_of_unit)
    return Member(name, keys, site, series)


def build_setup(
    member: Member,
    bus_names: Sequence[Any],
    series: Mapping[str, Series],
    forecasts: Forecasts,
    stand_ins: Iterable[str] = (),
) -> Setup:
    return Setup(
        name=member.name,
        device=member.keys,
        obedience=member.keys,
        bus_of_unit=member.site.bus_of_unit,
        buses=len(member.site.buses),
        bus_names=bus_names,
        seed=forecasts.seed,
        clock=forecasts.clock,
        signals=signals_of(series),
        forecast_series={
            name: forecast
            for name, forecast in forecasts.forecast_series.items()
            if name in QUANTITIES
        },
        stand_ins=frozenset(stand_ins),
        cap_mw=member.series.cap.signal if member.series.cap else None,
        target_mw=member.series.target,
        history=member.series.history,
        by_home=member.series.homes.by_home if member.series.homes else None,
        hears_flows=member.follows_voltage,
        enrolled_share=member.keys.enrolled_share,
    )


def placed_on(network: Network, setups: Iterable[Setup]) -> list[Setup]:
    """The setups, one for each member, with their units on the `network`'s buses and phases."""
    return [
        replace(
            setup,
            seed=network.seed,
            bus_of_unit=at,
            buses=count,
            interruptions=network.interruptions_at(e),
            hears_flows=e in network.hearing,
            in_load=network.as_metered(network.members[e]),
        )
        for e, (setup, (at, count)) in enumerate(zip(setups, network.outlets, strict=True))
    ]


def on_feeder(
    network: Network,
    placed: list[Setup],
    strategy: Strategy,
    loading: Callable[[], LoadingForecast] | None = None,
) -> ControlledFleets:
    """The ensembles of the `network` under a strategy. `loading` may give a kept forecast."""
    limits, feeder = partial(Sensitivities, network), partial(StressedFeeder, network)
    span = network.step_s, network.steps
    check_events(network.limits, strategy)
    forecast = loading or partial(forecast_loading, network, placed)
    calendar = call_events(placed[0], strategy, *span, forecast) if placed else EVERY_DAY
    return MeteredFleets(placed, strategy, *span, limits, feeder, calendar, network=network)


def check_events(limits: GridLimits, strategy: Strategy) -> None:
    key = "above_pct" if strategy.follows_loading else "event_above_pct"
    by_loading = strategy.follows_loading or strategy.control.event_above_pct is not None
    if by_loading and not limits.judges_loading:
        raise InputError(
            f"{key} goes by the watched loading, and no rated line or transformer is "
            "watched. Watch one, give import_limit_mw, or use event_above_c."
        )


def warnings_on_member(member: Member, on_a_feeder: bool = True) -> list[str]:
    """Warnings on a placed ensemble. Also refuses a history that does not fit its units."""
    keys = member.keys
    member.series.check_history(keys, member.units)
    warnings = member.series.warnings + assumed_response(member.name, keys)
    if keys.model == "aggregate" and on_a_feeder:
        warnings.append(
            "The aggregate model has no thermal memory, so it counts postponed cooling as energy "
            "saved, and its flexibility is only the fleet's random fluctuation. Use it to compare "
            "with the paper, and the thermal model for bills and comfort."
        )
    return warnings


def forecast_loading(
    network: Network, placed: list[Setup], usual_days: UsualDays | None = None
) -> LoadingForecast:
    """How the feeder would be loaded with no control, as it is forecast at the start.

    `placed` has a setup for each member. Units that the load holds are forecast with the load.
    """
    busy_with("forecasting the loading")
    network = network.as_forecast()
    positions = [e for e, member in enumerate(network.members) if not network.as_metered(member)]
    if len(positions) < len(placed):
        base = replace(network.background.base, units_in_load=None)
        members = [network.members[e] for e in positions]
        background = replace(network.background, base=base)
        network = replace(network, background=background, members=members)
    expected = [placed[e].as_expected() for e in positions]
    fleet = start_uncontrolled(expected, network.step_s, network.steps)
    fleet.usual_days, feeder = usual_days, RunningFeeder(network)
    loading_pct, import_mw = np.empty((2, network.steps))
    with one_blas_thread():
        for step, readings in enumerate(fleet.run(network.steps)):
            flow = feeder.solve(step, [reading["bus_p_mw"] for reading in readings])
            network.act_back(flow, fleet)
            loading_pct[step] = network.limits.watched_loading_pct(flow)
            import_mw[step] = flow.import_mw
    return LoadingForecast(loading_pct if network.limits.judges_loading else None, import_mw)
