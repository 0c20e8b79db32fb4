"""A deep copy of running ensembles, with their controllers, goes on alike and by itself."""

from copy import deepcopy

import numpy as np
import pytest
from support import COLD, homes, small

from tcl_cosim.control.custom.controller import Observation
from tcl_cosim.control.interface import Plant
from tcl_cosim.fleet.ensembles.ensemble import Ensemble
from tcl_cosim.simulation.prepare import prepare

STEP_S = 900
UNRULY = homes(house="detached", offline_share=0.1, override_rate=3, min_off_minutes=10, samples=5)
UNRULY |= {"weather.error_sd": 1, "control.stagger_minutes": 20}
EVENT = {"start": "15:30", "hours": 1}


def start(values, policy):
    study = prepare(small(values | {"policy": [policy]}))
    (strategy,), (setup,) = study.policies, study.setups
    ensemble = Ensemble(setup, STEP_S, 8, strategy.stagger_s)
    return ensemble, strategy.start(Plant([ensemble], None, None))


def advance(ensemble, coordinator, steps):
    readings = []
    for step in steps:
        coordinator.plan(step * STEP_S)
        readings.append(ensemble.advance(step * STEP_S, coordinator.controllers[0].act))
    return readings


@pytest.mark.parametrize(
    ("values", "policy"),
    [
        (UNRULY, {"kind": "hybrid"}),
        (homes(p_max_mw=0.4, samples=5), {"kind": "standard"}),
        (homes(model="aggregate", samples=5), {"kind": "standard"}),
        (COLD | homes(backup_delay_minutes=30, samples=5), {"kind": "setback", **EVENT}),
        (homes(mode="auto", speeds="variable", samples=5), {"kind": "cycling", **EVENT}),
        pytest.param({}, {"kind": "optimal"}, marks=pytest.mark.slow),
        (UNRULY, {"kind": "external"}),
    ],
)
def test_a_copy_goes_on_alike_after_the_original_has(values, policy):
    original = start(values, policy)
    unstarted = deepcopy(original)
    first = advance(*original, range(3))
    copy = deepcopy(original)
    rest = advance(*original, range(3, 8))
    np.testing.assert_equal(advance(*copy, range(3, 8)), rest)
    np.testing.assert_equal(advance(*unstarted, range(3)), first)
    np.testing.assert_equal(copy[1].costs(0), original[1].costs(0))


def test_a_copy_shares_what_never_changes():
    ensemble, coordinator = start({}, {"kind": "standard"})
    advance(ensemble, coordinator, range(1))
    other, its_coordinator = deepcopy((ensemble, coordinator))
    assert other.setup is ensemble.setup
    assert other.homes.fleet.response is ensemble.homes.fleet.response
    planner, its_planner = coordinator.controllers[0], its_coordinator.controllers[0]
    assert its_planner._schedule.solution is planner._schedule.solution
    assert its_planner._schedule.horizon.homes is other.homes


def test_later_live_weather_reaches_neither_a_copy_nor_an_observation():
    ensemble, _ = start({}, {"kind": "external"})
    ensemble.inputs.forecasts["weather"].observe(0, 30.0)
    seen, copy = Observation(ensemble, ensemble.inputs.now(0), None, 0), deepcopy(ensemble)
    ensemble.inputs.forecasts["weather"].observe(STEP_S, 40.0)
    assert copy.inputs.now(0).conditions.t_amb_c == 30
    assert seen.forecast(1).t_amb_c.to_numpy() == pytest.approx(30)
