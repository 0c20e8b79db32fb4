"""No work is done twice, and none for nothing. These tests count calls, and time nothing."""

import gc
import signal
import threading
import weakref
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from both_ways import kernels
from hypothesis import given, settings
from hypothesis import strategies as st
from support import COLD, homes, horizons_of, prices, run, small, started, surveyed, write

from tcl_cosim import InputError
from tcl_cosim.common import randomness
from tcl_cosim.common.randomness import KeptDraws, PerInterval
from tcl_cosim.common.result_cache import ResultCache
from tcl_cosim.control.dispatch.usual_days import UsualDays
from tcl_cosim.control.markov.congestion.dual import Dual
from tcl_cosim.fleet.delivery import thermostat
from tcl_cosim.fleet.devices.fleet import Fleet
from tcl_cosim.fleet.devices.house_fleet import HouseFleet
from tcl_cosim.fleet.devices.meters import FleetMeters
from tcl_cosim.grid import limits
from tcl_cosim.inputs.series.step2_cells import text
from tcl_cosim.results.csv_files import append_csv
from tcl_cosim.simulation.prepare import prepare

NAN = float("nan")
DAYS, A_DAY = 6, 24
WEEK = {
    "time": {"start": "2024-07-15", "hours": 24 * DAYS, "step_minutes": 60},
    "weather": {"daily": [27, 25, 33, 37, 30]},
    "control": {"event_days": ["2024-07-19"], "lookahead_hours": 0},
    "policy": [{"kind": "standard"}, {"kind": "setback", "start": "peak", "precool_hours": 20}],
    **homes(units=30, enrolled_share=0.4, decision_minutes=60, warmup_hours=0, house="detached"),
}


def counting(owner, name):
    return mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))


def intervals_simulated(scenario):
    """By all fleets of a run, with their warm-up."""
    with counting(Fleet, "step") as single, counting(HouseFleet, "step_through") as through:
        run(scenario)
    return single.call_count + sum(len(call.args[1].t_amb_c) for call in through.call_args_list)


def test_what_no_policy_changes_is_simulated_once_for_all_and_for_the_forecast():
    policies = [{"kind": "none"}, {"kind": "standard"}, {"kind": "robust"}]
    simulated = intervals_simulated(
        small(WEEK | {"policy": policies, "control.event_above_pct": 1000})
    )
    # Both parts once. The enrolled again: on the event day for the plan of `none`, and from then on
    # for each other policy.
    assert simulated == (2 * DAYS + 1 + 2 * 2) * A_DAY


def test_both_parts_and_all_policies_of_a_short_study_share_their_random_numbers():
    with counting(PerInterval, "at") as draw:
        run(small(WEEK | {"time.hours": 8 * A_DAY, "seed": 8642}))
    assert draw.call_count == 2 * 8 * A_DAY  # for the thermostats, and for the noise


@pytest.mark.parametrize("room_bytes", [0, 96 * 12 * 8, 2**20], ids=["none", "some", "all"])
def test_later_policies_take_the_random_numbers_that_fit_and_get_the_same(room_bytes):
    scenario = small(WEEK | {"policy": [{"kind": "standard"}, {"kind": "robust"}]})
    alone = run(scenario.replace({"policy": [{"kind": "robust"}]})).timeseries.p_mw
    with (
        mock.patch.object(randomness, "_MOST_KEPT_BYTES", room_bytes),
        counting(KeptDraws, "add") as drawn,
    ):
        after_another = run(scenario).timeseries.query("policy == 'robust'").p_mw
    np.testing.assert_array_equal(after_another, alone)
    # From the event day on, 12 homes need one block of each of two streams, for each policy.
    assert drawn.call_count == 4 - min(room_bytes // (96 * 12 * 8), 2)


def test_kept_random_numbers_are_freed_as_the_run_ends():
    kept, add = [], KeptDraws.add

    def noted(draws, *block):
        kept.append(weakref.ref(draws))
        add(draws, *block)

    gc.disable()
    try:
        with mock.patch.object(KeptDraws, "add", noted):
            run(small(WEEK))
        assert {reference() for reference in kept} == {None}
    finally:
        gc.enable()


def test_alike_ensembles_share_their_thermostats_table():
    alike = [{"units": 2 + k, "name": f"street {k}", "deadband_c": 0.437} for k in range(3)]
    values = {"ensemble": [*alike, {"units": 2, "deadband_c": 0.438}], "time.hours": 1}
    with counting(thermostat, "_even_habits") as made:
        run(small(values | {"policy": [{"kind": "none"}]}))
    assert [call.args[0].deadband_c for call in made.call_args_list] == [0.437, 0.438]


@pytest.mark.slow
@pytest.mark.parametrize(
    "values",
    [
        {"time.timezone": "America/New_York", "time.start": "2024-07-15T06:00"},
        homes(offline_share=0.3, override_rate=20, min_off_minutes=120),
        {"weather.error_sd": 2, "control.stagger_minutes": 120},
        {"policy": [{"kind": "priority", "grid_aware": True}], "grid.import_limit_mw": 17.6},
        homes(const_z_p_percent=100),
        {"grid.outages": [{"element": "Line 2-3", "start": "2024-07-16T22:00", "hours": 6}]},
    ],
    ids=["from-morning", "occupants", "forecast", "guard", "voltage", "outage"],
)
def test_days_that_are_shared_give_the_same_bits(values):
    shared = run(scenario := surveyed(WEEK).replace(values))
    with mock.patch.object(UsualDays, "can_keep", return_value=False):
        plain = run(scenario)
    for table in ("timeseries", "summary", "buses"):
        pd.testing.assert_frame_equal(
            getattr(shared, table), getattr(plain, table), check_exact=True
        )


@settings(max_examples=8)
@given(
    step=st.sampled_from([1, 5, 12, 30]),
    decision=st.sampled_from([2, 5, 7, 20]),
    target=st.sampled_from([None, {"daily": [NAN, 0.05] * 24}]),
    house=st.sampled_from(["one-node", "detached-inverter"]),
)
def test_steps_that_are_read_together_are_those_read_one_by_one(step, decision, target, house):
    keys = homes(units=20, decision_minutes=decision, p_target_mw=target, house=house)
    scenario = surveyed(keys | {"time.step_minutes": step, "policy": [{"kind": "dimming"}]})
    together, single = started(scenario, 0), started(scenario, 0)
    with counting(FleetMeters, "read") as read:
        steps = list(together.run(12))
    assert read.call_count == 1
    np.testing.assert_equal(steps, [single.step() for _ in steps])


@pytest.mark.parametrize("compiled", ["off", pytest.param("on", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "values",
    [
        homes(offline_share=0.3) | {"control.stagger_minutes": 30},
        homes(house="detached", enrolled_share=0.5) | {"time.start": "2024-07-15T21:00"},
        COLD | {"time.start": "2024-01-15T05:00", "ensemble.homes.backup_delay_minutes": 20},
        COLD | {"policy": [{"kind": "none"}, {"kind": "setback", "start": "00:30", "hours": 1}]},
    ],
    ids=["delays", "bedtime", "backup", "recovery"],
)
def test_intervals_in_one_loop_give_the_bits_of_single_ones(values, compiled):
    scenario = surveyed(homes(units=40) | {"time.step_minutes": 5} | values)
    with kernels(compiled), mock.patch.object(ResultCache, "get", lambda _, work, *key: work()):
        with counting(HouseFleet, "step_through") as through:
            steps = list((together := started(scenario)).run(48))
        with mock.patch.object(HouseFleet, "steps_through", False):
            np.testing.assert_equal(steps, list((single := started(scenario)).run(48)))
    assert sum(len(call.args[1].t_amb_c) for call in through.call_args_list) > 24 + 12
    np.testing.assert_equal(*(run.ensembles[0].homes.state() for run in (together, single)))


def test_many_small_ensembles_warm_up_once_for_all_policies():
    ensembles = [{"units": 2, "house": "one-node", "warmup_hours": 1} for _ in range(6)]
    values = {"ensemble": ensembles, "time.hours": 1, "seed": 9753, "policy": [{"kind": "dimming"}]}
    assert intervals_simulated(small(values)) == 6 * (12 + 2 * 12)


def test_a_further_watched_name_is_not_compared_with_every_element():
    def folded(names):
        with counting(limits, "fold") as fold:
            prepare(small({"grid.watch": names}))
        return fold.call_count

    names = ["Line 1-2", "line:Line 2-3", "line:4", "bus:3", "Bus 7"]
    assert folded(names) - folded(names[:1]) <= 2 * len(names[1:])


def test_a_file_with_too_many_rows_is_refused_before_any_is_split():
    write("rows.csv", "price\n" + "1\n" * 5_000_010)
    with counting(text, "pack") as pack, pytest.raises(InputError, match="than 5,000,000 rows"):
        prices("rows.csv", "2024-07-15", 24)
    assert not pack.called


def test_blank_lines_are_no_rows(monkeypatch):
    monkeypatch.setattr(text, "MAX_ROWS", 3)
    monkeypatch.setattr("tcl_cosim.inputs.series.step2_cells.sheet.MAX_ROWS", 3)
    assert len(text.text_sheet('a,b\n\n1,2\n,\n"", \n\n3,4\n\n').rows) == 3


def following(daily_mw):
    values = {"time": {"hours": 2}, "control": {"replan_hours": 6, "lookahead_hours": 2}}
    return small(values | homes(units=40, decision_minutes=1, p_target_mw={"daily": daily_mw}))


def test_no_surcharge_is_sought_for_a_target_that_begins_long_after_the_run():
    with counting(Dual, "__init__") as dual:
        run(following([NAN, 0.02, NAN, 0.04]))
    assert not dual.called


def test_quick_decisions_are_not_planned_for_a_whole_day_after_a_short_run():
    study = prepare(following([NAN, 0.02]).replace({"control": {}}))
    (horizon,) = horizons_of(study.fleets(study.policies[1]).start())
    assert horizon.steps == (2 + 12) * 60


def test_quick_decisions_do_not_make_more_limits_for_a_plan():
    dispatcher = started(following([NAN, 0.1] + [NAN] * 22))
    with counting(Dual, "curvature") as curvature:
        p_mw = [readings["p_mw"] for (readings,) in dispatcher.run(24)]
    assert max(len(call.args[2]) for call in curvature.call_args_list) <= 2 * 12
    assert p_mw[12:] == pytest.approx([0.1] * 12, abs=0.004)


def test_ctrl_c_does_not_wait_for_a_plan_which_then_stops_too():
    interrupted, threads, plan = threading.Event(), [], Dual.plan

    def long_plan(*arguments):
        threads.append(threading.current_thread())
        signal.raise_signal(signal.SIGINT)
        interrupted.wait(30)
        return plan(*arguments)

    with mock.patch.object(Dual, "plan", long_plan):
        with pytest.raises(KeyboardInterrupt):
            run(small(homes(p_max_mw=0.3) | {"policy": [{"kind": "standard"}]}), "out")
        assert threads[0].is_alive()
        interrupted.set()
        threads[0].join()
    assert len(threads) == 1
    assert not any(Path("out").rglob("*.csv"))


@pytest.mark.parametrize("repeats", [0, 1, 4000])
def test_csv_files_are_written_as_pandas_would(repeats):
    table = pd.DataFrame(
        {
            "name": ['a "b", c', None, "é\n"],
            "p_mw": [1e-7, NAN, 2.0],
            "index": pd.array([1, None, 3], "Int64"),
            "passed": [True, False, True],
            "mixed": [np.float64(0.1), None, True],
            "day": pd.to_datetime(["2024-07-15", None, "2024-07-17"]),
        }
    )
    table = table.iloc[[0, 1, 2] * repeats]
    append_csv(path := Path("table.csv"), table)
    assert path.read_bytes() == table.to_csv(index=False, lineterminator="\n").encode()
