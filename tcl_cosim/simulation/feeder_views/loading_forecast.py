"""How the feeder would be loaded with no control, as it is forecast at the start."""

from dataclasses import replace

import numpy as np

from ...common.progress import busy_with
from ...control.dispatch.controlled_fleets import one_blas_thread, start_uncontrolled
from ...control.dispatch.event_days import LoadingForecast
from ...fleet.ensembles.setup import Setup
from ..network import Network
from ..running_feeder import RunningFeeder


def forecast_loading(network: Network, placed: list[Setup]) -> LoadingForecast:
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
    feeder = RunningFeeder(network)
    loading_pct, import_mw = np.empty((2, network.steps))
    with one_blas_thread():
        for step, readings in enumerate(fleet.run(network.steps)):
            flow = feeder.solve(step, [reading["bus_p_mw"] for reading in readings])
            loading_pct[step] = network.limits.watched_loading_pct(flow)
            import_mw[step] = flow.import_mw
    return LoadingForecast(loading_pct if network.limits.judges_loading else None, import_mw)
