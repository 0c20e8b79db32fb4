"""Controllers on asymmetric loads and generators."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pytest
from controlled_nets import play, time_series
from pandapower import control
from phase_peers import by_runpp_3ph, with_zero_sequence
from streets import run_on, scenario_on, street

from tcl_cosim import InputError
from tcl_cosim.simulation.prepare import prepare

HOURLY = {"grid.controller_step_minutes": 60, "time.hours": 3}


def controlled_street():
    """A house on one phase, a farm on all three, and a plant that its controller wakes."""
    net = with_zero_sequence(street(0.002))
    pp.create_asymmetric_load(net, 2, p_a_mw=0.004, q_a_mvar=0.001)
    pp.create_asymmetric_load(net, 3, p_a_mw=0.002, p_b_mw=0.003, q_b_mvar=0.001, scaling=2)
    pp.create_asymmetric_sgen(net, 3)
    play(net, "asymmetric_load", "p_a_mw", [0, 1], [0.001, 0.012, 0.002])
    play(net, "asymmetric_load", "p_c_mw", 1, [0.008, 0, 0.001])
    play(net, "asymmetric_load", "q_b_mvar", 1, [0, 0.004, -0.002])
    play(net, "asymmetric_load", "scaling", 1, [1, 0.5, 2])
    play(net, "asymmetric_sgen", "p_b_mw", 0, [0, 0.02, 0.005])
    return net


def curtailed(net, column):
    curve = control.Characteristic(net, [0.9, 1.1], [0.02, 0])
    inputs = "res_bus", "vm_pu", 3, curve.index, 1e-9
    control.CharacteristicControl(net, "asymmetric_load", column, 1, *inputs)
    return net


@pytest.mark.parametrize("change", [lambda net: net, lambda net: curtailed(net, "p_b_mw")])
def test_a_balanced_study_gives_what_run_timeseries_gives(change):
    net = change(controlled_street())
    results, truth = run_on(net, HOURLY | {"grid.phases": 1}), time_series(net, np.ones(3))
    assert results.buses.vm_pu.to_numpy() == pytest.approx(truth["res_bus.vm_pu"].ravel(), abs=1e-6)
    assert results.timeseries.import_mw.to_numpy() == pytest.approx(
        truth["res_ext_grid.p_mw"][:, 0], abs=1e-6
    )


def test_each_phase_is_as_in_runpp_3ph():
    net, expected = controlled_street(), []
    results = run_on(net, HOURLY | {"grid.phases": 3})
    for step in range(3):
        for controller in net.controller.object:
            controller.time_step(net, step)
        expected.append(by_runpp_3ph(deepcopy(net)).vm_pu)
    assert results.phases.vm_pu.to_numpy() == pytest.approx(np.ravel(expected), abs=2e-5)


def test_a_load_that_is_controlled_phase_by_phase_is_still_one_house():
    homes = {"ensemble": [{"name": "homes", "share": 1.0, "warmup_hours": 1}]}
    assert prepare(scenario_on(controlled_street(), HOURLY | homes)).units == 4


def test_a_curve_on_all_phases_of_such_a_load_is_refused():
    with pytest.raises(InputError, match=r"controller 5.*Give each phase an element of its own"):
        prepare(scenario_on(curtailed(controlled_street(), "scaling"), HOURLY))
