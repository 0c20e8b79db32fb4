"""Studies with three phases, replayed in power-grid-model."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from peers import peers_hot_spot_c
from phase_peers import by_power_grid_model, with_units, with_zero_sequence
from streets import run_on, scenario_on, street
from support import SMALL_TOML, cli, homes, run, small, warned, write

from tcl_cosim import InputError, load_results

THREE = {"grid.phases": 3, "grid.line_z0_ratio": 4, "grid.trafo_z0_ratio": 1}
NINE = homes(units=9, phase="random")
LOAD, SUN = [0.4, 1, 0.8, 0.5], [1, 0.2, 0, 0.6]
LIMITS = {"voltage_limits": [0.94, 1.02], "loading_limit_pct": 45, "unbalance_limit_pct": 1.0}


def uneven_street():
    net = with_zero_sequence(street(0.01))
    pp.create_asymmetric_load(net, 2, p_b_mw=0.004, q_b_mvar=0.001)
    pp.create_asymmetric_sgen(net, 3, p_c_mw=0.012)
    return net


def on_street(net, values=None):
    pp.to_json(net, "net.json")
    return small({"grid": {"source": "net.json", "phases": 3}} | NINE).replace(values or {})


def array(table, column):
    return table[column].to_numpy().reshape(table.time.nunique(), -1)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("phases")
    grid = {"source": write(folder / "net.json", pp.to_json(uneven_street())), "phases": 3}
    for key, values in {"load_profile": LOAD, "sgen_profile": SUN}.items():
        grid[key] = {"daily": [0] * 15 + values + [0] * 5}
    values = {"grid": grid | LIMITS | {"load_scale": 1.2}} | NINE
    return run(small(values), folder / "out", policies=["standard"])


@pytest.fixture(scope="module")
def replayed(results):
    flows = []
    for time, rows in results.phases.groupby("time"):
        net = uneven_street()
        for table in (net.load, net.asymmetric_load):
            table["scaling"] = 1.2 * LOAD[time.hour - 15]
        net.asymmetric_sgen["scaling"] = SUN[time.hour - 15]
        mva = (rows.tcl_p_mw + 1j * rows.tcl_q_mvar).to_numpy().reshape(-1, 3)
        flows.append(by_power_grid_model(with_units(net, net.bus.index, mva)))
    return {name: np.array([vars(flow)[name] for flow in flows]) for name in vars(flows[0])}


def test_the_stored_phases_are_those_of_the_stored_powers(results, replayed):
    phases = results.phases
    assert list(phases) == ["policy", "time", "bus", "phase", "vm_pu", "tcl_p_mw", "tcl_q_mvar"]
    assert phases.phase.tolist() == ["a", "b", "c"] * 4 * 16
    assert phases.vm_pu.to_numpy() == pytest.approx(replayed["vm_pu"].ravel(), abs=5e-6)
    assert array(phases, "tcl_p_mw").sum(1) == pytest.approx(results.timeseries.p_mw, rel=1e-5)


def test_buses_and_branches_have_their_worst_phase(results, replayed):
    vm_pu, loading_pct = replayed["vm_pu"], replayed["loading_pct"].max(axis=2)
    low, high = vm_pu.min(axis=2), vm_pu.max(axis=2)
    worst = np.where(0.94 - low > high - 1.02, low, high)
    assert (worst == low).any()
    assert (worst > low).any()
    assert array(results.buses, "vm_pu") == pytest.approx(worst, abs=5e-6)
    assert array(results.buses, "unbalance_pct") == pytest.approx(
        replayed["unbalance_pct"], abs=1e-3
    )
    assert array(results.buses, "tcl_p_mw").sum() == pytest.approx(results.phases.tcl_p_mw.sum())
    assert array(results.lines, "loading_pct") == pytest.approx(loading_pct[:, :2], abs=0.01)
    assert array(results.transformers, "loading_pct") == pytest.approx(loading_pct[:, 2:], abs=0.01)


def test_the_metrics_are_judged_by_phase(results, replayed):
    vm_pu, loading_pct, unbalance = (replayed[k] for k in ("vm_pu", "loading_pct", "unbalance_pct"))
    expected = {
        "vm_min_pu": vm_pu.min(axis=(1, 2)),
        "vm_max_pu": vm_pu.max(axis=(1, 2)),
        "unbalance_max_pct": unbalance.max(axis=1),
        "line_loading_max_pct": loading_pct[:, :2].max(axis=(1, 2)),
        "trafo_loading_max_pct": loading_pct[:, 2].max(axis=1),
        "losses_mw": replayed["losses_mw"],
    }
    for name, values in expected.items():
        assert results.timeseries[name].to_numpy() == pytest.approx(values, rel=2e-4), name
    summary = results.summary.iloc[0]
    assert summary.unbalance_max_pct == pytest.approx(unbalance.max(), rel=2e-4)

    past = {
        "undervoltage": vm_pu < 0.94,
        "overvoltage": vm_pu > 1.02,
        "overload": loading_pct > 45,
        "unbalance": unbalance[..., None] > 1.0,
    }
    hours = {
        (kind, place, "" if kind == "unbalance" else "abc"[phase]): steps / 4
        for kind, flags in past.items()
        for (place, phase), steps in np.ndenumerate(flags.sum(axis=0))
        if steps
    }
    stored = results.violations
    places = stored["index"] + 2 * (stored.element == "trafo")
    assert stored.set_index(["violation", places, "phase"]).hours.to_dict() == hours
    assert set(stored.violation) == set(past)
    any_past = np.any([flags.any(axis=(1, 2)) for flags in past.values()], axis=0)
    assert summary.violation_hours == any_past.sum() / 4


def test_a_three_phase_fleet_on_even_loads_gives_the_balanced_study():
    values = {"grid.source": "kerber-suburb"} | homes(units=80, phase="three")
    one, three = (run(small(values | extra)) for extra in ({}, THREE))
    assert three.buses.vm_pu.to_numpy() == pytest.approx(one.buses.vm_pu.to_numpy(), abs=1e-6)
    pd.testing.assert_frame_equal(
        *(r.summary.drop(columns="unbalance_max_pct") for r in (one, three)), rtol=1e-5
    )
    assert one.summary.unbalance_max_pct.isna().all()
    assert one.phases.empty
    assert not warned(one, "balanced")


def test_phases_change_no_units_power():
    values = {"grid.source": "kerber-suburb"} | homes(units=80, rated_kw=4.4)
    one, three = (run(small(values | extra)) for extra in ({"grid.phases": 1}, {}))
    assert three.timeseries.p_mw.to_numpy() == pytest.approx(one.timeseries.p_mw.to_numpy())
    assert (three.summary.vm_min_pu < one.summary.vm_min_pu - 0.005).all()


@pytest.mark.parametrize(
    ("p_a_mw", "ansi", "en"), [(0.004, "A", ""), (0.016, "B", ""), (0.045, "fail", "fail")]
)
def test_the_standards_see_one_bad_phase(p_a_mw, ansi, en):
    net = with_zero_sequence(street(0.001))
    pp.create_asymmetric_load(net, 3, p_a_mw=p_a_mw)
    three, one = (run_on(net, {"grid.phases": n}).summary.iloc[0] for n in (3, 1))
    assert (three.ansi_c84_1, three.en_50160) == (ansi, en)
    assert (one.ansi_c84_1, one.en_50160) == ("A", "")


def test_unbalance_alone_fails_en_50160_whatever_the_studys_own_limit():
    net = with_zero_sequence(street(0.001))
    pp.create_asymmetric_load(net, 3, p_a_mw=0.04, type="delta")
    values = {"grid.unbalance_limit_pct": 9, "time.hours": 9, "time.step_minutes": 10}
    summary = run_on(net, values).summary.iloc[0]
    assert summary.vm_min_pu > 0.9
    assert 2 < summary.unbalance_max_pct < 9
    assert summary.en_50160 == "fail"


def test_one_busy_phase_heats_its_own_winding_but_less_of_the_oil():
    net = with_zero_sequence(street(0.001, km=0.01))
    pp.create_asymmetric_load(net, 2, p_a_mw=0.08)
    three, one = (run_on(net, {"grid.phases": n}).transformers for n in (3, 1))
    as_if_all = peers_hot_spot_c(three.loading_pct.to_numpy(), np.full(6, 32.0), 60, False)
    assert one.hot_spot_c.max() + 15 < three.hot_spot_c.max() < as_if_all.max() - 15


def rated_by_phase(scenario, **options):
    """MW by bus and phase, on a day so hot that every unit runs."""
    hot = scenario.replace({"weather.value": 55, "time.hours": 0.25})
    phases = run(hot, policies=["none"], **options).phases
    return phases.pivot(index="bus", columns="phase", values="tcl_p_mw")


FULL = homes(rated_kw=1, parameter_spread=0)


@pytest.mark.parametrize(
    ("rule", "kw"),
    [("a", [10, 0, 0]), ("c", [0, 0, 10]), ("even", [4, 3, 3]), ("three", [10 / 3] * 3)],
)
def test_a_rule_puts_the_units_on_its_phases(rule, kw):
    scenario = on_street(street(), FULL | homes(units=10, phase=rule))
    assert 1e3 * rated_by_phase(scenario).sum().to_numpy() == pytest.approx(kw, rel=1e-5)


def test_random_phases_follow_the_seed_and_a_new_unit_moves_no_other():
    scenario = on_street(street(), FULL | homes(units=30))
    first, again, other = (rated_by_phase(scenario, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    more = 1e3 * (rated_by_phase(scenario.replace(homes(units=31)), seed=1) - first)
    assert sorted(more.to_numpy().ravel().round(4)) == [0] * 11 + [1]


def test_units_are_on_their_houses_phases_where_the_net_shows_them():
    homes_ = {"name": "homes", "share": 1, "phase": "a", "rated_kw": 1, "parameter_spread": 0}
    scenario = small({"grid": {"source": "european-lv", "phases": 3}, "ensemble": [homes_]})
    loads = pp.networks.ieee_european_lv_asymmetric().asymmetric_load.set_index("bus")
    expected = (loads[["p_a_mw", "p_b_mw", "p_c_mw"]] > 0).to_numpy(dtype=float)
    assert 1e3 * rated_by_phase(scenario).loc[loads.index].to_numpy() == pytest.approx(expected)
    assert warned(run(scenario, policies=["none"]), "55 units of 'homes' are on their houses'")


def test_voltage_dependent_units_follow_their_own_phase():
    """They are too small ever to rest, so the voltage cannot move their cycles."""
    fixed = on_street(uneven_street()).replace(homes(cop=0.1))
    dependent = fixed.replace(homes(const_z_p_percent=100))
    nominal, results = (run(s, policies=["none"]) for s in (fixed, dependent))
    expected = nominal.phases.tcl_p_mw * results.phases.vm_pu**2
    assert results.phases.tcl_p_mw.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-5)
    assert results.timeseries.p_mw.sum() == pytest.approx(expected.sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"grid.phases": 2}, "grid.phases"),
        ({"grid.engine": "pandapower"}, "is balanced. Drop it, or set phases = 1"),
        ({"grid.vector_group": "Yyn0"}, "grid.vector_group.*must be one of Dyn"),
        ({"grid.vector_group": "Dy"}, "no transformer earths its neutral"),
        (homes(phase="d"), "phase"),
    ],
)
def test_bad_keys_are_refused_before_the_run(values, message):
    net = street()
    net.trafo["vector_group"] = None
    with pytest.raises(InputError, match=message):
        run(scenario_on(net, {"grid.phases": 3} | values), "out")
    assert not Path("out").exists()


def test_check_shows_the_phases_and_what_is_assumed():
    toml = SMALL_TOML.replace('"cigre-mv"', '"cigre-lv"\nphases = 3')
    outcome = cli("check", write("s.toml", toml.replace("= 200\n", '= 20\nphase = "even"\n')))
    assert "By phase: 7 on a, 7 on b, 6 on c" in " ".join(outcome.out.split())
    assert "Z0 = 4·Z1" in outcome.out
    assert "line_z0_ratio" in outcome.err


def test_the_file_of_phases_goes_with_its_run_and_a_strangers_stays():
    three = on_street(street())
    assert len(run(three, "out").phases) == len(load_results("out").phases) == 2 * 16 * 12
    run(three.replace({"grid.phases": 1}), "out")
    assert not Path("out/phases.parquet").exists()
    write("out/phases.parquet", "mine")
    assert run(three.replace({"grid.phases": 1}), "out").phases.empty
    with pytest.raises(InputError, match=r"phases\.parquet, which .* will not replace"):
        run(three, "out")
    assert Path("out/phases.parquet").read_text() == "mine"
    assert len(load_results("out").summary) == 2


@pytest.mark.usefixtures("cases_run_here")
def test_hosting_capacity_is_lower_by_phase_and_differs_by_seed():
    toml = SMALL_TOML.replace('"cigre-mv"', '"kerber-suburb"\nvoltage_limits = [0.9, 1.1]')
    toml = toml.replace("units = 200", 'units = 200\nphase = "random"')
    found = []
    for phases in (1, 3):
        keys = toml.replace("load_scale", f"phases = {phases}\nload_scale").split("[[policy]]")[0]
        write(
            "s.toml", keys + '[[policy]]\nkind = "none"\n[hosting]\nseeds = 3\nconfidence = 0.7\n'
        )
        assert cli("hosting", "s.toml", "--workers", 1, "--out", phases).status == 0
        found.append(load_results(str(phases)).seeds)
    one, three = found
    assert (three.units < one.units).all()
    assert three.units.nunique() > 1
    assert set(three.phase) <= set("abc")
    assert set(one.phase) == {""}
