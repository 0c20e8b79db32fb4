"""Shapes, timers and batteries, against OpenDSS's own daily and yearly modes."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dss_feeders import flows_of, idle, node_pu, opened, plain, radial
from support import DATA, homes, run, write
from worlds import recorded

from tcl_cosim import InputError, Scenario
from tcl_cosim.simulation.prepare import prepare

CKT5 = Path(os.environ.get("TCL_COSIM_SAMPLES", "none")) / "opendss/ckt5/Master_ckt5.dss"
HOURS = np.arange(24)
LOAD = "New Load.l bus1=a kv=12.47 kw=1000 pf=1 vminpu=0.8"


def shape(name, values, kind="LoadShape", key="mult"):
    return f"New {kind}.{name} npts={len(values)} {key}={np.round(values, 3).tolist()}"


def village(on_h=10, off_h=21, more=""):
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
~ daily=duty
{more}""")


def in_opendss(source, mode, steps, first_hour=0, minutes=60):
    dss = plain(source)
    dss(f"set mode={mode} number=1 stepsize={minutes}m hour={first_hour}")
    for _ in range(steps):
        dss.Solution.Solve()
        yield dss


def test_a_battery_solar_a_regulator_and_a_timed_capacitor_follow_the_daily_mode():
    """OpenDSS stamps the hour from 10:00 as 11, so that is where its timer must stand."""
    large = "BatchEdit Storage..* kwhrated=20000 %stored=50"
    ours, seen = list(flows_of(idle(village(more=large), 48))), []
    theirs = in_opendss(village(11, 22, large), "daily", 48)
    for (found, flow), dss in zip(ours, theirs, strict=True):
        assert found == pytest.approx(node_pu(dss), abs=1e-6)
        assert flow.tap_pos[0] == dss.RegControl["reg"].TapNum
        seen.append([flow.tap_pos[0], *dss.Capacitor["bank"].States, *dss.Storage.kWhStored])
    taps, closed, shaver_kwh, timed_kwh = np.transpose(seen)
    assert np.ptp(taps) > 3
    assert np.flatnonzero(closed[:24]).tolist() == list(range(10, 21))
    assert np.ptp(shaver_kwh) > 1000
    assert np.ptp(timed_kwh) > 300


@pytest.mark.slow
@pytest.mark.skipif(not CKT5.exists(), reason="needs the publishers' files")
def test_a_week_of_ckt5_follows_the_yearly_mode():
    ours = flows_of(idle(CKT5, 168, {"time.start": "2023-07-17"}))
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


BATTERY = "New Storage.s bus1=a kv=12.47 kwrated=300 kva=300 kwhrated=1500"
CONTROLLER = "New StorageController.c element=Line.main monphase=avg"


def battery_kwh(source, hours, minutes, start="2023-01-01", **time):
    """What the batteries draw in each hour."""
    values = {f"time.{key}": own for key, own in (time | {"start": start}).items()}
    flows = flows_of(idle(source, hours, values | {"time.step_minutes": minutes}))
    kw = np.array([1000 * flow.own_mw.other_load for _, flow in flows])
    return kw.reshape(hours, -1).mean(axis=1)


def battery_kwh_in_opendss(source, hours):
    """The same from steps of ten seconds, in which OpenDSS overdraws by little."""
    steps = in_opendss(source, "daily", 360 * hours, minutes=1 / 6)
    kw = np.array([dss.Storage.Powers().real.sum() for dss in steps])
    return kw.reshape(hours, -1).mean(axis=1)


@pytest.mark.parametrize("minutes", [5, 60])
def test_a_battery_gives_no_more_than_it_holds(minutes):
    lossless = "kwrated=100 kwhrated=410 %reserve=0 %idlingkw=0 %effdischarge=100"
    source = radial(f"{LOAD}\n{BATTERY} {lossless} state=discharging dispmode=external")
    given_kwh = -battery_kwh(source, 6, minutes)
    assert given_kwh == pytest.approx([100, 100, 100, 100, 10, 0], abs=1e-3)
    assert given_kwh.sum() < 410 + 1e-6


@pytest.mark.parametrize(
    "keys",
    [
        "%stored=47 state=discharging",
        "%stored=71 state=charging",
        "%stored=47 state=discharging model=2 %kwrated=80",
        "%stored=47 dispmode=follow daily=half",
        "%stored=47 state=discharging effcurve=inverter",
        f"%stored=41\n{CONTROLLER} modedischarge=peakshave kwtarget=800 modecharge=peakshavelow "
        "kwtargetlow=100",
    ],
)
def test_a_battery_empties_or_fills_within_a_step_as_it_does_in_short_steps(keys):
    source = radial(f"""{shape("half", [0.5, 0.5])}
New XYCurve.inverter npts=2 xarray=[0 1] yarray=[0.95 0.96]
{LOAD}
{BATTERY} {keys}""")
    expected_kwh = battery_kwh_in_opendss(source, 4)
    assert battery_kwh(source, 4, 60) == pytest.approx(expected_kwh, abs=1.5)
    assert abs(expected_kwh[0]) > 100 > 5 > expected_kwh[-1] > 0


def test_a_battery_with_no_shape_charges_at_its_hour():
    source = radial(f"{LOAD}\n{BATTERY} %stored=50 dischargetrigger=1.5 timechargetrig=2")
    found_kwh = battery_kwh(source, 6, 60)
    assert found_kwh == pytest.approx(battery_kwh_in_opendss(source, 6), abs=2)
    assert found_kwh[1:3] == pytest.approx([3, 300])


@pytest.mark.parametrize(("hour", "first_step"), [(17.5, 1), (17.2, 0), (17.8, 1), (23.75, 7)])
def test_a_trigger_between_two_steps_fires_at_the_nearer(hour, first_step):
    timer = f"modedischarge=time timedischargetrigger={hour} %ratekw=100 timechargetrigger=12"
    source = radial(f"{LOAD}\n{BATTERY}\n{CONTROLLER} {timer}")
    given_kwh = -battery_kwh(source, 12, 60, "2023-01-01T17:00:00").clip(max=0)
    assert np.flatnonzero(given_kwh).tolist() == [first_step + k for k in range(4)]
    early = radial(f"{LOAD}\n{BATTERY}\n{CONTROLLER} {timer} timedischargetrigger=1")
    assert given_kwh.sum() == pytest.approx(-battery_kwh_in_opendss(early, 5)[1:].sum(), abs=1.5)


def test_a_trigger_in_the_hour_that_summer_time_skips_still_fires():
    source = radial(f"{LOAD}\n{BATTERY} %stored=50\n{CONTROLLER} %ratecharge=50")
    found_kwh = battery_kwh(source, 3, 60, "2024-03-31", timezone="Europe/Berlin")
    assert found_kwh == pytest.approx([3, 3, 150])


def test_a_step_whose_mean_hides_a_batterys_trigger_is_refused():
    spike = f"{shape('s', [0.5] * 5 + [1, 0.5, 0.5])} minterval=15"
    source = radial(f"{spike}\n{LOAD}\n{BATTERY} daily=s dischargetrigger=0.9")
    with pytest.raises(InputError, match=r"Storage.s passes its trigger.*01:00.*step_minutes = 15"):
        prepare(idle(source, 2))
    assert battery_kwh(source, 2, 15) == pytest.approx([3, (3 * 3 - 300) / 4])


def test_solving_a_step_again_or_going_back_moves_no_charge():
    study = prepare(idle(village(), 24))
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
    scenario = idle(village(), 24, values, loading_limit_pct=55)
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
    study = prepare(idle(source, hours, values))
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
    ours = list(flows_of(idle(source, 7)))
    for (found, _), dss in zip(ours, in_opendss(source, "daily", 7), strict=True):
        assert found == pytest.approx(node_pu(dss), abs=1e-7)


def test_a_shape_with_its_own_hours_is_interpolated_between_them():
    write("timed.csv", "0,1\n2,3\n6,1\n24,1\n")
    source = radial(f"New LoadShape.s npts=4 interval=0 csvfile=timed.csv\n{LOAD} daily=s")
    assert load_mw(source, 7) == pytest.approx([2, 3, 2.5, 2, 1.5, 1, 1])
    assert load_mw(source, 1, {"time.step_minutes": 30}) == pytest.approx([1.5, 2])


@pytest.mark.parametrize("minutes", [60, 180])
def test_a_shape_is_the_same_with_an_interval_or_with_its_hours(minutes):
    values = np.where(HOURS == 18, 1, 0.4)
    for times in ("interval=1", f"interval=0 hour={(HOURS + 1).tolist()}"):
        source = radial(f"{shape('s', values)} {times}\n{LOAD} daily=s")
        expected = np.tile(values, 3).reshape(-1, minutes // 60).mean(axis=1)
        assert load_mw(source, 72, {"time.step_minutes": minutes}) == pytest.approx(expected)


SUMMER = (0.5 + 0.5 * np.sin(np.arange(364) * np.pi / 364)).repeat(24)
JULY = 195 * 24


@pytest.mark.parametrize(
    ("elements", "mode", "peak_kw"),
    [
        (f"{shape('y', SUMMER)}\n{LOAD} yearly=y daily=y", "yearly", 1007),
        (f"{shape('y', SUMMER)}\n{LOAD} daily=y", "yearly", 1007),
        (f"{shape('y', SUMMER[::-2])}\n{LOAD} yearly=y daily=y", "yearly", 619),
        (f"{shape('y', [1, 1])}\n{LOAD} yearly=y status=exempt\nSet LoadMult=1.5", "yearly", 1523),
        (f"{shape('d', [1, 1])}\n{LOAD} daily=d status=exempt\nSet LoadMult=1.5", "daily", 1010),
        (
            f"{shape('d', [2000] * 2)} qmult=[0 9] useactual=y\n{LOAD} pf=0.85 daily=d",
            "daily",
            2061,
        ),
        (f"{shape('d', [2])}\n{shape('y', [1])}\n{LOAD} daily=d yearly=y", "yearly", 1010),
        (
            f"{shape('d', [2])}\n{shape('y', [1])}\n{LOAD} daily=d yearly=y\nSet mode=daily",
            "daily",
            2041,
        ),
        (f"{shape('y', [2])}\n{LOAD} yearly=y\nSet mode=daily", "yearly", 2041),
        (
            f"{shape('y', [2])}\n{shape('c', [0.2, 3])} qmult=[1 4]\n"
            f"{LOAD} pf=0.8 yearly=y model=4 cvrcurve=c",
            "yearly",
            2039,
        ),
    ],
    ids=range(10),
)
def test_loads_follow_their_shapes_as_in_opendss_with_no_key(elements, mode, peak_kw):
    source = radial(elements)
    ours = list(flows_of(idle(source, 3, {"time.start": "2023-07-15"})))
    for (found, _), dss in zip(ours, in_opendss(source, mode, 3, JULY), strict=True):
        assert found == pytest.approx(node_pu(dss), abs=1e-7)
    assert max(1000 * flow.import_mw for _, flow in ours) == pytest.approx(peak_kw, rel=0.02)


def test_a_generator_with_only_a_daily_shape_plays_it_in_a_yearly_circuit():
    plant = "New Generator.g bus1=a kv=12.47 kw=100 daily=d"
    source = radial(f"{shape('d', [0, 1])}\n{shape('y', [1])}\n{LOAD} yearly=y\n{plant}")
    assert [flow.own_mw.sgen for _, flow in flows_of(idle(source, 2))] == pytest.approx([0, 0.1])


def test_shapes_play_by_default_and_a_profile_takes_their_place():
    def own_mw(**grid):
        flows = flows_of(idle(village(), 24, **grid))
        return np.transpose([flow.own_mw[:2] for _, flow in flows])

    load_mw, solar_mw = played = own_mw()
    assert (load_mw.argmax(), solar_mw.argmax(), solar_mw[-1]) == pytest.approx((18, 12, 0))
    assert own_mw(load_profile="own", sgen_profile="own") == pytest.approx(played)
    load_mw, same_mw = own_mw(load_profile=1)
    assert load_mw == pytest.approx(3.7, rel=0.03)  # the farm's goes with its voltage
    assert same_mw == pytest.approx(solar_mw, abs=1e-5)


def test_the_feeder_shows_which_solar_plants_have_a_shape():
    plants = (f"New PVSystem.{own} bus1=a kv=12.47 pmpp=100" for own in ("p daily=s", "q"))
    feeder, _ = opened(radial("\n".join([shape("s", [0, 1]), LOAD, *plants])))
    assert feeder.shapes.keys() == {"sgen"}
    assert feeder.shapes["sgen"].covered.tolist() == [True, False]


def test_a_shape_that_a_profile_replaces_needs_no_file():
    shapes = "New LoadShape.s npts=2 csvfile=gone.csv\nNew GrowthShape.g npts=2 csvfile=gone.csv"
    source = radial(f"{shapes}\n{LOAD} daily=s growth=g")
    assert next(flows_of(idle(source, load_profile=1)))[1].own_mw.load == pytest.approx(1)


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        (LOAD, 'nothing that "own" would play has a shape'),
        (f"New LoadShape.s\n{LOAD} daily=s", "LoadShape.s has no values"),
        (f"New LoadShape.s npts=2 csvfile=gone.csv\n{LOAD} daily=s", "line 4: there is no file"),
        (f"New LoadShape.s npts=3 csvfile=gap.csv\n{LOAD} daily=s", "line 4: row 2 of the file"),
        (f"{LOAD}\nNew Generator.g bus1=a dispmode=price", "Generator.g has DispMode=price"),
        (f"{LOAD}\nNew Generator.g bus1=a usefuel=yes", "Generator.g has UseFuel"),
    ],
)
def test_a_shape_that_cannot_be_played_is_an_error(elements, message):
    write("gap.csv", "1\n\n3\n")
    with pytest.raises(InputError, match=f"feeder.dss.*{message}"):
        prepare(idle(radial(elements), load_profile="own"))


@pytest.mark.slow
def test_own_shapes_work_in_a_world_with_a_forecast_error_and_from_a_stored_scenario():
    values = homes(units=50, rated_kw=3) | {"grid.load_profile.error_sd": 0.05}
    scenario = idle(village(), 24, values, load_profile="own")
    expected = run(scenario)
    again = Scenario.from_dict(expected.metadata["scenario"])
    steps = expected.timeseries
    for found in (recorded(scenario), run(again)):
        columns = ["import_mw", "other_load_mw", "vm_min_pu"]
        pd.testing.assert_frame_equal(found.timeseries[columns], steps[columns], atol=1e-5)
    assert 0.005 < np.std(steps.base_load_forecast_mw / steps.base_load_mw) < 0.1
