"""Controllers that play data, in studies."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from controlled_nets import CONTROLLERS, play, substation, time_series
from hypothesis import given
from hypothesis import strategies as st
from pandapower.control import ConstControl
from pandapower.timeseries import DFData
from streets import run_on, scenario_on, short_street, street
from support import warned, write

from tcl_cosim import InputError
from tcl_cosim.common.clock import Clock
from tcl_cosim.grid.background_load.controller_data import Timing, take_tracks
from tcl_cosim.simulation.prepare import prepare

KW = np.array([10, 20, 30, 40, 50, 60])
HOURLY = {"grid.controller_step_minutes": 60}


def with_a_at(kw, labels=None):
    """Load B stays at 20 kW."""
    net = street()
    play(net, "load", "p_mw", 0, np.array(kw) / 1000, labels)
    return net


def a_kw(results):
    return 1000 * results.timeseries.base_load_mw.to_numpy() - 20


@pytest.mark.parametrize("engine", ["auto", "pandapower"])
def test_a_controller_on_scaling_gives_what_run_timeseries_gives(engine):
    net, scaling = street(0.04, 0.01), [0.5, 0.5, 0.5, 0.25, 1, 1]
    data = DFData(pd.DataFrame({"a": scaling}))
    ConstControl(net, "load", "scaling", [0, 1], ["a", "a"], data)
    results, truth = run_on(net, HOURLY | {"grid.engine": engine}), time_series(net, np.ones(6))
    table = results.timeseries
    assert table.import_mw.to_numpy() == pytest.approx(truth["res_ext_grid.p_mw"][:, 0], abs=1e-7)
    assert table.import_mw.tolist() == pytest.approx(
        [0.0415] * 3 + [0.021, 0.0836, 0.0836], abs=1e-4
    )
    assert table.load_factor.tolist() == pytest.approx(scaling)


def test_load_scale_multiplies_what_a_controller_sets():
    net = short_street()
    data = DFData(pd.DataFrame({"a": [0.01, 0.05]}))
    ConstControl(net, "load", "p_mw", [0, 1], ["a", "a"], data)
    table = run_on(net, HOURLY | {"time.hours": 2, "grid.load_scale": 2}).timeseries
    assert table.base_load_mw.tolist() == pytest.approx([0.04, 0.2])
    assert table.import_mw.tolist() == pytest.approx([0.04154, 0.20627], abs=1e-5)


def test_several_controllers_on_one_table_act_in_their_order():
    net = street(q_mvar=0.004, scaling=0.5)
    pp.create_storage(net, 3, 0.0, 1)
    pp.create_gen(net, 2, 0.01, 0.995)
    play(net, "load", "p_mw", 0, KW / 500, order=1, scale_factor=0.7)
    play(net, "load", "p_mw", [0, 1], KW[::-1] / 1000, order=0)
    play(net, "load", "q_mvar", 1, KW / 3000)
    play(net, "load", "scaling", 1, [1, 0, 2, 1, 1, 0.2])
    play(net, "storage", "p_mw", 0, (KW - 30) / 1000)
    play(net, "gen", "p_mw", 0, KW / 2000)
    ConstControl(net, "load", "p_mw", 0)
    found = run_on(net, HOURLY | {"grid.phases": 1}).buses.vm_pu
    truth = time_series(net, np.ones(6))["res_bus.vm_pu"]
    assert found.to_numpy() == pytest.approx(truth.ravel(), abs=1e-7)


@pytest.mark.slow
def test_a_played_scaling_also_scales_what_another_controller_sets():
    net = substation()
    CONTROLLERS["characteristic"](net)
    play(net, "sgen", "scaling", 0, [1, 0.5, 2, 1, 1.5, 0.2])
    found, truth = run_on(net, HOURLY).buses.vm_pu, time_series(net, np.ones(6))["res_bus.vm_pu"]
    assert found.to_numpy() == pytest.approx(truth.ravel(), abs=1e-6)


@pytest.mark.parametrize("keys", [{"grid.sgen_scale": 2}, {"grid.sgen_profile": {"value": 2}}])
def test_a_scale_or_profile_that_a_controller_would_undo_is_refused(keys):
    net = substation()
    CONTROLLERS["characteristic"](net)
    assert run_on(net, keys).timeseries.generation_mw.to_numpy() == pytest.approx(2)
    net.controller.object[0].output_variable = "p_mw"
    with pytest.raises(InputError, match=r"controller 0.*would undo sgen_"):
        prepare(scenario_on(net, keys))


def test_a_scenarios_profile_takes_the_place_of_the_controllers_that_it_covers():
    net, rows = with_a_at(KW), [f"2024-07-15 0{hour}:00,7" for hour in range(6)]
    play(net, "load", "p_mw", 1, [0.5])  # too short, but not needed
    profile = {"file": write("b.csv", "\n".join(["time,B", *rows])), "unit": "kW"}
    results = run_on(
        net, HOURLY | {"grid.load_profile": profile, "ensemble.homes.already_in_load": False}
    )
    assert 1000 * results.timeseries.base_load_mw.to_numpy() == pytest.approx(KW + 7)
    assert warned(results, "load_profile takes the place of the net's controller 1 (ConstControl)")
    assert not warned(results, "stay constant")


@pytest.mark.slow
@pytest.mark.parametrize("form", [lambda t: t, lambda t: t.astype(str), lambda t: t.asi8 // 10**9])
@pytest.mark.parametrize(
    ("minutes", "expected"), [(30, np.repeat(KW[2:], 2)), (60, KW[2:]), (120, [35, 55])]
)
def test_stamped_data_keeps_its_own_times_at_any_step(form, minutes, expected):
    labels = form(pd.date_range("2024-07-14 22:00", periods=6, freq="h", unit="ns"))
    results = run_on(with_a_at(KW, labels), {"time.hours": 4, "time.step_minutes": minutes})
    assert a_kw(results) == pytest.approx(expected)
    assert not warned(results, "rows")


@pytest.mark.parametrize(("zone", "key"), [("Europe/Berlin", "UTC"), (None, "Europe/Berlin")])
def test_stamps_whose_zone_json_has_dropped_need_controller_timezone(zone, key):
    labels = pd.date_range("2024-07-14 20:00", periods=18, freq="h", tz=zone)
    kw, berlin = [0] * 4 + [*KW] + [0] * 8, {"time.timezone": "Europe/Berlin"}
    with pytest.raises(InputError, match=r"controller 0.*which zone.*controller_timezone"):
        prepare(scenario_on(with_a_at(kw, labels), berlin))
    results = run_on(with_a_at(kw, labels), berlin | {"grid.controller_timezone": key})
    assert a_kw(results) == pytest.approx(KW)
    assert a_kw(run_on(with_a_at(kw, labels.astype(str)), berlin)) == pytest.approx(KW)


def test_a_week_of_quarter_hours_is_not_stretched_to_the_step():
    net = with_a_at(np.tile([30] * 72 + [80] * 12 + [30] * 12, 7))
    with pytest.raises(InputError, match=r"672 rows and no time stamps.*controller_step_minutes"):
        prepare(scenario_on(net))
    results = run_on(net, {"time.hours": 24, "grid.controller_step_minutes": 15})
    assert np.flatnonzero(a_kw(results) > 50).tolist() == [18, 19, 20]


def test_profiles_that_are_not_simbenchs_are_refused_unless_something_takes_their_place():
    net = street()
    net["profiles"] = {"load": pd.DataFrame({"home": [0.5, 2.0]})}
    with pytest.raises(InputError, match=r"net.profiles is not SimBench's.*load_profile"):
        prepare(scenario_on(net))
    results = run_on(net, {"grid.load_profile": {"value": 2}})
    assert results.timeseries.base_load_mw.to_numpy() == pytest.approx(0.08)


def test_controller_step_minutes_says_how_long_a_row_without_a_stamp_lasts():
    results = run_on(with_a_at(KW), {"grid.controller_step_minutes": 120})
    assert a_kw(results) == pytest.approx([10, 10, 20, 20, 30, 30])
    assert not warned(results, "rows")


def test_other_controllers_get_the_row_at_each_steps_start():
    net, vm_pu = street(), 1 + KW / 1000
    play(net, "ext_grid", "vm_pu", 0, vm_pu, pd.date_range("2024-07-15", periods=6, freq="h"))
    found = run_on(net, {"time.step_minutes": 30}).buses.query("bus == 0").vm_pu
    assert found.to_numpy() == pytest.approx(np.repeat(vm_pu, 2))


@pytest.mark.parametrize(
    ("kw", "labels", "message"),
    [
        (KW[:4], None, "no data from 2024-07-15 04:00 on.*controller_step_minutes"),
        (KW, range(0, 90, 15), "not numbered one after another"),
        (KW, pd.date_range("2016-01-01", periods=6, freq="h"), "runs from 2016-01-01 00:00 to"),
        ([1, 2, np.nan, 4, 5, 6], None, "no value for 2024-07-15 02:00"),
    ],
)
def test_data_that_does_not_serve_the_study_is_refused_before_the_run(kw, labels, message):
    with pytest.raises(InputError, match=rf"controller 0 \(ConstControl\).*{message}"):
        prepare(scenario_on(with_a_at(kw, labels), HOURLY))


@given(st.integers(1, 120), st.sampled_from([1, 5, 45, 90, 360]), st.integers(0, 99))
def test_the_energy_that_is_played_does_not_depend_on_the_step(row_minutes, minutes, seed):
    p_mw, scaling = np.random.default_rng(seed).uniform(0, 1, (2, 360))
    net = street()
    play(net, "load", "p_mw", 0, p_mw)
    play(net, "load", "scaling", 0, scaling)
    timing = Timing(Clock(0, None), 6 * 3600, 60 * minutes, 60 * row_minutes)
    power = timing.played(net.load, take_tracks(net)).sample(0, 60 * minutes, 360 // minutes)
    assert power[:, 0].mean() == pytest.approx(np.repeat(p_mw * scaling, row_minutes)[:360].mean())
