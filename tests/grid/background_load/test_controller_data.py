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
from tcl_cosim.grid.background_load.controller_data import Timing, take_tracks
from tcl_cosim.study.prepare import prepare
from tcl_cosim.timeline.clock import Clock

KW = np.array([10, 20, 30, 40, 50, 60])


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
    results, truth = run_on(net, {"grid.engine": engine}), time_series(net, np.ones(6))
    table = results.timeseries
    assert table.import_mw.to_numpy() == pytest.approx(truth["res_ext_grid.p_mw"][:, 0], abs=1e-7)
    assert table.import_mw.tolist() == pytest.approx(
        [0.0415] * 3 + [0.021, 0.0836, 0.0836], abs=1e-4
    )
    assert table.load_factor.tolist() == pytest.approx(scaling)
    assert warned(
        results, "no time stamps, so row 0 starts the study and each lasts one step of 60"
    )


def test_load_scale_multiplies_what_a_controller_sets():
    net = short_street()
    data = DFData(pd.DataFrame({"a": [0.01, 0.05]}))
    ConstControl(net, "load", "p_mw", [0, 1], ["a", "a"], data)
    table = run_on(net, {"time.hours": 2, "grid.load_scale": 2}).timeseries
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
    found = run_on(net, {"grid.phases": 1}).buses.vm_pu
    truth = time_series(net, np.ones(6))["res_bus.vm_pu"]
    assert found.to_numpy() == pytest.approx(truth.ravel(), abs=1e-7)


@pytest.mark.slow
def test_a_played_scaling_also_scales_what_another_controller_sets():
    net = substation()
    CONTROLLERS["characteristic"](net)
    play(net, "sgen", "scaling", 0, [1, 0.5, 2, 1, 1.5, 0.2])
    found, truth = run_on(net).buses.vm_pu, time_series(net, np.ones(6))["res_bus.vm_pu"]
    assert found.to_numpy() == pytest.approx(truth.ravel(), abs=1e-6)
    assert warned(run_on(net, {"grid.sgen_scale": 2}), "may override them")


def test_a_scenarios_profile_takes_the_place_of_the_controllers_that_it_covers():
    net, rows = with_a_at(KW), [f"2024-07-15 0{hour}:00,7" for hour in range(6)]
    play(net, "load", "p_mw", 1, [0.5])  # too short, but not needed
    profile = {"file": write("b.csv", "\n".join(["time,B", *rows])), "unit": "kW"}
    results = run_on(net, {"grid.load_profile": profile, "ensemble.homes.already_in_load": False})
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


@pytest.mark.parametrize(
    ("zone", "said"), [("Europe/Berlin", "saved as UTC"), (None, "the time in Europe/Berlin")]
)
def test_local_stamps_keep_their_hour_though_json_drops_their_zone(zone, said):
    labels = pd.date_range("2024-07-15", periods=12, freq="h", tz=zone)
    results = run_on(with_a_at([*KW, *KW[::-1]], labels), {"time.timezone": "Europe/Berlin"})
    assert a_kw(results) == pytest.approx(KW)
    assert warned(results, said)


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
        (KW[:4], None, "no data for step 4.*controller_step_minutes"),
        (KW, range(0, 90, 15), "not numbered one after another"),
        (KW, pd.date_range("2016-01-01", periods=6, freq="h"), "runs from 2016-01-01 00:00 to"),
        ([1, 2, np.nan, 4, 5, 6], None, "no value for 2024-07-15 02:00"),
    ],
)
def test_data_that_does_not_serve_the_study_is_refused_before_the_run(kw, labels, message):
    with pytest.raises(InputError, match=rf"controller 0 \(ConstControl\).*{message}"):
        prepare(scenario_on(with_a_at(kw, labels)))


@given(st.integers(1, 120), st.sampled_from([1, 5, 45, 90, 360]), st.integers(0, 99))
def test_the_energy_that_is_played_does_not_depend_on_the_step(row_minutes, minutes, seed):
    p_mw, scaling = np.random.default_rng(seed).uniform(0, 1, (2, 360))
    net = street()
    play(net, "load", "p_mw", 0, p_mw)
    play(net, "load", "scaling", 0, scaling)
    timing = Timing(Clock(0, None), 6 * 3600, 60 * minutes, 60 * row_minutes)
    power = timing.played(net.load, take_tracks(net)).sample(0, 60 * minutes, 360 // minutes)
    assert power[:, 0].mean() == pytest.approx(np.repeat(p_mw * scaling, row_minutes)[:360].mean())
