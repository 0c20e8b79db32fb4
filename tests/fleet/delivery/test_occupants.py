"""Units that never get the signal, and occupants who override it."""

import numpy as np
import pandas as pd
import pytest
from support import COLD, KINDS, homes, run, small, warned
from worlds import ensemble_outputs

from tcl_cosim.common.randomness import Streams
from tcl_cosim.fleet.delivery.occupants import Obedience, Occupants
from tcl_cosim.fleet.delivery.thermostat import Bins
from tcl_cosim.fleet.devices.house_keys import Houses

MANY = homes(units=6000, buses=[0]) | {"time.step_minutes": 5}
SETBACK = {"policy": [{"kind": "none"}, {"kind": "setback", "start": "15:30", "hours": 2.5}]}


def power(results):
    return results.timeseries.pivot(index="time", columns="policy", values="p_mw")


@pytest.mark.parametrize(
    ("values", "kinds"),
    [
        (homes(house="detached", override_rate=1), [*KINDS, "setback", "cycling"]),
        (homes(model="aggregate"), KINDS[:3]),
        ({"control.grid_aware": True, "control.stagger_minutes": 30}, KINDS[:2]),
    ],
)
def test_with_all_units_offline_every_policy_equals_none(values, kinds):
    results = run(small(values | homes(offline_share=1)), policies=kinds)
    for table in (results.summary, results.timeseries, results.buses):
        none, *others = (
            rows.drop(columns=["policy", "gamma", "strength"], errors="ignore").reset_index(
                drop=True
            )
            for _, rows in table.groupby("policy", sort=False)
        )
        assert len(others) == len(kinds) - 1
        for rows in others:
            pd.testing.assert_frame_equal(rows, none)
    assert warned(results, "All units are offline")


@pytest.mark.parametrize(
    "values",
    [{}, homes(house="detached") | {"control.stagger_minutes": 30}, homes(model="aggregate")],
)
def test_offline_units_dilute_the_response_and_the_planner_knows_it(values):
    whole, part = (run(small(MANY | values | homes(offline_share=s))) for s in (0, 0.4))
    usual, full, found = power(whole).none, power(whole).standard, power(part).standard
    assert power(part).none.equals(usual)
    response_mw = (full - usual).std()
    assert (found - (0.6 * full + 0.4 * usual)).std() < 0.06 * response_mw
    planned = part.timeseries.query("policy == 'standard'").p_planned_mw.to_numpy()
    assert np.sqrt(np.mean((found - planned) ** 2)) < 0.08 * response_mw


def test_a_planned_cap_is_met_by_the_units_that_get_the_signal():
    cap = {"daily": [99] * 17 + [9] + [99] * 6}
    values = MANY | homes(offline_share=0.3, p_max_mw=cap) | {"price": 40}
    results = run(small(values), policies=["standard"])
    capped = results.timeseries[results.timeseries.time.dt.hour == 17]
    assert capped.p_mw.max() <= 9
    assert capped.p_planned_mw.between(8, 9).all()


def test_a_cap_sheds_no_offline_unit():
    values = MANY | homes(offline_share=0.5, p_max_mw=0) | {"time.hours": 0.25}
    first = power(run(small(values | SETBACK))).iloc[0]
    assert power(run(small(MANY))).none.iloc[0] / 2 == pytest.approx(first.setback, rel=0.06)


def occupants(rate, seed=0, units=20_000, day_at=None):
    houses, keys = Houses(), Obedience(override_rate=rate, override_hours=2)
    return Occupants(keys, houses.fleet(units, Streams(seed, "homes")), Bins(houses), day_at)


def test_houses_override_at_the_rate_and_stay_out_for_the_hours():
    people, out = occupants(0.4), []
    excess_c = np.repeat([0.9, 2.5], 10_000)  # within comfort, and 1.5 K past it
    for interval in range(40):
        people.decide(excess_c * (interval < 12), 300 * interval)
        out.append(people.overridden[10_000:].mean())
    assert not people.ever[:10_000].any()
    assert out[11] == out[23] == pytest.approx(1 - np.exp(-0.4 * 1.5), abs=0.015)
    assert out[24] < out[23]
    assert out[34] > 0 == out[35]


def test_each_day_draws_its_comfort_from_the_observations_distribution():
    excess_c, edges_c = np.linspace(0, 2, 401), []
    people = occupants(1000, units=401, day_at=lambda time_s: int(time_s // 7200))
    for day in range(300):
        for interval in range(24):
            people.decide(excess_c * (interval == 0), 7200 * day + 300 * interval)
        edges_c.append(2 - people.overridden.sum() / 200)
    assert np.mean(edges_c) == pytest.approx(1.0 + 12 / 1000, abs=0.02)
    assert np.std(edges_c) == pytest.approx(np.hypot(0.1, 0.5 * 0.15 / 3**0.5), rel=0.12)


def test_overrides_eat_into_an_event_with_a_rebound_that_the_planner_foresees():
    values = MANY | SETBACK | homes(offset_sd_c=0, spread=0)
    meek, cross = (run(small(values | homes(override_rate=rate))) for rate in (0, 0.5))
    assert power(cross).none.equals(power(meek).none)
    assert meek.summary.overrides_pct.tolist() == [0, 0]
    none, setback = cross.summary.overrides_pct
    steps = cross.timeseries.query("policy == 'setback'").set_index("time")
    assert none == 0
    assert 50 < setback == pytest.approx(steps.overridden_pct.max(), abs=1)
    assert cross.summary.discomfort_kh[1] < 0.75 * meek.summary.discomfort_kh[1]

    event = steps.between_time("16:15", "17:00")
    usual_mw = power(cross).none[event.index] * event.overridden_pct / 100
    assert event.p_overridden_mw.sum() > 1.3 * usual_mw.sum()
    added_mw = (steps.p_mw - power(meek).setback).std()
    assert (steps.p_mw - steps.p_planned_mw).std() < 0.25 * added_mw


def test_an_ensemble_in_a_world_takes_the_same_keys():
    usual = ensemble_outputs(policy="none")["P[MW]"]
    assert ensemble_outputs(offline_share=1)["P[MW]"].equals(usual)
    wrong = {"value": 32, "forecast": 26, "error_hours": 1}
    found = ensemble_outputs(policy="none", weather=wrong)
    assert found["P[MW]"].equals(usual)
    assert found["P_planned[MW]"].sum() < 0.95 * usual.sum()


@pytest.mark.slow
def test_an_ensemble_that_is_all_offline_leaves_the_limits_to_the_others():
    ensembles = [
        {"name": name, "units": 420, "warmup_hours": 2, "offline_share": share}
        for name, share in {"deaf": 1, "heeding": 0}.items()
    ]
    scenario = small({"ensemble": ensembles, "weather.value": 30})
    free, aware = (
        run(scenario.replace({"control.grid_aware": flag}), policies=["standard"])
        for flag in (False, True)
    )
    assert aware.summary.violation_hours[0] == 0 < free.summary.violation_hours[0]
    assert not warned(aware, "did not converge")


def test_heat_pumps_override_when_they_are_left_cold():
    values = COLD | SETBACK | {"time.start": "2024-01-15 15:00"}
    values |= homes(offset_sd_c=0, spread=0)  # the planner cannot foresee the day's habits
    results = run(small(values | homes(units=3000, buses=[0], override_rate=1)))
    assert results.summary.overrides_pct[1] > 50
    assert results.summary.plan_error_pct[1] < 2.5
