"""The OpenDSS engine, against OpenDSS driven by plain text."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dss_feeders import TOWN, UNGROUNDED, by_node, node_pu, opened, plain, town

SAMPLES = Path(os.environ.get("TCL_COSIM_SAMPLES", "none")) / "opendss"


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="needs the publishers' files")
@pytest.mark.parametrize("name", ["ieee13", "ieee34", "ieee123"])
def test_the_ieee_feeders_give_their_base_cases(name):
    case = json.loads((SAMPLES / "base_cases.json").read_text())["feeders"][name]
    (feeder, solve), expected = opened(case["master"], SAMPLES), case["tight"]
    flow = solve()
    assert by_node(feeder, flow) == pytest.approx(expected["node_pu"], abs=1e-7)
    taps = pd.Series(flow.tap_pos, feeder.net.trafo.index).dropna().to_dict()
    assert taps == {name.removeprefix("c"): tap for name, tap in expected["regulator_taps"].items()}
    assert 1000 * flow.losses_mw == pytest.approx(expected["losses_kw"], abs=1e-3)
    assert not feeder.rated[: len(feeder.net.line)].any()


@pytest.mark.parametrize(
    ("terminal", "nodes"),
    [
        (("3", 0), "3.1 kv=7.2"),
        (("mill", 2), "mill.3.1 kv=12.47"),
        (("home", 1), "home.1.2 kv=0.24"),
        (("farm", 0), "farm.2 kv=7.2"),
    ],
)
def test_power_goes_between_the_nodes_that_the_buses_loads_use(terminal, nodes):
    feeder, solve = opened(town())
    flow, dss = solve({terminal: 0.04 + 0.01j}), plain(town())
    dss(f"new load.more phases=1 bus1={nodes} kw=40 kvar=10 vminpu=0.5 vmaxpu=2")
    dss("solve")
    assert by_node(feeder, flow) == pytest.approx(node_pu(dss), abs=1e-7)
    assert flow.import_mw == pytest.approx(-dss.TotalPower().real / 1000, abs=1e-6)
    own = flow.own_mw
    assert flow.import_mw + own.generation == pytest.approx(own.load + 0.04 + flow.losses_mw, 1e-6)


@pytest.mark.parametrize("terminal", [("3", 0), ("mill", 1), ("home", 0)])
def test_a_unit_draws_its_stated_power_at_nine_tenths_of_its_voltage(terminal):
    feeder, solve = opened(town("Vsource.source.pu=0.92\nSet ControlMode=off"))
    flow = solve({terminal: 0.005 + 0.001j})
    assert 0.86 < by_node(feeder, flow)[f"{terminal[0]}.1"] < 0.92
    drawn = solve.engine._instance.loads.batch.TotalPowers()[len(feeder.net.load) :]
    assert drawn.sum() == pytest.approx(5 + 1j, rel=1e-6)


def test_loading_goes_by_real_ratings_and_nameplates():
    feeder, solve = opened(town())
    loading, dss = solve().loading_pct.reshape(-1, 3), plain(town())
    dss("solve")
    assert feeder.rated.tolist() == [True, True, False, True, True]
    amps = np.abs(dss.Line["main"].Currents()).reshape(2, 3).max(axis=0)
    assert loading[0] == pytest.approx(amps / 3, rel=1e-5)
    primary = abs(dss.Transformer["pole"].Currents()[0]) * 7.2 / 75 * 100
    assert loading[4] == pytest.approx([np.nan, primary, np.nan], rel=1e-5, nan_ok=True)
    assert opened(town("LineCode.spur.normamps=400\nLine.spur.linecode=spur"))[0].rated.all()


def test_an_ungrounded_feeder_is_judged_between_phases():
    feeder, solve = opened(town(text=UNGROUNDED))
    flow, dss = solve(), plain(town(text=UNGROUNDED))
    dss("solve")
    volts = dss.Bus["tail"].Voltages
    between = np.abs(volts - np.roll(volts, -1)) / 4800
    assert flow.vm_pu[-3:] == pytest.approx(between, abs=1e-7)
    sequences = dss.Bus["tail"].SeqVoltages
    assert flow.unbalance_pct[-1] == pytest.approx(100 * sequences[2] / sequences[1], rel=1e-4)
    assert feeder.suits_units[-1].tolist() == [True, False, True]


def test_regulators_and_capacitors_follow_the_load_as_in_opendss():
    (feeder, solve), dss, seen = opened(town()), plain(town()), set()
    nominal = (feeder.net.load.p_mw + 1j * feeder.net.load.q_mvar).to_numpy()
    for factor in (0.3, 1.2, 2.0, 1.3, 0.2):
        flow = solve(load=factor * nominal)
        dss(f"solve loadmult={factor}")
        assert by_node(feeder, flow) == pytest.approx(node_pu(dss), abs=1e-7)
        assert flow.tap_pos[0] == dss.RegControl["reg"].TapNum
        seen.add((flow.tap_pos[0], *dss.Capacitor["bank"].States))
    assert len(seen) >= 4
    assert {state for _, state in seen} == {0, 1}


def test_power_on_a_phase_with_no_load_of_its_own_leaves_the_controls_as_they_are():
    (feeder, solve), dss = opened(town()), plain(town())
    bus, phase = np.argwhere(feeder.serves & ~feeder.suits_units)[0]
    name, nominal = feeder.net.bus.index[bus], feeder.net.load.p_mw + 1j * feeder.net.load.q_mvar
    for factor in (2.0, 1.3):
        solve(load=factor * nominal.to_numpy())
        dss(f"solve loadmult={factor}")
    flow = solve({(name, phase): 0.02}, load=1.3 * nominal.to_numpy())
    nodes = f"{name}.{phase + 1} kv=7.2"
    dss(f"new load.more phases=1 bus1={nodes} kw=20 kvar=0 status=fixed vminpu=0.5 vmaxpu=2")
    dss("solve")
    assert by_node(feeder, flow) == pytest.approx(node_pu(dss), abs=1e-7)
    assert flow.tap_pos[0] != opened(town())[1](load=1.3 * nominal.to_numpy()).tap_pos[0]


@pytest.mark.parametrize("before_mw", [0, 1.5])
@pytest.mark.parametrize("then_mw", [0.2, 0.6, 1.5])
def test_a_step_that_collapses_does_not_spoil_the_next(before_mw, then_mw):
    def after(steps):
        _, solve = opened(town())
        return [solve({("mill", k): mw / 3 for k in range(3)}) for mw in steps]

    *_, failed, found = after([before_mw, 90, then_mw])
    *_, expected = after([before_mw, then_mw])
    assert not failed.converged
    assert np.isnan(failed.vm_pu).all()
    np.testing.assert_allclose(found.vm_pu, expected.vm_pu, atol=1e-7)


def test_controls_that_hunt_fail_their_step_alone():
    _, solve = opened(town("Edit CapControl.bank type=kvar on=600 off=500 ctratio=1 ptratio=1"))
    steps = [solve({("mill", k): 1j * mvar / 3 for k in range(3)}) for mvar in (-0.3, 0.25, -0.3)]
    assert [flow.converged for flow in steps] == [True, False, True]
    np.testing.assert_allclose(steps[2].vm_pu, steps[0].vm_pu, atol=1e-7)


def test_a_feeder_that_cannot_carry_its_own_loads_still_opens():
    feeder, solve = opened(town("Load.mill.kw=60000 vminpu=0.1 vlowpu=0.05"))
    assert feeder.live.all()
    assert not solve().converged
    assert solve(load=0.01 * feeder.net.load.p_mw.to_numpy(dtype=complex)).converged


def test_what_an_open_switch_cuts_off_is_dead():
    feeder, solve = opened(town("Open Line.spur 1"))
    assert feeder.net.bus.index[~feeder.live].tolist() == ["farm", "home"]
    assert solve().own_mw.load == pytest.approx(2.0, rel=0.02)


def test_a_base_voltage_that_does_not_suit_a_service_is_noticed():
    assert "winding at bus home" in str(
        opened(town(text=TOWN.replace("0.208]", "0.24]")))[0].warnings
    )
    assert "winding" not in str(opened(town())[0].warnings)
