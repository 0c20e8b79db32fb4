"""Control acts on event days only, which are called from forecasts."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from support import homes, run, small, warned, write
from worlds import ensemble_outputs

import tcl_cosim
from tcl_cosim import InputError
from tcl_cosim.control import catalogue
from tcl_cosim.simulation.prepare import prepare

PEAKS_C = [30, 38, 31, 37, 40]
SETBACK = {"kind": "setback", "start": "16:00"}


def weather(peaks_c, name="weather.csv", start="2024-07-15", peak_hour=15):
    times = pd.date_range(start, periods=24 * len(peaks_c), freq="h")
    t_amb_c = np.repeat(peaks_c, 24) + 5 * np.cos((times.hour - peak_hour) * np.pi / 12) - 5
    pd.DataFrame({"time": times, "temperature_c": t_amb_c}).to_csv(name, index=False)
    return {"file": name}


def days(peaks_c=PEAKS_C, policy=SETBACK, values=None, **control):
    keys = {"time.start": "2024-07-15", "time.hours": 24 * len(peaks_c), "time.step_minutes": 60}
    keys |= {"weather": weather(peaks_c), "control": control, "grid.watch": "line:0"}
    keys |= homes(units=100, decision_minutes=15) | {"policy": [{"kind": "none"}, policy]}
    return small(keys | (values or {}))


def called(scenario):
    study = prepare(scenario)
    calendar = study.fleets(study.policies[1]).calendar
    return sorted(pd.Timestamp(day, unit="D").day for day in calendar.days)


@pytest.mark.parametrize(
    ("control", "expected"),
    [
        ({"event_days": ["2024-07-17", date(2024, 7, 15)]}, [15, 17]),
        ({"event_above_c": 36}, [16, 18, 19]),
        ({"event_below_c": 21.5}, [15, 17]),
        ({"event_above_c": 39, "event_days": ["2024-07-15"]}, [15, 19]),
        ({"event_above_c": 36, "max_events": 2}, [16, 18]),
    ],
)
def test_events_are_called_by_date_or_temperature_up_to_a_budget(control, expected):
    assert called(days(**control)) == expected


def test_the_budget_is_for_each_calendar_year_and_days_go_by_the_local_clock():
    values = {"time.start": "2024-12-30", "time.timezone": "Pacific/Auckland"}
    values["weather"] = weather([35] * 4, "new-year.csv", "2024-12-30")
    assert called(days([35] * 4, values=values, event_above_c=30, max_events=1)) == [1, 30]


def test_events_by_loading_fall_on_the_days_that_no_control_overloads():
    steps = run(days(), policies=["none"]).timeseries
    peaks_pct = steps.groupby(steps.time.dt.day).watched_loading_pct.max()
    for level in peaks_pct.nlargest(3) - 0.01:
        assert called(days(event_above_pct=level)) == peaks_pct.index[peaks_pct > level].tolist()


@pytest.mark.parametrize("in_load", [False, True])
@pytest.mark.parametrize("control", [{"event_above_c": 36}, {"event_above_pct": 39.5}])
def test_the_truth_plays_no_part_in_calling_events(control, in_load):
    found = []
    for truth_c in ([45, 25, 45, 25, 25], PEAKS_C):
        told = weather(truth_c, "truth.csv") | {"forecast": weather(PEAKS_C, "told.csv")}
        found.append(
            called(days(values={"weather": told} | homes(already_in_load=in_load), **control))
        )
    assert found[0] == found[1]
    assert in_load or 19 in found[0]


@pytest.mark.parametrize(
    "policy",
    [
        {"kind": "robust", "gamma": 0.001},
        {"kind": "standard", "grid_aware": True},
        SETBACK,
        {"kind": "cycling", "duty": 0.1},
        {"kind": "priority", "peak_mw": 18},
        {"kind": "optimal"},
    ],
    ids=lambda policy: policy["kind"],
)
def test_every_controller_rests_on_other_days_and_plans_nothing(policy):
    rate = 0.1 * (policy["kind"] in ("setback", "cycling", "priority"))  # others would plan hourly
    values = homes(override_rate=rate, p_max_mw={"value": 0.35})
    values["price.daily"] = [40, 40, 200, 40]
    results = run(days([38] * 4, policy, values, event_days=["2024-07-16", "2024-07-18"]))
    usual, own = (s.set_index("time") for _, s in results.timeseries.groupby("policy", sort=False))
    moved_mw = (own.p_mw - usual.p_mw).abs().groupby(own.index.day).sum()
    assert moved_mw[15] == 0
    assert min(moved_mw[16], moved_mw[18]) > 0.3
    assert own.p_mw["2024-07-17 12:00":"2024-07-17 23:00"].mean() == pytest.approx(
        usual.p_mw["2024-07-17 12:00":"2024-07-17 23:00"].mean(), rel=0.02
    )
    assert own.p_planned_mw[own.index.day % 2 == 1].isna().all()
    assert not own.overridden_pct["2024-07-15"].any()
    assert results.summary.events.tolist() == [0, 2]
    assert policy["kind"] == "priority" or results.summary.plan_error_pct[1] < 15


def test_a_users_controller_is_asked_on_event_days_only_and_keeps_its_state(monkeypatch):
    monkeypatch.setattr(catalogue, "_registered", {})
    asked = []

    @tcl_cosim.register_policy
    class Counting(tcl_cosim.Controller):
        kind = "counting"

        def act(self, seen):
            self.count = getattr(self, "count", 0) + 1
            asked.append((seen.time.day, self.count))
            return tcl_cosim.Command()

    run(days(policy={"kind": "counting"}, event_above_c=37.5))
    assert ({day for day, _ in asked}, asked[-1][1]) == ({16, 19}, 2 * 96)


def test_an_event_runs_on_past_midnight_and_none_reaches_in_from_another_day():
    late = {"kind": "cycling", "start": "23:00", "duty": 0}
    steps = run(days([38] * 3, late, event_days=["2024-07-16"])).timeseries
    off = steps.time[steps.p_mw == 0]
    assert off.dt.strftime("%d %H").tolist() == ["16 23", "17 00", "17 01"]


@pytest.mark.parametrize("hour", [9, 19])
def test_an_event_is_timed_to_the_watched_peak(hour):
    shape = [1.0 if abs(h - hour) <= 1 else 0.5 for h in range(24)]
    timed = {"kind": "cycling", "start": "peak", "duty": 0}
    steps = run(days([35], timed, {"grid.load_profile": {"daily": shape}})).timeseries
    assert steps.time[steps.p_mw == 0].dt.hour.tolist() == [hour - 1, hour, hour + 1]


def test_a_target_is_met_over_the_run_by_its_event_days():
    results = run(days([38, 38], event_days=["2024-07-16"], target_deviation_c=0.9))
    assert results.summary.deviation_rms_c[1] == pytest.approx(0.9, rel=0.02)


def test_a_spent_budget_and_a_run_with_no_event_are_told():
    spent = run(days([38, 40], event_above_c=36, max_events=1))
    assert warned(spent, "max_events = 1 was used up, so it did not act on 1 day")
    idle = run(days([30], event_days=["2023-07-15"], target_deviation_c=1), "out")
    assert warned(idle, "outside the run: 2023-07-15")
    assert warned(idle, "No day of the run is an event day")
    assert not warned(idle, "no effect")


def test_events_that_cannot_be_called_are_refused():
    with pytest.raises(InputError, match=r"policy 'none': event_above_pct .* use event_above_c"):
        prepare(days(values={"grid.watch": "bus:1"}, event_above_pct=90))
    for days_ in ('["July 4"]', "[0]", "2024-07-15T16:00:00"):
        with pytest.raises(InputError, match=r"event_days\[1\]: must be a date"):
            tcl_cosim.Scenario.load(write("s.toml", f"[control]\nevent_days = {days_}"))
    with pytest.raises(InputError, match="need a feeder"):
        ensemble_outputs(policy="setback", start="peak")
    with pytest.raises(InputError, match="from a forecast, not from live values"):
        ensemble_outputs(weather=None, event_above_c=30)


def test_in_a_world_with_no_feeder_events_go_by_temperature():
    outputs = (ensemble_outputs(hours=1, policy="standard", event_above_c=c) for c in (31, 33))
    with pytest.warns(tcl_cosim.TclCosimWarning, match="No day"):
        assert [table["P_planned[MW]"].notna().all() for table in outputs] == [True, False]
