"""A net's storage empties and fills."""

import numpy as np
import pandapower as pp
import pytest
from controlled_nets import play
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower import control
from streets import run_on, scenario_on, street

from tcl_cosim import InputError
from tcl_cosim.common.clock import Clock
from tcl_cosim.grid.background_load.controller_data import Timing, take_tracks
from tcl_cosim.grid.background_load.stored_energy import within_its_charge
from tcl_cosim.grid.engines.interface import Demand
from tcl_cosim.grid.engines.selection import EngineMaker
from tcl_cosim.grid.feeder import Feeder
from tcl_cosim.simulation.prepare import prepare

HOURLY = {"grid.controller_step_minutes": 60}


def with_battery(kw=0.0, soc_percent=50.0, max_e_mwh=0.1, **keys):
    net = street(0.14, 0.028, km=0.02)
    pp.create_storage(net, 1, kw / 1000, max_e_mwh, soc_percent=soc_percent, **keys)
    return net


def with_support(kw, **keys):
    """A controller asks for `kw` at any voltage that the street has."""
    net = with_battery(**keys)
    curve = control.Characteristic(net, [0, 0.999, 1.0], [kw / 1000, kw / 1000, 0])
    control.CharacteristicControl(net, "storage", "p_mw", 0, "res_bus", "vm_pu", 3, curve.index)
    return net


def drawn_kw(net, values=None):
    return 1000 * run_on(net, values).timeseries.other_load_mw.to_numpy()


def test_an_empty_battery_no_longer_hides_an_overload():
    net = with_battery(-60)
    results = run_on(net)
    net.storage["p_mw"] = 0.0
    pp.runpp(net, numba=False)
    assert 1000 * results.timeseries.other_load_mw.to_numpy() == pytest.approx([-50] + [0] * 5)
    assert results.summary.trafo_loading_max_pct[0] == pytest.approx(
        net.res_trafo.loading_percent[0], abs=0.01
    )
    assert results.summary.trafo_loading_max_pct[0] > 115


@pytest.mark.parametrize(
    ("make", "values"),
    [
        (with_battery, {}),
        (with_support, {}),
        pytest.param(with_support, {"grid.engine": "pandapower"}, marks=pytest.mark.slow),
        (with_support, {"grid.phases": 3}),
    ],
)
def test_it_stops_at_its_least_and_its_most_energy(make, values):
    emptying = make(-10, min_e_mwh=0.005, scaling=2)
    assert drawn_kw(emptying, values) == pytest.approx([-20, -20, -5, 0, 0, 0], abs=1e-6)
    assert drawn_kw(make(40), values) == pytest.approx([40, 10, 0, 0, 0, 0], abs=1e-6)


@settings(max_examples=15)
@given(st.integers(1, 120), st.sampled_from([5, 45, 90]), st.integers(0, 99))
def test_a_schedule_gives_what_counting_each_minute_gives(row_minutes, minutes, seed):
    kw = np.random.default_rng(seed).uniform(-300, 300, 360)
    net = with_battery(min_e_mwh=0.01, q_mvar=0.002)
    play(net, "storage", "p_mw", 0, kw / 1000)
    timing = Timing(Clock(0, None), 6 * 3600, 60 * minutes, 60 * row_minutes)
    table = within_its_charge(Feeder(net, None, False, take_tracks(net)), timing, None, False)
    kwh = [50.0]
    for asked in np.repeat(kw, row_minutes)[:360]:
        kwh.append(min(max(kwh[-1] + asked / 60, 10), 100))
    expected = np.diff(kwh[::minutes]) * 60 / minutes + 2j
    later = table["storage"].sample(60 * minutes, 60 * minutes, len(expected) - 1)
    assert 1000 * later[:, 0] == pytest.approx(expected[1:], abs=1e-6)


def test_a_step_may_be_solved_again_and_a_copy_has_its_own_charge():
    timing, nowhere = Timing(Clock(0, None), 6 * 3600, 3600, None), np.zeros(0, dtype=int)
    engine = EngineMaker(with_support(-20), nowhere).make(timing)

    def kw(engine, steps):
        return [1000 * engine.solve(Demand(nowhere), k).own_mw.other_load for k in steps]

    assert kw(engine, [0, 0, 0, 1]) == pytest.approx([-20] * 4)
    twin = engine.copy()
    assert kw(engine, [2, 3, 1, 2]) == pytest.approx([-10, 0, -20, -10])
    assert kw(twin, [2, 3]) == pytest.approx([-10, 0])


def test_with_no_state_of_charge_an_idle_battery_and_a_schedule_that_fits_are_played():
    net, kw = with_battery(soc_percent=np.nan), np.array([30, 30, -50, -50, 0, 20])
    assert drawn_kw(net) == pytest.approx(0)
    play(net, "storage", "p_mw", 0, kw / 1000)
    assert drawn_kw(net, HOURLY) == pytest.approx(kw)
    net.storage["max_e_mwh"] = 0.09
    with pytest.raises(InputError, match=r"storage 0 is empty or full.*soc_percent"):
        prepare(scenario_on(net, HOURLY))


@pytest.mark.parametrize("make", [with_battery, with_support])
@pytest.mark.parametrize(
    "keys", [{"soc_percent": np.nan}, {"soc_percent": 150}, {"max_e_mwh": np.nan}]
)
def test_a_battery_whose_charge_is_unknown_is_refused(make, keys):
    with pytest.raises(InputError, match=r"grid.source.*storage 0 is empty or full.*soc_percent"):
        prepare(scenario_on(make(-1, **keys)))
    prepare(scenario_on(make(-1, in_service=False, **keys)))
