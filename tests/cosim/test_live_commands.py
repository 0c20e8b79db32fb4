"""Other simulators command the ensemble, or its houses one by one."""

from contextlib import suppress

import numpy as np
import pytest
from support import unwarned
from worlds import HOMES, children, ensemble_outputs, record, script, world

import tcl_cosim

TARGET, OFFSET = "P_target[MW]", "setpoint_offset[K]"


@pytest.mark.parametrize("policy", ["external", "standard", "optimal"])
def test_a_live_target_is_followed_until_nan_lifts_it(policy):
    wanted = {TARGET: lambda h: 0.75 if h < 0.5 else 0.55 if h < 1 else np.nan}
    p_mw = ensemble_outputs(wanted, policy=policy, price=40, stagger_minutes=0)["P[MW]"]
    assert p_mw.iloc[:12].to_numpy() == pytest.approx([0.75] * 6 + [0.55] * 6, abs=0.004)
    assert p_mw.loc[2:].mean() == pytest.approx(300 * 9.5 / 5000, rel=0.04)


@pytest.mark.parametrize("policy", ["external", "standard", "optimal", "cycling"])
def test_a_live_offset_is_a_moved_setpoint_and_the_plans_know_it(policy):
    keys = {"policy": policy, "units": 3000, "price": 40, "hours": 6}
    keys |= {"start": "03:00"} if policy == "cycling" else {}
    live = ensemble_outputs({OFFSET: lambda h: 2.0 * (h >= 1)}, **keys).loc[4:].mean()
    moved = ensemble_outputs(setpoint_c=24.5, **keys).loc[4:].mean()
    assert live["T_indoor[degC]"] == pytest.approx(moved["T_indoor[degC]"], abs=0.05)
    assert live["P[MW]"] == pytest.approx(moved["P[MW]"], rel=0.03)
    assert policy == "external" or live["P_planned[MW]"] == pytest.approx(live["P[MW]"], rel=0.03)


def test_commands_under_none_are_followed_unless_that_would_ignore_a_key():
    target = {TARGET: lambda h: 0.6}
    p_mw = ensemble_outputs(target, policy="none", hours=1)["P[MW]"]
    assert p_mw.to_numpy() == pytest.approx(0.6, abs=0.004)
    for key in ({"offline_share": 0.2}, {"override_rate": 1}, {"stagger_minutes": 30}):
        with pytest.raises(tcl_cosim.InputError, match='policy = "external"'):
            ensemble_outputs(target, policy="none", hours=1, **key)


def delayed_offsets(delay, source_step=300, **options):
    """A World whose ensemble is sent an offset of 1 K at first, and of 4 K from tick 600."""
    w = world(**options)
    homes = w.start("TCL").Ensemble(**HOMES, policy="external")
    source = w.start("Input", step_size=source_step).Function(function=lambda t: 2.0 * (t >= 600))
    keys = {
        "time_shifted": delay,
        "initial_data": {"value": 1},
        "transform": lambda k: k and k**2,
    }
    w.connect(source, homes, ("value", OFFSET), **keys)
    return w, homes


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize(("delay", "source_step"), [(1800, 300), (300, 300), (900, 60), (1, 600)])
@pytest.mark.smoke
def test_a_delayed_signal_arrives_when_it_is_due(delay, source_step, cache):
    def due_k(hours):
        sent_s = round(3600 * hours) - delay
        return 1.0 if sent_s < 0 else 4.0 * (sent_s >= 600)

    w, homes = delayed_offsets(delay, source_step, cache=cache)
    with w:
        found = record(w, [(homes, ["P[MW]"])], 3600).iloc[:, 0]
    expected = ensemble_outputs({OFFSET: due_k}, hours=1, policy="external")["P[MW]"]
    assert found.tolist() == expected.tolist()


@pytest.mark.smoke
def test_a_delayed_power_reaches_the_grid():
    with world() as w:
        grid = w.start("Grid", step_size=300).Grid(network_function="case33bw")
        source = w.start("Input", step_size=300).Function(function=lambda t: t / 3000)
        bus, before = children(grid)["Bus-1"], {"value": 0.5}
        w.connect(source, bus, ("value", "P_load[MW]"), time_shifted=900, initial_data=before)
        p_mw = record(w, [(bus, ["P[MW]"])], 1800).iloc[:, 0] - 0.1
    assert p_mw.tolist() == pytest.approx([0.5, 0.5, 0.5, 0, 0.1, 0.2])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*did not produce output")
def test_in_another_process_a_signal_that_mosaik_dropped_names_the_remedy(capfd):
    w, _ = delayed_offsets(1800, served=True)
    with suppress(Exception), w:  # whether the World raises depends on mosaik's version
        w.run(until=3600, print_progress=False)
    assert "start the World with cache=False" in capfd.readouterr().err


def test_a_cap_sheds_nothing_of_an_ensemble_that_is_all_offline():
    capped = ensemble_outputs({"P_max[MW]": lambda h: 0.1}, offline_share=1)
    assert capped["P[MW]"].equals(ensemble_outputs(policy="none")["P[MW]"])


@pytest.mark.smoke
def test_houses_show_and_take_their_own_values():
    with world() as w:
        keys = HOMES | {"units": 6, "buses": [3, 4], "policy": "external", "house_entities": True}
        homes = w.start("TCL", step_size=600).Ensemble(**keys)
        houses = [child for child in homes.children if child.type == "House"]
        tcl_cosim.connect(w, homes, w.start("Grid", step_size=600).Grid(feeder="cigre-mv"))
        sent = [("on", 0), ("on", 1), (OFFSET, 3.0), ("on", np.nan)]
        for house, (attribute, value) in zip(houses, sent, strict=False):
            source = w.start("Input", step_size=600).Constant(constant=value)
            w.connect(source, house, ("value", attribute))
        watched = [(entity, ["P[MW]", "T_indoor[degC]"]) for entity in (homes, *houses)]
        steps = record(w, watched, 6 * 3600)
    p_mw, t_indoor_c = (
        np.column_stack([steps[house.eid, name] for house in houses])
        for name in ("P[MW]", "T_indoor[degC]")
    )
    assert sorted(house.extra_info["bus"] for house in houses) == [3, 3, 3, 4, 4, 4]
    assert p_mw.sum(axis=1) == pytest.approx(steps[homes.eid, "P[MW]"])
    assert (p_mw[:, 0] == 0).all()
    assert np.ptp(p_mw[:, 1]) == 0 < p_mw[0, 1]
    assert t_indoor_c[-1, 0] > 28 > 15 > t_indoor_c[-1, 1]
    assert t_indoor_c[-12:, 2:].mean(axis=0) == pytest.approx([25.5, 22.5, 22.5, 22.5], abs=0.4)


@pytest.mark.parametrize(
    ("inputs", "keys", "message"),
    [
        ({TARGET: lambda h: -1}, {}, "from 0 up"),
        ({OFFSET: lambda h: 24}, {}, "not the setpoint itself"),
        ({OFFSET: lambda h: np.nan}, {}, "Send a number"),
        ({OFFSET: lambda h: 1}, {"ensemble_model": "aggregate"}, "needs thermostats"),
        ({}, {"ensemble_model": "aggregate", "house_entities": True}, "needs single houses"),
    ],
)
def test_a_command_that_cannot_be_meant_is_refused(inputs, keys, message):
    with pytest.raises(Exception, match=message):
        ensemble_outputs(inputs, **keys)


@pytest.mark.parametrize(("mode", "t_amb_c"), [("cooling", 44), ("heating", -25), ("auto", 44)])
def test_units_that_were_sized_with_no_weather_refuse_a_harsh_site(mode, t_amb_c):
    keys = dict.fromkeys(HOMES) | {"units": 50, "mode": mode, "policy": "none", "price": 40}
    keys |= {"sun": 0, "hours": 1, "inputs": {"T_amb[degC]": lambda h: t_amb_c}}
    with pytest.raises(Exception, match="sized for a milder site"):
        ensemble_outputs(**keys)
    with unwarned():
        assert ensemble_outputs(**keys, design_c=t_amb_c)["P[MW]"].mean() > 0


def test_the_aggregator_gets_the_cut_that_it_sold():
    steps = script("aggregator").simulate()
    before_mw, event = steps["P[MW]"].iloc[:24].mean(), steps.iloc[24:48]
    assert event["P[MW]"].to_numpy() == pytest.approx(before_mw - 0.4, abs=0.003)
    assert (event["P_least[MW]"] < event["P[MW]"]).all()
    assert (event["P_most[MW]"] > before_mw).all()
    assert steps["P[MW]"].iloc[48:54].mean() > before_mw
