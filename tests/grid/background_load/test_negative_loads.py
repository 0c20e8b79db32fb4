"""A load of negative power is a generator, which scales and shared profiles leave alone."""

import numpy as np
import pandapower as pp
import pytest
from controlled_nets import play
from streets import run_on, scenario_on, street
from support import ON_TOP

from tcl_cosim.simulation.prepare import prepare


def with_a_plant():
    net = street(0.027, 0.005)
    pp.create_load(net, 3, -0.046, 0.001)
    return net


def check(results, load_kw, plant_kw=-46):
    """Against `runpp` at the last step, with each of the two loads at `load_kw`."""
    net = with_a_plant()
    net.load.loc[[0, 1], "scaling"], net.load.loc[2, "p_mw"] = load_kw / 27, plant_kw / 1000
    pp.runpp(net, numba=False)
    assert results.buses.vm_pu.to_numpy()[-4:] == pytest.approx(net.res_bus.vm_pu, abs=1e-6)


@pytest.mark.parametrize(
    ("values", "load_kw"),
    [
        ({"grid.load_profile": {"value": 64, "unit": "kW"}}, 55),
        ({"grid.load_profile": {"value": 2}}, 54),
        ({"grid.load_scale": 2}, 54),
        ({"grid.load_profile": {"value": 14, "unit": "kW"}, "grid.load_scale": 2}, 60),
    ],
)
def test_the_plant_keeps_its_power_and_a_total_includes_it(values, load_kw):
    check(run_on(with_a_plant(), ON_TOP | values), load_kw)


def test_an_error_in_the_totals_forecast_is_not_the_plants():
    total = {"grid.load_profile": {"value": 64, "unit": "kW", "error_sd": 0.2}}
    study = prepare(scenario_on(with_a_plant(), ON_TOP | total))
    expected_mw = study.as_forecast().background.base.tables["load"].sample(0, 3600, 6).real
    assert expected_mw[:, 2] == pytest.approx(-0.046)
    told_mw = study.background.expected["load"].series.forecast.sample(0, 3600, 6)
    assert expected_mw.sum(axis=1) == pytest.approx(told_mw)
    assert np.abs(told_mw - 0.064).max() > 0.002


def test_a_total_includes_what_the_plants_own_controller_plays():
    net, total = with_a_plant(), {"grid.load_profile": {"value": 64, "unit": "kW"}}
    play(net, "load", "p_mw", 2, -np.arange(6) / 250)
    results = run_on(net, ON_TOP | total | {"grid.controller_step_minutes": 60})
    assert results.timeseries.base_load_mw.to_numpy() == pytest.approx(0.064)
    check(results, 42, -20)
