"""Planning for houses with a mass."""

import numpy as np
import pytest
from delivered_plans import check_planning
from support import COLD, homes, hot_day, run, small, unwarned, warned
from worlds import ensemble_outputs

import tcl_cosim
from tcl_cosim.control import catalogue

HOUR = {"control.stagger_minutes": 60}
DETACHED = homes(house="detached")
MANY = homes(units=20_000, buses=[0])


@pytest.mark.slow
def test_air_conditioners_deliver_their_plans_and_gain_by_valuing_the_mass(monkeypatch):
    check_planning(hot_day(60, HOUR | DETACHED | MANY), 1.5, monkeypatch)


@pytest.mark.slow
def test_so_do_the_heat_pumps_of_winter_peak(monkeypatch):
    check_planning(tcl_cosim.Scenario.load("winter-peak").replace(MANY), 3, monkeypatch)


def test_a_users_policy_plans_for_backup_heat(monkeypatch):
    monkeypatch.setattr(catalogue, "_registered", {})

    @tcl_cosim.register_policy
    class Median(tcl_cosim.Policy):
        kind = "median"

        def log_weights(self, observations):
            with np.errstate(divide="ignore"):
                return np.log(np.median(observations, axis=0))

    row = run(hot_day(60, HOUR | COLD), policies=["median"]).summary.iloc[0]
    assert row.saving_pct > 3
    assert row.plan_error_pct < 4


@pytest.mark.slow
@pytest.mark.parametrize("values", [DETACHED, COLD | {"weather.value": 0}])
def test_they_plan_within_a_cap(values):
    scenario = hot_day(60, HOUR | values)
    cap_mw = 0.9 * run(scenario, policies=["standard"]).timeseries.p_planned_mw.max()
    capped = run(scenario.replace(homes(p_max_mw=cap_mw)), policies=["standard"])
    assert 0.9 * cap_mw < capped.timeseries.p_planned_mw.max() <= cap_mw
    assert capped.summary.peak_mw[0] < 1.02 * cap_mw
    assert not warned(capped, "did not converge")


@pytest.mark.slow
def test_they_meet_a_target():
    summary = run(
        hot_day(60, HOUR | COLD | {"control.target_saving_pct": 4}), policies=["standard"]
    )
    assert summary.summary.saving_pct[0] == pytest.approx(4, rel=0.05)


@pytest.mark.usefixtures("cases_run_here")
def test_a_feeder_hosts_fewer_heat_pumps_where_they_need_their_backup():
    search = {"hosting": {"seeds": 1, "confidence": 0.5, "resolution": 20}}
    search["policy"] = [{"kind": "standard"}]
    with unwarned():
        mild, bitter = (
            tcl_cosim.hosting(small(COLD | search | {"weather.value": c}), workers=1)
            for c in (0, -20)
        )
    assert 0 < bitter.summary.units[0] < 0.6 * mild.summary.units[0]


def test_a_live_sun_warms_the_houses_as_a_forecast_one_does():
    keys = {"house": "detached", "policy": "none", "units": 2000, "rated_kw": 4, "hours": 6}
    dark = ensemble_outputs(sun=0, **keys)["P[MW]"]
    known = ensemble_outputs(sun={"daily": [0] * 16 + [800] * 5 + [0] * 3}, warmup_hours=12, **keys)
    live = ensemble_outputs({"GHI[W/m2]": lambda h: 800 * (h >= 1)}, sun=0, **keys)
    assert live["P[MW]"].loc[:1].equals(dark.loc[:1])
    assert live["P[MW]"].loc[4:].mean() > 1.4 * dark.loc[4:].mean()
    assert live["P[MW]"].loc[4:].mean() == pytest.approx(known["P[MW]"].loc[4:].mean(), rel=0.03)
    assert live["P_planned[MW]"].loc[4:].mean() == pytest.approx(
        live["P[MW]"].loc[4:].mean(), rel=0.03
    )


def test_a_simulator_with_no_sun_at_all_warns():
    with pytest.warns(tcl_cosim.TclCosimWarning, match=r"neither sun nor GHI\[W/m2\]"):
        ensemble_outputs(house="detached")
