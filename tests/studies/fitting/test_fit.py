"""Fits to traces that a separate, finely stepped simulation makes from known houses."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import cli, homes, hot_day, run, unwarned, warned, write

import tcl_cosim

COOLED = {
    **{"mode": "cooling", "rated_kw": 3.2, "cop": 2.0, "setpoint_c": 23},
    **{"resistance_c_per_kw": 5, "capacitance_kwh_per_c": 1.4, "internal_gain_kw": 0.3},
    **{"mass_kwh_per_c": 7, "mass_coupling_kw_per_c": 1.5, "solar_aperture_m2": 3.5},
    **{"capacity_slope_pct": -0.9, "cop_slope_pct": -2.2},
    **{"deadband_c": 0.6, "softness_c": 0.2, "offset_sd_c": 0.15},
}
HEATED = COOLED | {"mode": "heating", "cop": 2.4, "backup_kw": 9, "setpoint_c": 20}
HEATED |= {"capacity_slope_pct": 2.3, "cop_slope_pct": 1.8}
ONE_NODE = COOLED | {"resistance_c_per_kw": 2, "capacitance_kwh_per_c": 2, "rated_kw": 5.6}
ONE_NODE |= dict.fromkeys(["mass_coupling_kw_per_c", "solar_aperture_m2", "internal_gain_kw"], 0)
ONE_NODE |= {"capacity_slope_pct": 0, "cop_slope_pct": 0, "cop": 2.5}
HOUSES = {"cooled": COOLED, "heated": HEATED, "one node": ONE_NODE}


@cache
def made(name, days=14, events=True, means=True):
    h, rng = {"backup_kw": 0} | HOUSES[name], np.random.default_rng(3)
    sign = 1 if h["mode"] == "cooling" else -1
    hour = np.arange(days * 288) / 12
    weather = np.interp(hour, np.arange(days + 1) * 24, rng.normal(0, 3, days + 1))
    outdoor = (31 if sign > 0 else -3) + weather + 5 * np.cos((hour - 15) * np.pi / 12)
    sun = np.maximum(np.cos((hour - 12) * np.pi / 12), 0) * rng.uniform(200, 900, days).repeat(288)
    event = events & (hour // 24 % 3 == 1) & (np.abs(hour % 24 - 17.5) < 1.5)
    setpoint = h["setpoint_c"] + 2 * sign * event
    offset = rng.normal(0, h["offset_sd_c"], days).repeat(288)
    air = mass = h["setpoint_c"]
    on, backup, rows = False, False, []
    for k in range(len(hour)):
        excess = sign * (air - setpoint[k])
        seen = excess - offset[k] + rng.normal(0, h["softness_c"])
        on = seen > (-h["deadband_c"] if on else h["deadband_c"])
        backup = on and outdoor[k] < 4.4 and excess > (0.6 if backup else 1.6)
        above = outdoor[k] - (35 if sign > 0 else 8.3)
        heat = on * h["rated_kw"] * h["cop"] * (1 + h["capacity_slope_pct"] / 100 * above)
        kw = heat / h["cop"] / (1 + h["cop_slope_pct"] / 100 * above) + backup * h["backup_kw"]
        given = h["internal_gain_kw"] - sign * heat + 0.78 * backup * h["backup_kw"]
        airs = []
        for _ in range(20):
            airs.append(air)
            flow = h["mass_coupling_kw_per_c"] * (mass - air)
            leak = (outdoor[k] - air) / h["resistance_c_per_kw"]
            air += (leak + flow + given) / h["capacitance_kwh_per_c"] / 240
            mass += (h["solar_aperture_m2"] * sun[k] / 1000 - flow) / h["mass_kwh_per_c"] / 240
        rows.append((np.mean(airs) if means else airs[0], kw))
    table = pd.DataFrame(rows, columns=["t_indoor_c", "hvac_kw"])
    table.insert(0, "time", pd.date_range("2024-07-01", periods=len(hour), freq="5min"))
    return table.assign(t_amb_c=outdoor, ghi_w_m2=sun, setpoint_c=setpoint).round(3)


def fit(table, out=None, **keys):
    with unwarned():
        return tcl_cosim.fit(write("trace.csv", table.to_csv(index=False)), out, **keys)


def daily_mwh(keys):
    """In weather that is not the trace's."""
    values = homes(parameter_spread=0, **keys) | {"sun.daily": [0, 300, 700, 100]}
    values |= {"weather.daily": [-9, -6, 1, -4]} if keys["mode"] == "heating" else {}
    return run(hot_day(60, values), policies=["none"]).summary.energy_mwh[0]


@pytest.mark.slow
@pytest.mark.parametrize("means", [True, False], ids=["means", "instants"])
@pytest.mark.parametrize("name", HOUSES)
def test_a_fit_predicts_a_known_houses_daily_energy(name, means):
    fitted = fit(made(name, means=means), "house.toml")
    known = daily_mwh(HOUSES[name] | {"warmup_hours": 24})
    from_file = daily_mwh({"house": Path("house.toml").absolute(), "mode": fitted.keys["mode"]})
    assert from_file == pytest.approx(known, rel=0.02)
    assert fitted.errors["forecast_c"] < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cooled", "heated"])
def test_told_the_cop_it_finds_the_parameters(name):
    known, found = HOUSES[name], fit(made(name, 40), cop=HOUSES[name]["cop"]).keys
    for key in ("offset_sd_c", "softness_c", "deadband_c", "setpoint_c"):
        assert found[key] == pytest.approx(known[key], abs=0.06), key
    assert found["internal_gain_kw"] == pytest.approx(0.3, abs=0.1)  # it trades off against R
    for key in known.keys() - {"mode", "offset_sd_c", "softness_c", "internal_gain_kw"}:
        assert found[key] == pytest.approx(known[key], rel=0.1), key


def test_a_loggers_uneven_stamps_give_the_same_house():
    table = made("cooled")
    late = pd.to_timedelta(np.random.default_rng(0).integers(0, 9, len(table)), "s")
    found = fit(table.assign(time=table.time + late)).keys
    assert daily_mwh(found) == pytest.approx(daily_mwh(COOLED), rel=0.02)


def as_ecobee(table, **more):
    columns = {
        "Date": table.time.dt.strftime("%m/%d/%y"),
        "Time": table.time.dt.strftime("%H:%M:%S"),
        "System Mode": "cool",
        "Cool Set Temp (F)": table.setpoint_c * 1.8 + 32,
        "Heat Set Temp (F)": 60,
        "Current Temp (F)": table.t_indoor_c * 1.8 + 32,
        "Current Humidity (%RH)": 45,
        "Outdoor Temp (F)": table.t_amb_c * 1.8 + 32,
        "Cool Stage 1 (sec)": 300 * (table.hvac_kw > 0),
        "Heat Stage 1 (sec)": 0,
        "Fan (sec)": 300,
        "Thermostat Temperature (F)": 70,
    }
    table = pd.DataFrame(columns | more).round(1)
    table.iloc[[*range(900, 1000), *range(-50, 0)], 2:] = None
    return "#,Thermostat,name,Hall\n\n" + table.to_csv(index=False)


@pytest.mark.slow
def test_a_thermostats_export_of_runtime_needs_only_the_units_size():
    table = made("cooled")
    file = write("report.csv", as_ecobee(table, GHI=table.ghi_w_m2))
    with unwarned():
        sized, guessed = tcl_cosim.fit(file, rated_kw=3.2), tcl_cosim.fit(file)
    assert daily_mwh(sized.keys) == pytest.approx(daily_mwh(COOLED), rel=0.02)
    assert sized.keys["deadband_c"] == pytest.approx(0.6, abs=0.1)
    assert warned(guessed, "does not show the unit's size")
    assert not warned(sized, "size.")


def test_steps_in_which_another_stage_runs_are_left_out():
    table = made("cooled")
    second = {"Cool Stage 2 (sec)": 300 * (table.index % 500 == 7)}
    with pytest.warns(tcl_cosim.TclCosimWarning) as caught:
        tcl_cosim.fit(write("report.csv", as_ecobee(table, **second)))
    assert any("'Cool Stage 2 (sec)' runs are left out" in str(w.message) for w in caught)


def hourly(table):
    return table.resample("h", on="time").mean().reset_index()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "text"),
    [
        (lambda: made("cooled", events=False), "Record a setback"),
        (lambda: made("cooled", events=False).drop(columns="setpoint_c"), "Record a setback"),
        (lambda: made("cooled").drop(columns="ghi_w_m2"), "no irradiance"),
        (lambda: hourly(made("cooled")), "does not show a thermostat"),
        (lambda: hourly(made("cooled")), "never seen running for whole steps"),
        (lambda: made("cooled").assign(ghi_w_m2=0), "does not settle solar_aperture_m2"),
        (lambda: made("cooled").assign(hvac_kw=made("cooled").hvac_kw[::-1].values), "Look at"),
    ],
)
def test_it_warns_of_what_the_record_cannot_determine(table, text):
    assert warned(fit(table()), text)


def test_a_whole_record_leaves_only_the_cop_in_doubt():
    (warning,) = fit(made("cooled")).warnings
    assert "COP" in warning


def test_the_errors_are_those_of_days_that_the_fit_did_not_see():
    table = made("cooled").copy()
    table.loc[table.time.dt.day % 2 == 0, "hvac_kw"] *= 1.1
    assert fit(table).errors["daily_energy_pct"] == pytest.approx(9.5, abs=1.5)


def test_the_command_writes_a_commented_file_and_a_page_in_which_names_stay_text():
    name = "Room\nrated_kw = 99 </script><b>"
    table = made("cooled").rename(columns={"t_indoor_c": name, "hvac_kw": "AC (kW)"})
    file = write("t.csv", table.to_csv(index=False))
    for _ in range(2):
        outcome = cli("fit", file, "--out", "a/h.toml", "--set", "power = AC", "--set", "cop=2")
        assert (outcome.status, outcome.err) == (0, "")
    text, page = (Path(f"a/h.{kind}").read_text(encoding="utf-8") for kind in ("toml", "html"))
    assert tomllib.loads(text)["rated_kw"] == pytest.approx(3.2, rel=0.01)
    assert "# On days left out" in text
    assert "On days left out" in outcome.out
    assert "</script><b>" not in page


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.drop(columns="t_indoor_c"), [], "Set indoor to one of"),
        (lambda t: t.drop(columns="hvac_kw"), [], "Set power or runtime"),
        (lambda t: t.assign(fan_kw=1), [], "'hvac_kw', 'fan_kw'"),
        (lambda t: t.assign(hvac_kw=0), [], "never runs"),
        (lambda t: t.rename(columns={"hvac_kw": "power_kva"}), [], "not in a unit of"),
        (lambda t: t.assign(t_indoor_c=75), [], "set temperature_unit to '°F'"),
        (lambda t: t.assign(runtime=300), ["--set", "runtime=runtime"], "longer than its steps"),
        (lambda t: t[:300], [], "too little"),
        (lambda t: t[::24], [], "at most an hour apart"),
        (lambda t: t, ["--set", "rated=3"], "Did you mean 'rated_kw'"),
        (lambda t: t, ["--set", "rated_kw=3"], "this has power"),
        (lambda t: t, ["--set", "cop"], "KEY=VALUE"),
        (lambda t: t, ["--out", "t.csv"], "must end in .toml"),
        (lambda t: t, ["--out", "mine.toml"], "no fit wrote it"),
    ],
)
def test_bad_input_is_explained_and_nothing_is_written(change, options, message):
    write("mine.toml", "seed = 1")
    outcome = cli("fit", write("t.csv", change(made("cooled")).to_csv(index=False)), *options)
    assert outcome.status == 2
    assert message in outcome.err
    assert sorted(path.name for path in Path().iterdir()) == ["mine.toml", "t.csv"]
    assert Path("mine.toml").read_text() == "seed = 1"
