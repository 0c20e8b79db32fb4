"""The feeder acts back on the homes: outages, switching and voltage."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from controlled_nets import substation
from dss_feeders import TOWN, flows_of, idle, node_pu, plain, radial, town
from dss_feeders import study as town_study
from pandapower import control
from pandapower.timeseries import DFData
from streets import scenario_on, short_street
from support import ALIKE, COLD, homes, run, surveyed, unwarned, warned

import tcl_cosim
from tcl_cosim import InputError
from tcl_cosim.simulation.prepare import prepare
from tcl_cosim.simulation.running_feeder import RunningFeeder

START = pd.Timestamp("2024-01-15")
HEATERS = {"name": "homes", "house": "detached-resistance", "rated_kw": 8, "phase": "three"}


def outage(element, hour=1, hours=2, start=START):
    return {"element": element, "start": str(start + pd.Timedelta(hours=hour)), "hours": hours}


def cold_street(outages=(), values=None, net=None, **keys):
    """Six hours at −5 °C, with 6 heaters at bus 2 and 4 at bus 3."""
    tables = {
        "time": {"start": str(START), "hours": 6, "step_minutes": 15},
        "grid.outages": list(outages),
        "grid.phases": 1,
        "weather": -5,
        "sun": 0,
        "ensemble": [HEATERS | {"buses": [2, 3], "counts": [6, 4]} | keys],
    }
    return scenario_on(short_street() if net is None else net, tables | (values or {}))


def units_mw(results, bus):
    return results.buses[results.buses.bus == bus].tcl_p_mw.to_numpy()


def test_homes_on_a_dead_bus_draw_nothing_and_then_pick_up():
    usual, results = run(cold_street()), run(cold_street([outage("to B")]))
    assert units_mw(results, 2).tolist() == units_mw(usual, 2).tolist()
    assert units_mw(results, 3)[:4].tolist() == units_mw(usual, 3)[:4].tolist()
    assert not units_mw(results, 3)[4:12].any()
    assert units_mw(results, 3)[12] > 1.8 * units_mw(usual, 3).mean()

    (row,), (lost,) = results.summary.to_dict("records"), results.violations.to_dict("records")
    assert (row["unserved_home_hours"], row["violation_hours"]) == (4 * 2, 2)
    assert (row["within_limits"], row["en_50160"], row["ansi_c84_1"]) == (False, "fail", "fail")
    assert (lost["violation"], lost["index"], lost["longest_minutes"]) == ("no supply", 3, 120)
    assert results.timeseries.homes_without_supply.tolist() == [0] * 4 + [4] * 8 + [0] * 12
    assert (
        results.timeseries.within_limits == (results.timeseries.homes_without_supply == 0)
    ).all()
    assert usual.summary.unserved_home_hours[0] == 0
    assert usual.summary.within_limits[0]


def test_a_dead_home_drifts_as_its_time_constant_says_with_only_its_occupants_heat():
    house = {"house": "one-node", "mode": "heating", "internal_gain_kw": 0.7, "noise_c": 0}
    house |= {"resistance_c_per_kw": 5, "capacitance_kwh_per_c": 2, "parameter_spread": 0}
    with unwarned():
        simulation = tcl_cosim.Simulation(cold_street([outage("trafo:0", 0, 3)], **house))
    before_c = simulation.observe().t_indoor_c
    for _ in range(12):
        assert not simulation.observe().supplied.any()
        simulation.step(tcl_cosim.Command(force_on=np.ones(10, dtype=bool)))
    settled_c, seen = -5 + 5 * 0.2, simulation.observe()
    assert seen.t_indoor_c == pytest.approx(settled_c + (before_c - settled_c) * np.exp(-3 / 10))
    assert seen.supplied.all()


def test_a_controller_that_plays_switching_cuts_the_homes_off_in_that_very_step():
    net = short_street()
    data = DFData(pd.DataFrame({"on": [True, False, False, True, True, True]}))
    control.ConstControl(net, "line", "in_service", [1], ["on"], data)
    played = run(cold_street(net=net, values={"grid.controller_step_minutes": 60}))
    listed = run(cold_street([outage("to B")]))
    pd.testing.assert_frame_equal(played.buses, listed.buses)
    assert played.summary.unserved_home_hours[0] == 8


def tapped():
    net = substation()
    control.DiscreteTapControl(net, 0, 0.99, 1.01)
    return net


def continuous():
    net = substation()
    control.ContinuousTapControl(net, 0, 1.0, tol=1e-7)
    return net


@pytest.mark.parametrize("element", ["line:1", "trafo:0", "switch:0"])
@pytest.mark.parametrize(
    ("make", "keys"),
    [
        (substation, {}),
        (substation, {"engine": "pandapower"}),
        (substation, {"phases": 3}),
        (tapped, {}),
        (continuous, {}),
    ],
)
def test_every_engine_gives_the_flows_of_runpp_before_in_and_after_an_outage(make, keys, element):
    net = make()
    pp.create_switch(net, 2, 1, "l")
    values = {f"grid.{key}": value for key, value in keys.items()}
    values |= {"grid.outages": [outage(element, 1, 1)], "time.start": str(START), "time.hours": 3}
    values |= homes(phase="three")
    feeder = RunningFeeder(study := prepare(scenario_on(net, values | {"grid.sgen_profile": 1})))
    table, index = element.split(":")
    for step in range(3):
        net[table].at[int(index), "closed" if table == "switch" else "in_service"] = step != 1
        pp.runpp(net, run_control=True, numba=False)
        found = feeder.solve(step, []).vm_pu.reshape(-1, study.phases)[:, 0]
        assert found == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=2e-6, nan_ok=True)
        assert np.isnan(found).any() == (step == 1)


def test_an_outage_that_cuts_nobody_off_only_moves_the_load():
    net = short_street()
    pp.create_line(net, 1, 3, 0.05, "NAYY 4x150 SE", name="ring")
    results = run(cold_street([outage("ring")], net=net))
    assert results.summary.unserved_home_hours[0] == 0
    assert results.summary.within_limits[0]
    loading_pct = results.lines.query("line == 0").loading_pct.to_numpy()
    assert loading_pct[4:12].min() > 1.5 * loading_pct[:4].mean()


def test_a_home_with_a_heater_and_a_tank_counts_once():
    heaters, tanks = HEATERS | {"buses": [2, 3], "counts": [6, 4]}, {"device": "water-heater"}
    tanks |= {"name": "tanks", "buses": [3], "counts": [3]}
    results = run(cold_street([outage("to B")], {"ensemble": [heaters, tanks]}))
    assert results.summary.unserved_home_hours[0] == 4 * 2
    assert not units_mw(results, 3)[4:12].any()


def test_a_transformer_cools_while_it_is_out():
    hot_c = run(
        cold_street([outage("trafo:0")], net=short_street(0.15))
    ).timeseries.trafo_hot_spot_c
    assert (np.diff(hot_c[3:12]) < 0).all()


def test_a_load_with_no_units_counts_unless_other_elements_are_watched():
    keys = {"buses": [2], "counts": [6]}
    whole = run(cold_street([outage("to B")], **keys))
    assert (whole.summary.unserved_home_hours[0], whole.summary.within_limits[0]) == (0, False)
    watched = run(cold_street([outage("to B")], {"grid.watch": ["trafo:0"]}, **keys))
    assert watched.summary.within_limits[0]
    assert watched.violations.watched.tolist() == [False]


@pytest.mark.parametrize("element", ["Line.far", "Line.spur", "Transformer.pole", "Line.main"])
def test_opendss_gives_its_own_flows_with_the_element_disabled(element):
    start, fixed = pd.Timestamp("2023-01-01"), "Set ControlMode=off\n"
    outages = [outage(element.replace(".", ":"), 1, 1, start)]
    found = [nodes for nodes, _ in flows_of(idle(town(fixed), 3, outages=outages, sgen_profile=1))]
    dss = plain(town(f"{fixed}Disable {element}\n"))
    dss("solve")
    expected = {node: pu for node, pu in node_pu(dss).items() if pu > 0.1}
    assert found[1] == pytest.approx(expected, abs=1e-5)
    assert found[2] == pytest.approx(found[0], abs=1e-6)
    assert len(found[1]) < len(found[0])


def test_an_opendss_regulator_stands_still_while_it_is_dead():
    text = TOWN.replace("bus1=sub mvasc3", "bus1=far mvasc3").replace(
        "New Transformer.reg", "New Line.feed far sub trunk 0.1 units=mi\nNew Transformer.reg"
    )
    outages = [outage("feed", 1, 1, pd.Timestamp("2023-01-01"))]
    taps = [flow.tap_pos[0] for _, flow in flows_of(idle(town(text=text), 3, outages=outages))]
    assert taps[0] == taps[1] == taps[2] < 16


def test_a_copy_in_an_opendss_outage_goes_on_alike():
    values = COLD | {"sun": 0, "grid.outages": [outage("spur", 0.5, 1)]}
    with unwarned():
        simulation = tcl_cosim.Simulation(town_study(values))
    for _ in range(2):
        row = simulation.step()
    assert 0 < row["homes_without_supply"] == (~simulation.observe().supplied).sum() < 300
    twin = simulation.copy()
    for _ in range(3):
        row, same = simulation.step(), twin.step()
        assert same["import_mw"] == pytest.approx(row["import_mw"], rel=1e-5)
    assert row["homes_without_supply"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "house", "first", "steps"),
    [
        ({"kind": "standard", "grid_aware": True}, "detached-heat-pump", 2, 8),
        ({"kind": "priority", "peak_mw": 0.1}, "european-heat-pump", 0, 3),
        ({"kind": "optimal"}, "detached-heat-pump", 5, 1),
        ({"kind": "setback", "start": "01:00"}, "european-heat-pump", 12, 8),
    ],
)
def test_no_policy_makes_a_dead_home_draw(policy, house, first, steps):
    values = COLD | homes(house=house, units=60, enrolled_share=0.7, min_on_minutes=30)
    values |= {
        "sun": 0,
        "policy": [policy],
        "grid.outages": [outage("line:0", first / 4, steps / 4)],
    }
    with unwarned():
        simulation = tcl_cosim.Simulation(surveyed(values), policy["kind"])
    for step in range(16):
        supplied = simulation.observe().supplied
        row = simulation.step()
        assert supplied.all() != (first <= step < first + steps)
        assert not simulation.observe().running[~supplied].any()
        assert (row["homes_without_supply"] > 0) == (not supplied.all())


def test_a_staggered_restart_lets_the_units_in_one_by_one():
    policies = [{"kind": "none"}, {"kind": "staggered-restart", "restart_minutes": 120}]
    keys = {"counts": [50, 50], "parameter_spread": 0, "rated_kw": 4} | ALIKE
    steps = run(cold_street([outage("to A", 0, 3)], {"policy": policies}, **keys)).timeseries
    at_once, staggered = steps.p_mw.to_numpy().reshape(2, -1)[:, 12:]
    assert at_once[:4] == pytest.approx(0.4)
    assert staggered[:8] == pytest.approx(0.4 * (np.arange(8) + 2 / 3) / 8, abs=0.012)


def test_a_metered_load_shows_the_pickup_on_top_of_the_meter():
    values = {"grid.watch": ["trafo:0"], "time.step_minutes": 60}
    keys = {"net": short_street(0.04), "already_in_load": True}
    import_mw = run(cold_street([outage("to B")], values, **keys)).timeseries.import_mw
    assert import_mw[0] == pytest.approx(0.08, rel=0.03)
    assert import_mw[1] == pytest.approx(0.04, rel=0.04)
    assert import_mw[3] > import_mw[0] + 0.01


@pytest.mark.parametrize(
    ("outages", "keys", "text"),
    [
        ([outage("to C")], {}, r"grid.outages\[1\]: 'to C' matches no element"),
        ([outage("to B", 1.1)], {}, "where a step of 15 minutes does"),
        ([outage("to B", 1, 0.1)], {}, "where a step of 15 minutes does"),
        ([outage("to B", -1)], {}, "Start the run earlier"),
        ([outage("to B") | {"start": "16:00"}], {}, "must be a date and time"),
        ([outage("to B")], {"house": "one-node", "model": "aggregate"}, 'Set model = "thermal"'),
    ],
)
def test_an_outage_that_cannot_be_played_is_refused(outages, keys, text):
    with pytest.raises(InputError, match=text):
        run(cold_street(outages, **keys))


def test_an_outage_outside_the_run_is_warned_of():
    assert warned(run(cold_street([outage("to B", 30)])), "is outside the run")


def test_a_battery_that_would_be_cut_off_is_refused():
    more = "New Storage.b bus1=mill kv=12.47 kwrated=100 kwhrated=400\n"
    with pytest.raises(InputError, match="cuts off a battery"):
        prepare(idle(town(more), 2, outages=[outage("far", 1, 1, pd.Timestamp("2023-01-01"))]))


def test_one_phase_that_the_others_would_feed_back_is_refused():
    bank = "".join(f"New Line.p{k} phases=1 bus1=a.{k} bus2=b.{k} length=0.01\n" for k in (1, 2, 3))
    source = radial(bank + "New Load.l bus1=b conn=delta kv=12.47 kw=500")
    with pytest.raises(InputError, match=r"phase a of bus b at 0\.50 pu, fed back"):
        prepare(idle(source, 2, outages=[outage("p1", 1, 1, pd.Timestamp("2023-01-01"))]))


@pytest.mark.parametrize(
    ("outages", "z_percent", "text"),
    [([outage("to B")], 0, "Remove the outages"), ([], 100, "Remove const_z_p_percent")],
)
def test_deferral_refuses_a_feeder_that_acts_on_its_homes(outages, z_percent, text):
    with pytest.raises(InputError, match=text), unwarned():
        tcl_cosim.deferral(cold_street(outages, const_z_p_percent=z_percent))


def heaters_at(slack_pu, values=None, **keys):
    net = short_street(0.04)
    net.ext_grid["vm_pu"] = slack_pu
    values = {"time.hours": 24} | (values or {})
    return cold_street((), values, net, const_z_p_percent=100, **ALIKE, **keys)


def test_resistance_heaters_run_longer_at_a_lower_voltage_and_save_nothing():
    full, cut = (run(heaters_at(slack_pu)) for slack_pu in (1.02, 0.96))
    assert cut.summary.energy_mwh[0] == pytest.approx(full.summary.energy_mwh[0], rel=0.01)
    full_c, cut_c = (results.timeseries.t_indoor_mean_c.mean() for results in (full, cut))
    assert cut_c == pytest.approx(full_c, abs=0.1)


def test_a_heater_that_never_rests_gives_the_heat_that_it_draws():
    house = {"house": "one-node", "mode": "heating", "cop": 1, "rated_kw": 2, "noise_c": 0}
    house |= {"resistance_c_per_kw": 5, "capacitance_kwh_per_c": 0.4, "parameter_spread": 0}
    last = run(heaters_at(0.9, **house)).timeseries.iloc[-1]
    assert last.p_mw < 0.82 * 0.02
    assert last.t_indoor_mean_c == pytest.approx(-5 + 5 * 1000 * last.p_mw / 10, abs=1e-3)


def test_a_simulation_feels_the_voltage_as_a_run_does():
    scenario = heaters_at(0.95, {"time.hours": 4, "grid.phases": 3}, phase="even")
    with unwarned():
        simulation = tcl_cosim.Simulation(scenario, "none")
    p_mw = [simulation.step()["p_mw"] for _ in range(16)]
    assert p_mw == pytest.approx(run(scenario).timeseries.p_mw.tolist(), rel=1e-9)


def test_metered_heaters_that_follow_their_voltage_give_the_meter_back():
    import_mw = run(heaters_at(0.95, already_in_load=True)).timeseries.import_mw
    assert np.ptp(import_mw) < 1e-6
