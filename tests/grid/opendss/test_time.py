"""Shapes, timers and batteries, against OpenDSS's own daily and yearly modes."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dss_feeders import flows_of, idle, node_pu, plain, radial
from support import DATA, homes, run, warned, write
from worlds import recorded

from tcl_cosim import InputError, Scenario
from tcl_cosim.study.prepare import prepare

CKT5 = Path(os.environ.get("TCL_COSIM_SAMPLES", "none")) / "opendss/ckt5/Master_ckt5.dss"
OWN = {"load_profile": "own", "sgen_profile": "own"}
HOURS = np.arange(24)
LOAD = "New Load.l bus1=a kv=12.47 kw=1000 pf=1 vminpu=0.8"


def shape(name, values, kind="LoadShape", key="mult"):
    return f"New {kind}.{name} npts={len(values)} {key}={np.round(values, 3).tolist()}"


def village(on_h=10, off_h=21):
    sun = np.maximum(np.sin((HOURS - 5.5) * np.pi / 13), 0)
    return radial(f"""
{shape("homes", 0.65 - 0.35 * np.cos((HOURS - 6) * np.pi / 12))}
{shape("sun", sun)}
{shape("panels", 20 + 35 * sun, "TShape", "temp")}
{shape("grid", 1 + 0.01 * np.cos(HOURS))}
{shape("duty", np.select([HOURS < 4, HOURS > 19], [-0.5, 0.8]))}
Vsource.source.daily=grid
New Transformer.reg buses=[a b] kvs=[12.47 12.47] kvas=[6000 6000] xhl=0.1
New RegControl.reg transformer=reg winding=2 vreg=122 band=1.5 ptratio=60
New Line.far b c r1=0.3 x1=0.6 r0=0.7 x0=1.8 length=3 normamps=300
New Load.homes bus1=c kv=12.47 kw=3500 pf=0.92 daily=homes
New Load.farm bus1=b.2 phases=1 kv=7.2 kw=200 daily=homes model=2
New XYCurve.heat npts=2 xarray=[25 75] yarray=[1 0.8]
New PVSystem.roof bus1=c kv=12.47 pmpp=900 kva=850 daily=sun tdaily=panels p-tcurve=heat
New Capacitor.bank bus1=c kv=12.47 kvar=900
New CapControl.bank element=Line.far capacitor=bank type=time on={on_h} off={off_h}
New Storage.shaver bus1=c kv=12.47 kwrated=400 kva=400 kwhrated=1800 %stored=60
New StorageController.shaver element=Line.far elementlist=[shaver] monphase=avg kwtarget=2900
~ modedischarge=peakshave modecharge=peakshavelow kwtargetlow=1600
New Storage.timed bus1=b kv=12.47 kwrated=100 kva=100 kwhrated=400 %stored=40 dispmode=follow
~ daily=duty""")


def in_opendss(source, mode, steps, first_hour=0):
    dss = plain(source)
    dss(f"set mode={mode} number=1 stepsize=1h hour={first_hour}")
    for _ in range(steps):
        dss.Solution.Solve()
        yield dss


def test_a_battery_solar_a_regulator_and_a_timed_capacitor_follow_the_daily_mode():
    """OpenDSS stamps the hour from 10:00 as 11, so that is where its timer must stand."""
    ours, seen = list(flows_of(idle(village(), 48, **OWN))), []
    for (found, flow), dss in zip(ours, in_opendss(village(11, 22), "daily", 48), strict=True):
        assert found == pytest.approx(node_pu(dss), abs=1e-6)
        assert flow.tap_pos[0] == dss.RegControl["reg"].TapNum
        seen.append([flow.tap_pos[0], *dss.Capacitor["bank"].States, *dss.Storage.kWhStored])
    taps, closed, shaver_kwh, timed_kwh = np.transpose(seen)
    assert np.ptp(taps) > 3
    assert np.flatnonzero(closed[:24]).tolist() == list(range(10, 21))
    assert (shaver_kwh.min(), shaver_kwh.max(), timed_kwh.min()) == pytest.approx((360, 1800, 80))


@pytest.mark.slow
@pytest.mark.skipif(not CKT5.exists(), reason="needs the publishers' files")
def test_a_week_of_ckt5_follows_the_yearly_mode():
    ours = flows_of(idle(CKT5, 168, {"time.start": "2023-07-17"}, load_profile="own"))
    for (found, _), dss in zip(ours, in_opendss(CKT5, "yearly", 168, 197 * 24), strict=True):
        expected = node_pu(dss)
        assert found.keys() == expected.keys()
        assert max(abs(found[node] - expected[node]) for node in found) < 1e-6


@pytest.mark.parametrize("minutes", [15, 60])
def test_a_timed_capacitor_switches_at_its_hours_with_no_new_key(minutes):
    values = {"time.step_minutes": minutes, "time.start": "2024-07-15T06:00:00"}
    steps = run(idle(DATA / "feeders/capacitor-on-a-clock.dss", 24, values)).timeseries
    expected = np.where(steps.time.dt.hour.between(10, 20), 0.9617, 0.9250)
    assert steps.vm_min_pu.to_numpy() == pytest.approx(expected, abs=1e-4)


def test_a_battery_gives_no_more_than_it_holds():
    scenario = idle(DATA / "feeders/battery-controller.dss", 6, load_scale=1.3)
    hourly, fine = run(scenario), run(scenario.replace({"time.step_minutes": 2}))
    assert -hourly.timeseries.other_load_mw.clip(upper=0).sum() == pytest.approx(0.5, abs=1e-6)
    usable_mwh = 0.5 * 0.8 * 0.9  # above its reserve, and after its losses
    assert -fine.timeseries.other_load_mw.clip(upper=0).sum() / 30 == pytest.approx(
        usable_mwh, abs=0.015
    )
    assert (warned(hourly, "storage.s empties in"), warned(fine, "empties")) == (True, False)


def test_solving_a_step_again_or_going_back_moves_no_charge():
    study = prepare(idle(village(), 24, **OWN))
    engine, none = study.engine(), study.on_buses([])
    demands = [study.demand(none, base) for base in study.background.base.steps(0, 3600, 24)]

    def stored_mw(step):
        flow = engine.solve(demands[step], step)
        for _ in range(2):
            engine.solve(demands[step], step, control=False)
        return flow.own_mw.other_load

    once = [flow.own_mw.other_load for _, flow in flows_of(study.scenario)]
    assert [stored_mw(k) for k in range(24)] == pytest.approx(once, abs=1e-5)
    assert min(once) < -0.2
    assert [stored_mw(k) for k in range(24)] == pytest.approx(once, abs=0.03)  # within its band
    assert [stored_mw(k) for k in (17, 22)] == pytest.approx([once[17], once[22]], abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("policy", [{"kind": "standard", "grid_aware": True}, {"kind": "priority"}])
def test_planning_leaves_the_runs_batteries_alone(policy):
    """The run is replayed from its stored powers by an engine that has planned nothing."""
    values = homes(units=300, rated_kw=3, buses=["c"]) | {"weather.value": 34}
    values |= {"policy": [policy | {"grid_aware": True}], "time.step_minutes": 30}
    scenario = idle(village(), 24, values, loading_limit_pct=55, **OWN)
    results, study = run(scenario), prepare(scenario)
    at_c = results.phases.query("bus == 'c'")
    units = (at_c.tcl_p_mw + 1j * at_c.tcl_q_mvar).to_numpy().reshape(-1, 1, 3)
    engine, bases = study.engine(), study.background.base.steps(0, 1800, 48)
    flows = [engine.solve(study.demand(units[k], base), k) for k, base in enumerate(bases)]
    stored_mw = results.timeseries.other_load_mw
    assert [flow.own_mw.other_load for flow in flows] == pytest.approx(stored_mw, abs=1e-4)
    assert stored_mw.min() < -0.2


@pytest.mark.slow
def test_grid_aware_control_foresees_that_a_battery_runs_out():
    source = radial(f"""{LOAD}
New Storage.s bus1=a kv=12.47 kwrated=600 kva=600 kwhrated=300 %stored=100
New StorageController.s element=Line.main monphase=avg kwtarget=1300 modedischarge=peakshave
~ modecharge=peakshavelow kwtargetlow=100""")
    policies = [{"kind": "standard"}, {"kind": "standard", "name": "aware", "grid_aware": True}]
    values = homes(units=300, rated_kw=3) | {"weather.value": 32, "time.step_minutes": 5}
    values |= {"policy": policies, "price": {"daily": [40] * 4 + [200] * 20}}
    steps = run(idle(source, 6, values, loading_limit_pct=26)).timeseries
    free, aware = (steps[steps.policy == name] for name in ("standard", "aware"))
    assert free.within_limits.mean() < 0.5
    assert aware.within_limits.mean() >= 0.95
    assert aware.other_load_mw.iloc[0] < 0 <= aware.other_load_mw.iloc[-1]


def load_mw(source, hours, values=None):
    study = prepare(idle(source, hours, values, load_profile="own"))
    return study.background.base.tables["load"].sample(0, study.step_s, study.steps)[:, 0].real


def test_a_shapes_first_value_holds_for_the_first_interval_of_the_day_or_the_year():
    daily = radial(f"{shape('s', HOURS)}\n{LOAD} daily=s")
    from_five = {"time.start": "2024-07-15T05:00:00"}
    assert load_mw(daily, 1, from_five | {"time.step_minutes": 20}) == pytest.approx([5, 5, 5])
    assert load_mw(daily, 4, from_five | {"time.step_minutes": 120}) == pytest.approx([5.5, 7.5])
    spring = {"time.start": "2024-03-31", "time.timezone": "Europe/Berlin"}
    assert load_mw(daily, 4, spring) == pytest.approx([0, 1, 3, 4])
    yearly = radial(f"{shape('s', HOURS)}\n{shape('y', range(8760))}\n{LOAD} daily=s yearly=y")
    assert load_mw(yearly, 2, {"time.start": "2023-02-01"}) == pytest.approx([744, 745])
    assert load_mw(yearly, 2, {"time.start": "2023-12-31T23:00:00"}) == pytest.approx([8759, 0])


@pytest.mark.parametrize(
    "given",
    [
        "npts=3 csvfile=three.csv",
        "npts=9 pqcsvfile=three.csv",
        "npts=9 mult=(file=three.csv col=2)",
        "npts=2 mult=(file=three.csv) qmult=(file=three.csv col=3)",
        "npts=4 sngfile=four.sng action=normalize",
        "npts=3 minterval=60 mult=(dblfile=four.dbl)",
        "npts=3 mult=[300 900 600] useactual=yes",
    ],
)
@pytest.mark.parametrize("reactive", ["pf=0.9", "kvar=300"])
def test_a_shapes_file_means_what_it_does_in_opendss(given, reactive):
    write("three.csv", "0.5,1.5,0.2\r\n1.2,0.3,0.9\r\n0.8,0.7,0.4\r\n")
    for name, kind in {"four.sng": "<f4", "four.dbl": "<f8"}.items():
        write(name, np.array([0.5, 2, 1, 0.25], kind).tobytes())
    source = radial(f"New LoadShape.s {given}\n{LOAD} {reactive} daily=s")
    ours = list(flows_of(idle(source, 7, load_profile="own")))
    for (found, _), dss in zip(ours, in_opendss(source, "daily", 7), strict=True):
        assert found == pytest.approx(node_pu(dss), abs=1e-7)


def test_a_shape_with_its_own_hours_is_interpolated_between_them():
    write("timed.csv", "0,1\n2,3\n6,1\n24,1\n")
    source = radial(f"New LoadShape.s npts=4 interval=0 csvfile=timed.csv\n{LOAD} daily=s")
    assert load_mw(source, 7) == pytest.approx([1, 2, 3, 2.5, 2, 1.5, 1])
    assert load_mw(source, 6, {"time.step_minutes": 360}) == pytest.approx([2])


def test_unplayed_shapes_are_warned_of_until_they_are_played_or_replaced():
    def told(**grid):
        return [text for text in prepare(idle(village(), **grid)).remarks if "not played" in text]

    loads, solar, others = told()
    assert 'load.homes, load.farm. Set load_profile = "own"' in loads
    assert 'pvsystem.roof. Set sgen_profile = "own"' in solar
    assert "vsource.source, storage.timed" in others
    assert told(load_profile=0.8, sgen_profile="sun") == [others]
    assert told(load_profile="own") == [solar]
    assert told(**OWN) == []
    steps = run(idle(village(), 24, load_profile="own")).timeseries
    assert steps.generation_mw.to_numpy() == pytest.approx(0.85)


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        (LOAD, 'nothing that "own" would play has a shape'),
        (f"New LoadShape.s\n{LOAD} daily=s", "LoadShape.s has no values"),
        (f"New LoadShape.s npts=2 csvfile=gone.csv\n{LOAD} daily=s", "line 4: there is no file"),
        (f"New LoadShape.s npts=3 csvfile=gap.csv\n{LOAD} daily=s", "line 4: row 2 of the file"),
        (f"{LOAD}\nNew Generator.g bus1=a dispmode=price", "Generator.g has DispMode=price"),
    ],
)
def test_a_shape_that_cannot_be_played_is_an_error(elements, message):
    write("gap.csv", "1\n\n3\n")
    with pytest.raises(InputError, match=f"feeder.dss.*{message}"):
        prepare(idle(radial(elements), load_profile="own"))


@pytest.mark.slow
def test_own_shapes_work_in_a_world_with_a_forecast_error_and_from_a_stored_scenario():
    values = homes(units=50, rated_kw=3) | {"grid.load_profile.error_sd": 0.05}
    scenario = idle(village(), 24, values, **OWN)
    expected = run(scenario)
    again = Scenario.from_dict(expected.metadata["scenario"])
    steps = expected.timeseries
    for found in (recorded(scenario), run(again)):
        columns = ["import_mw", "other_load_mw", "vm_min_pu"]
        pd.testing.assert_frame_equal(found.timeseries[columns], steps[columns], atol=1e-5)
    assert 0.005 < np.std(steps.base_load_forecast_mw / steps.base_load_mw) < 0.1
