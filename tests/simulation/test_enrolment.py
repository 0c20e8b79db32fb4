"""Part of the homes take part."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import COLD, homes, run, small, warned
from worlds import ensemble_outputs

import tcl_cosim
from tcl_cosim import InputError
from tcl_cosim.common.randomness import Streams
from tcl_cosim.control import catalogue
from tcl_cosim.fleet.ensembles.setup import enrolment

SETBACK = {"policy": [{"kind": "none"}, {"kind": "setback", "start": "16:00", "hours": 2}]}


@given(st.integers(0, 99), st.integers(3, 500), st.floats(0.2, 0.5), st.floats(0.5, 0.8))
def test_the_same_homes_stay_enrolled_as_the_share_grows(seed, units, less, more):
    (few, others), (many, _) = (enrolment(Streams(seed, "a"), units, s) for s in (less, more))
    assert few.tolist() == many[: len(few)].tolist()
    assert sorted([*few, *others]) == list(range(units))
    assert abs(len(few) - less * units) <= 0.5


@pytest.mark.parametrize("keys", [{}, COLD, {"grid.phases": 3}], ids=["cool", "heat", "phases"])
def test_with_no_control_the_feeder_does_not_notice_who_is_enrolled(keys):
    whole, part = (run(small(keys | homes(enrolled_share=s)), policies=["none"]) for s in (1, 0.3))
    np.testing.assert_allclose(part.buses.tcl_p_mw, whole.buses.tcl_p_mw, atol=1e-12)
    assert part.summary.energy_cost[0] / whole.summary.energy_cost[0] == pytest.approx(
        0.3, abs=0.03
    )


def test_comfort_bills_and_overrides_are_those_of_the_enrolled():
    keys = SETBACK | homes(house="detached", override_rate=0.5)
    enrolled = run(small(keys | homes(units=2000, enrolled_share=0.3)))
    alone = run(small(keys | homes(units=600)))
    columns = ["discomfort_kh", "deviation_rms_c", "overrides_pct", "energy_cost"]
    np.testing.assert_allclose(enrolled.summary[columns][1:], alone.summary[columns][1:], rtol=0.12)
    usual, setback = (steps for _, steps in enrolled.timeseries.groupby("policy"))
    bills = enrolled.summary.energy_cost + enrolled.summary.postponed_cost
    assert enrolled.summary.saving_pct[1] == pytest.approx(100 * (1 - bills[1] / bills[0]))
    np.testing.assert_allclose(
        setback.p_mw - setback.p_enrolled_mw, usual.p_mw - usual.p_enrolled_mw
    )


def test_each_ensemble_has_its_own_summary():
    tables = [
        {"name": "in", "units": 90},
        {"name": "offline", "units": 200, "offline_share": 1},
        {"name": "out", "units": 50, "enrolled_share": 0},
    ]
    results = run(small(SETBACK | {"ensemble": tables}), "out")
    table, row = results.ensemble_summary.query("policy == 'setback'"), results.summary.iloc[1]
    alone = run(small(SETBACK | {"ensemble": tables[:1]})).summary.iloc[1]
    assert table.enrolled.tolist() == [90, 200, 0]
    for name in ("discomfort_kh", "deviation_rms_c", "saving_pct", "energy_cost"):
        assert table[name].iloc[0] == pytest.approx(alone[name])
    assert table.energy_mwh.sum() == pytest.approx(row.energy_mwh)
    assert table.energy_cost.sum() == pytest.approx(row.energy_cost)
    assert table.discomfort_kh[:2] @ [90, 200] / 290 == pytest.approx(row.discomfort_kh)
    assert "90 of 90" in (results.folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("key", "column", "value"),
    [("target_deviation_c", "deviation_rms_c", 0.9), ("target_saving_pct", "saving_pct", 8)],
)
def test_a_target_is_met_among_the_enrolled(key, column, value):
    results = run(small(homes(enrolled_share=0.3) | {f"control.{key}": value}))
    assert results.summary[column][1] == pytest.approx(value, rel=0.02)


def test_a_power_to_follow_is_that_of_the_enrolled():
    keys = homes(enrolled_share=0.5, p_target_mw={"value": 0.25}) | {"time.hours": 1}
    steps = run(small(keys | {"policy": [{"kind": "external"}]})).timeseries
    np.testing.assert_allclose(steps.p_enrolled_mw, 0.25, atol=0.005)
    assert (steps.p_mw > 0.4).all()


def test_a_controller_sees_and_commands_only_the_enrolled(monkeypatch):
    monkeypatch.setattr(catalogue, "_registered", {})
    sizes = set()

    @tcl_cosim.register_policy
    class Off(tcl_cosim.Controller):
        kind = "off"

        def act(self, seen):
            sizes.update(map(len, (seen.t_indoor_c, seen.bus, seen.vm_pu, seen.setpoint_c)))
            return tcl_cosim.Command(force_off=np.ones(50, dtype=bool))

    steps = run(small(homes(enrolled_share=0.25) | {"policy": [{"kind": "off"}]})).timeseries
    assert sizes == {50}
    assert not steps.p_enrolled_mw.any()
    assert steps.p_mw.all()


@pytest.mark.parametrize("in_load", [False, True])
@pytest.mark.parametrize("kind", ["standard", "priority", "optimal"])
def test_grid_aware_control_leaves_room_for_the_homes_that_are_not_enrolled(kind, in_load):
    keys = {"grid.watch": "line:0", "time.hours": 2, "price": {"value": 50}}
    keys |= homes(house="detached", units=600, enrolled_share=0.5, already_in_load=in_load)
    usual_pct = run(small(keys), policies=["none"]).timeseries.watched_loading_pct
    keys |= {"grid.loading_limit_pct": usual_pct.mean() - 2}
    results = run(small(keys | {"policy": [{"kind": kind, "grid_aware": True}]}))
    assert usual_pct.mean() - 6 < results.summary.watched_loading_max_pct[0]
    assert results.summary.within_limits[0]


def test_with_nobody_enrolled_a_policy_says_why_it_does_nothing():
    results = run(small(homes(enrolled_share=0) | {"control.target_deviation_c": 1}), "out")
    assert warned(results, "No home is enrolled")
    assert results.summary[["saving_pct", "discomfort_kh"]].isna().all(axis=None)


def test_in_a_world_the_others_meet_the_same_live_weather():
    live = {"T_amb[degC]": lambda hours: 38}
    whole, part = (ensemble_outputs(live, 1, policy="none", enrolled_share=s) for s in (1, 0.4))
    np.testing.assert_allclose(part["P[MW]"], whole["P[MW]"])
    with pytest.raises(InputError, match="Remove enrolled_share"):
        ensemble_outputs(enrolled_share=0.4, house_entities=True)
