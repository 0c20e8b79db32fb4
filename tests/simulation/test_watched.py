"""Verdicts, control and hosting go by the watched limits, and the rest is still reported."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from dss_feeders import study
from support import cli, homes, run, small, stock_net, unwarned, warned, write
from worlds import recorded

import tcl_cosim
from tcl_cosim import InputError, Scenario
from tcl_cosim.report.findings.run import run_findings
from tcl_cosim.simulation.prepare import prepare

POLE = """New Circuit.c basekv=115 pu=1.03 r1=0 x1=0.001 r0=0 x0=0.001
New Transformer.sub phases=3 buses=(sourcebus, head) conns=(delta wye) kvs=(115 12.47)
~ kvas=(10000 10000) xhl=7
New Line.head bus1=head bus2=town length=1 units=km r1=0.1 x1=0.2 r0=0.3 x0=0.6 normamps=600
New Load.town bus1=town kv=12.47 kw=4800 pf=0.92
New Transformer.pole phases=1 buses=(town.1 s.1) kvs=(7.2 0.24) kvas=(15 15) xhl=2
New Load.h phases=1 bus1=s.1 kv=0.24 kw=16 pf=1
Set voltagebases=[115 12.47 0.415]
Calcvoltagebases
"""
AWARE = {"kind": "standard", "name": "aware", "grid_aware": True}
HEAD = {"grid.watch": "Line 1-2"}


def with_pole(**grid):
    """The pole transformer is overloaded by its own load."""
    values = {f"grid.{key}": value for key, value in grid.items()}
    values |= homes(counts=[399, 1], buses=["town", "s"])
    return study(values | {"policy": [{"kind": "none"}, {"kind": "standard"}, AWARE]}, text=POLE)


@pytest.mark.parametrize("grid", [{"watch": ["sub"]}, {"ignore_existing": True}])
def test_a_pole_transformer_that_is_left_out_rules_neither_verdict_nor_plan(grid):
    results = run(with_pole(**grid))
    assert results.summary.within_limits.all()
    assert not results.summary.days_past_limit.any()
    _, standard, aware = (
        steps.p_mw for _, steps in results.timeseries.groupby("policy", sort=False)
    )
    np.testing.assert_allclose(aware, standard)
    assert set(results.violations.name) == {"pole"}
    assert not results.violations.watched.any()
    found = run_findings(results)
    assert "under every policy" in found.headline[0]
    assert "transformer pole" in found.alarms[0]
    assert not warned(results, "ignore_existing")


def test_a_feeder_past_a_limit_with_no_units_is_offered_the_keys():
    results = run(with_pole(), policies=["none"])
    assert not results.summary.within_limits.any()
    assert warned(results, "in watch, set ignore_existing = true")


def test_ignoring_a_watched_limit_is_told_and_ignoring_all_is_refused():
    (warning,) = prepare(with_pole(watch=["sub", "pole"], ignore_existing=True)).warnings
    assert "takes transformer pole out of the verdicts" in warning
    with pytest.raises(InputError, match="none is left to judge"):
        prepare(with_pole(watch=["pole"], ignore_existing=True))


@pytest.mark.usefixtures("cases_run_here")
def test_hosting_goes_by_the_watched_element():
    keys = {"hosting": {"seeds": 1, "confidence": 0.5, "resolution": 200}}
    with unwarned():
        (row,) = tcl_cosim.hosting(
            with_pole(watch="sub").replace(
                keys | homes(units=400, buses=["town"]) | {"policy": [{"kind": "none"}]}
            )
        ).summary.itertuples()
    assert (row.name, row.violation) == ("sub", "overload")
    assert row.units > 1000


def test_the_watched_loading_is_runpps():
    results = run(small({"grid.watch": ["line:3", "trafo:1"]}), policies=["none"])
    net, last = stock_net("create_cigre_network_mv"), results.buses.tail(15)
    net.load["scaling"] = 0.4
    pp.create_loads(net, last.bus.to_numpy(), last.tcl_p_mw.to_numpy(), last.tcl_q_mvar.to_numpy())
    pp.runpp(net, numba=False)
    expected = max(net.res_line.loading_percent[3], net.res_trafo.loading_percent[1])
    assert results.timeseries.watched_loading_pct.iloc[-1] == pytest.approx(expected, abs=1e-3)
    assert results.timeseries.watched_vm_min_pu.isna().all()


def test_a_watched_bus_is_judged_by_its_voltage_alone():
    limits = {"grid.voltage_limits": [1.0, 1.05], "grid.loading_limit_pct": 10}
    results = run(small(limits | {"grid.watch": "bus:11"}), policies=["none"])
    (row,) = results.violations.query("watched").itertuples()
    assert (row.violation, row.index) == ("undervoltage", 11)
    assert row.worst == pytest.approx(results.timeseries.watched_vm_min_pu.min())
    assert results.summary.overload_hours.isna().all()


def test_the_narrowest_selector_sets_an_elements_limit():
    table = {"Line 1-2": 30, "line:*": 1, "*": 35}
    violations = run(small({"grid.loading_limit_pct": table}), policies=["none"]).violations
    limits = violations.set_index("name").limit
    assert (limits["Line 1-2"], limits["Line 2-3"], limits["Trafo 0-1"]) == (30, 1, 35)


def test_a_table_of_limits_can_keep_the_nets_own():
    net = stock_net("create_cigre_network_mv")
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 20.0
    pp.to_json(net, "net.json")
    keys = {"grid.source": "net.json", "grid.loading_limit_pct": {"*": "net", "trafo:0": 25}}
    limits = run(small(keys), policies=["none"]).violations.set_index("name").limit
    assert (limits["Line 1-2"], limits["Trafo 0-1"]) == (20, 25)


@pytest.mark.parametrize("phases", [1, 3])
def test_grid_aware_control_keeps_a_limit_on_the_import(phases):
    keys = {"grid.phases": phases, "price": {"value": 50}, "time.hours": 2} | homes(
        house="detached"
    )
    free = run(small(keys), policies=["none"]).summary.import_peak_mw[0]
    keys |= {"grid.import_limit_mw": free - 0.08, "grid.watch": []}
    results = run(small(keys | {"policy": [{"kind": "none"}, AWARE]}))
    assert results.summary.within_limits.tolist() == [False, True]
    (row,) = results.violations.query("watched").itertuples()
    assert (row.violation, row.worst) == ("import", pytest.approx(free))
    assert results.summary.watched_loading_max_pct[0] == pytest.approx(100 * free / row.limit)
    assert "the import stays within its limit of" in run_findings(results).headline[0]


def test_the_findings_say_when_a_policy_makes_things_worse():
    setback = {"kind": "setback", "start": "15:00", "hours": 1}
    usual = run(small(HEAD), policies=["none"]).summary.watched_loading_max_pct[0]
    results = run(small(HEAD | {"grid.loading_limit_pct": usual + 2, "policy": [setback]}))
    found = run_findings(results)
    first, own = found.headline[0], found.details[0]
    assert first.startswith("In this run, no policy keeps line 0 (Line 1-2) within its limit of")
    assert f"That is worse than no control, which peaks at {usual:.1f}% and has no time" in own
    assert any("further than no control does: 'setback' 1 (1 new)" in text for text in found.alerts)
    assert (results.violations.hours_uncontrolled == 0).all()


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ({"grid.watch": ["Trafo 0-2"]}, "grid.watch: 'Trafo 0-2' matches no.*'trafo:Trafo 0-"),
        ({"grid.watch": []}, "watch is empty"),
        ({"grid.loading_limit_pct": {"sub": 90}}, "loading_limit_pct: 'sub' matches no element"),
        ({"grid.loading_limit_pct": {"line:*": -1}}, "must be a loading above 0"),
        ({"grid.source": "ieee-33", "grid.watch": "line:0"}, "has no rating"),
    ],
)
def test_bad_selectors_are_refused(values, text):
    with pytest.raises(InputError, match=text):
        prepare(small(values))


def test_check_shows_what_is_watched():
    write("s.toml", '[grid]\nsource = "cigre-mv"\nwatch = "trafo:*"\n[[ensemble]]\nunits = 9')
    assert "transformer 1 (Trafo 0-12)" in cli("check", "s.toml").out


@pytest.mark.slow
def test_a_world_watches_enrols_and_calls_events_as_a_scenario_does():
    policies = [{"kind": "none"}, AWARE, {"kind": "setback", "start": "peak", "hours": 1}]
    scenario = small(
        {"grid.watch": ["line:*"], "grid.ignore_existing": True, "policy": policies}
        | {"time.hours": 2, "control.lookahead_hours": 0}
        | {"grid.loading_limit_pct": {"line:0": 46, "line:2": 1}, "control.event_above_pct": 40}
        | homes(enrolled_share=0.6, override_rate=1)
    )
    ours, theirs = run(scenario), recorded(scenario)
    assert ours.summary.events.tolist() == [0, 1, 1]
    for table in ("summary", "impacts", "mean_event", "ensemble_summary", "violations"):
        pd.testing.assert_frame_equal(getattr(theirs, table), getattr(ours, table), atol=1e-5)
    again = run(Scenario.from_dict(ours.metadata["scenario"]))
    pd.testing.assert_frame_equal(again.summary, ours.summary)
