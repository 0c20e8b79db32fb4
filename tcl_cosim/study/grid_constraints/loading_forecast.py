"""How the feeder would be loaded with no control, as it is forecast at the start."""

from dataclasses import replace

import numpy as np

from ...basics.progress import busy_with
from ...dispatch.controlled_fleets import left_alone, one_blas_thread
from ...dispatch.event_days import LoadingForecast
from ...ensembles.setup import Setup
from ..network import Network


def forecast_loading(network: Network, placed: list[Setup]) -> LoadingForecast:
    """`placed` has one for each member. Units that the load holds are forecast with the load."""
    busy_with("forecasting the loading")
    network = network.as_forecast()
    positions = [e for e, member in enumerate(network.members) if not network.as_metered(member)]
    base = network.background.base
    if len(positions) < len(placed):
        base = replace(base, units_in_load=None)
    powers = left_alone([placed[e].as_expected() for e in positions], network.step_s, network.steps)
    bases, engine = base.steps(0, network.step_s, network.steps), network.engine()
    loading_pct, import_mw = np.empty((2, network.steps))
    with one_blas_thread():
        for step, (own, by_part) in enumerate(zip(bases, powers, strict=True)):
            on_buses = network.on_buses(
                zip(positions, (mw.sum(axis=0) for mw in by_part), strict=True)
            )
            flow = engine.solve(network.demand(on_buses, own), step)
            loading_pct[step] = network.limits.watched_loading_pct(flow)
            import_mw[step] = flow.import_mw
    return LoadingForecast(loading_pct if network.limits.judges_loading else None, import_mw)
