"""A power to follow, and the compressor's least times."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import COLD, homes, run, running_in, small, started, table, warned, write

from tcl_cosim import InputError, Scenario
from tcl_cosim.control.interface import Coordinator
from tcl_cosim.fleet.delivery.commands import Command, FullCommand

FINE = {"time.step_minutes": 5}
EXTERNAL = {"policy": [{"kind": "external"}]}


def least_minutes(running, interval_s):
    """The shortest whole spell on, and the shortest off, of any unit."""
    spells = {True: [np.inf], False: [np.inf]}
    for own in np.transpose(running):
        switches = np.flatnonzero(np.diff(own)) + 1
        for at, length in zip(switches, np.diff(switches), strict=False):
            spells[own[at]].append(length * interval_s / 60)
    return min(spells[True]), min(spells[False])


@pytest.mark.slow
def test_a_thousand_units_follow_15_percent_above_and_below_under_any_policy():
    day = Scenario.load("summer-peak").replace({"control.gamma": 0.001})
    usual_mw = run(day, policies=["none"]).timeseries.p_mw.to_numpy()
    factor = np.repeat([np.nan] * 10 + [1.15] * 2 + [np.nan] * 5 + [0.85] * 2 + [np.nan] * 5, 12)
    target_mw = factor * usual_mw
    kinds = ["none", "standard", "robust", "setback", "optimal", "external"]
    results = run(day.replace(homes(p_target_mw={"daily": target_mw.tolist()})), policies=kinds)
    assert not warned(results, "off the power to follow")
    for name, steps in results.timeseries.groupby("policy"):
        error_pct = 100 * np.sqrt(np.nanmean((steps.p_mw - target_mw) ** 2)) / 2.5
        assert results.summary.set_index("policy").tracking_error_pct[name] == pytest.approx(
            error_pct, rel=0.02
        )
        assert error_pct > 5 if name == "none" else error_pct < 0.1
        if name in ("standard", "robust"):
            assert np.nanmax(abs(steps.p_planned_mw - target_mw)) < 0.01 * 2.5
            assert steps.surcharge_per_mwh.min() < 0 < steps.surcharge_per_mwh.max()


@pytest.mark.slow
def test_they_follow_a_four_second_signal_and_no_spell_is_under_its_minimum():
    keys = homes(units=1000, house="detached", decision_minutes=4 / 60, warmup_hours=3)
    keys |= homes(min_on_minutes=3, min_off_minutes=5)
    scenario = small(keys | EXTERNAL | {"time.hours": 1, "weather.value": 33, "sun": 300})
    usual_mw = run(scenario).timeseries.p_mw.mean()
    noise = np.convolve(np.random.default_rng(0).normal(size=929), np.ones(30), "valid")
    signal_mw = iter(usual_mw * (1 + 0.15 * noise / abs(noise).max()))
    table("time,power (MW)", lambda t: f"{t},{next(signal_mw)}", "4s", "2024-07-15 15:00", 900)
    scenario = scenario.replace(homes(p_target_mw={"file": "table.csv"}))
    assert run(scenario).summary.tracking_error_pct[0] < 1
    dispatcher, running = started(scenario, 0, 4), []
    for _ in range(900):
        dispatcher.step()
        running.append(running_in(dispatcher))
    assert least_minutes(running, 4) == (3, 5)


@given(st.integers(0, 99), st.sampled_from([0, 2, 7]), st.sampled_from([0, 4.5]), st.booleans())
def test_no_command_breaks_the_least_times(seed, on, off, heating):
    keys = homes(units=20, decision_minutes=1, min_on_minutes=on, min_off_minutes=off)
    values = keys | homes(warmup_hours=0.2, override_rate=5, offline_share=0.1)
    dispatcher = started(small(EXTERNAL | (COLD if heating else {}) | values), 0, 60)
    rng, running = np.random.default_rng(seed), []

    class Erratic:
        def act(self, seen):
            flags = rng.integers(3, size=20)
            return FullCommand(
                force_on=flags == 0, force_off=flags == 1, p_target_mw=rng.random() / 9
            )

    dispatcher.coordinator = Coordinator([Erratic()])
    for _ in range(60):
        dispatcher.ensembles[0].live_cap_mw = rng.choice([0, np.inf], p=[0.2, 0.8])
        dispatcher.step()
        running.append(running_in(dispatcher))
    assert least_minutes(running, 60) == (max(on, 1), max(np.ceil(off), 1))


@pytest.mark.parametrize("values", [{}, COLD, homes(min_on_minutes=15, offline_share=0.3)])
@pytest.mark.parametrize(("side", "target_mw"), [(0, 0.0), (1, 99.0)])
def test_the_reach_is_what_the_utmost_target_then_gets(values, side, target_mw):
    dispatcher = started(small(FINE | EXTERNAL | values), 0)
    (ensemble,) = dispatcher.ensembles
    dispatcher.step()
    ensemble.live = Command(p_target_mw=target_mw)
    for _ in range(1, 36):
        reach_mw = ensemble.reach_mw()
        assert dispatcher.step()[0]["p_mw"] == pytest.approx(reach_mw[side])


@pytest.mark.parametrize("target_mw", [0, 5])
def test_what_comfort_does_not_allow_is_reported(target_mw):
    results = run(small(FINE | EXTERNAL | homes(p_target_mw=target_mw)))
    assert warned(results, "off the power to follow")
    assert results.summary.tracking_error_pct[0] > 10
    assert abs(results.timeseries.t_indoor_mean_c - 22.5).max() == pytest.approx(2, abs=0.4)


def test_a_controllers_target_reaches_the_homes_over_the_stagger():
    values = FINE | EXTERNAL | homes(units=3000, buses=[0]) | {"control.stagger_minutes": 20}
    dispatcher, usual = started(small(values), 0), started(small(values), 0)

    class Off:
        def act(self, seen):
            return FullCommand(p_target_mw=0.0)

    dispatcher.coordinator = Coordinator([Off()])
    left = [dispatcher.step()[0]["p_mw"] / usual.step()[0]["p_mw"] for s in range(0, 1200, 300)]
    assert left == pytest.approx([0.75, 0.5, 0.25, 0], abs=0.04)


def test_the_aggregate_model_follows_within_its_levels():
    values = homes(model="aggregate", samples=20)
    usual_mw = run(small(values)).timeseries.p_mw[0]
    steps = run(
        small(values | homes(p_target_mw=1.05 * usual_mw)), policies=["standard"]
    ).timeseries
    assert steps.p_mw.to_numpy() == pytest.approx(1.05 * usual_mw)


def test_empty_cells_and_times_outside_the_file_mean_no_target():
    cells = iter(["300", "", "700", "n/a"])
    table("time,target (kW)", lambda t: f"{t},{next(cells)}", "30min", "2024-07-15 16:00", 4)
    steps = run(small(EXTERNAL | homes(p_target_mw={"file": "table.csv"}))).timeseries
    expected = pd.Series([np.nan] * 4 + [0.3] * 2 + [np.nan] * 2 + [0.7] * 2 + [np.nan] * 6)
    assert steps.p_target_mw.to_numpy() == pytest.approx(expected, nan_ok=True)
    assert (steps.p_mw - expected).abs().max() < 0.005


def test_a_row_that_may_be_meant_to_hold_longer_is_warned_of():
    rows = "15:15,0.3", "15:30,0.4", "15:45,", "17:00,0.6", "18:30,"
    write("t.csv", "time,power (MW)\n" + "".join(f"2024-07-15 {row}\n" for row in rows))
    results = run(small(EXTERNAL | homes(p_target_mw={"file": "t.csv"})))
    assert warned(results, "holds for 15 minutes, so there is no target from then")
    assert warned(results, "after line 5")


@pytest.mark.parametrize(
    ("start", "cell", "message"),
    [("2023-07-15", "1", "no target in the study"), ("2024-07-15", "-1", "line 17")],
)
def test_a_file_that_cannot_be_the_target_is_refused(start, cell, message):
    table("time,power (MW)", lambda t: f"{t},{cell if t.hour == 15 else 1}", start=start)
    with pytest.raises(InputError, match=f"p_target_mw: table.csv.*{message}"):
        run(small(homes(p_target_mw={"file": "table.csv"})))


def test_the_aggregate_model_has_no_compressors_to_protect():
    with pytest.raises(InputError, match="need single units"):
        small(homes(model="aggregate", min_on_minutes=10))
