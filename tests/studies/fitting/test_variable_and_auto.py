"""Fits to a separate simulation of a house whose unit holds its setpoints exactly."""

import numpy as np
import pandas as pd
import pytest
from support import unwarned, write

import tcl_cosim
from tcl_cosim.studies.fitting.keys import FileKeys, FitKeys
from tcl_cosim.studies.fitting.records.file import HouseFile
from tcl_cosim.studies.fitting.records.reading import read_traces

pytestmark = pytest.mark.slow
EVENING_KW = 0.4 * np.exp(1.2 * np.cos((np.arange(24) - 19) * np.pi / 12))


def made(mean_c, gains_kw=(0.5,) * 24, days=8):
    """R = 6, C = 1.2, a mass of 5, and 3 kW at a COP of 2, which is 2.6 at a third of its heat."""
    rng, hour = np.random.default_rng(1), np.arange(days * 288) / 12
    outdoor = np.interp(hour, np.linspace(0, 24 * days, len(mean_c)), mean_c)
    outdoor += 5 * np.cos((hour - 15) * np.pi / 12)
    sun = np.maximum(np.cos((hour - 12) * np.pi / 12), 0) * rng.uniform(200, 900, days).repeat(288)
    eased = 2 * ((hour // 24 % 3 == 1) & (np.abs(hour % 24 - 17.5) < 1.5))
    air, mass, rows = 24.0, 24.0, []
    for k in range(len(hour)):
        flow = 1.2 * (mass - air)
        free = air + ((outdoor[k] - air) / 6 + flow + gains_kw[int(hour[k] % 24)]) / 1.2 / 12
        heat = np.clip((np.clip(free, 21 - eased[k], 24 + eased[k]) - free) * 1.2 * 12, -6, 6)
        cop = 1 + (-0.027 * (outdoor[k] - 35) if heat < 0 else 0.014 * (outdoor[k] - 8.3))
        kw = 3 * np.interp(abs(heat) / 6, [0, 0.33, 1], [0, 0.33 / 1.3, 1]) / cop
        after = free + heat / 1.2 / 12
        rows.append(((air + after) / 2, kw * (heat < 0), kw * (heat > 0)))
        air, mass = after, mass + (3 * sun[k] / 1000 - flow) / 5 / 12
    table = pd.DataFrame(rows, columns=["t_indoor_c", "cooling_kw", "heating_kw"])
    table.insert(0, "time", pd.date_range("2024-07-01", periods=len(hour), freq="5min"))
    return table.assign(t_amb_c=outdoor, ghi_w_m2=sun).round(3)


def on_one_meter(table):
    power_kw = table.cooling_kw + table.heating_kw
    return table.drop(columns=["cooling_kw", "heating_kw"]).assign(hvac_kw=power_kw)


def fit(table, **keys):
    with unwarned():
        return tcl_cosim.fit(write("trace.csv", table.to_csv(index=False)), **keys)


def test_a_variable_unit_is_told_from_its_power_and_flat_gains_stay_flat():
    keys = fit(on_one_meter(made([30, 34, 28]))).keys
    assert (keys["speeds"], keys["mode"]) == ("variable", "cooling")
    assert keys["resistance_c_per_kw"] == pytest.approx(6, rel=0.15)
    assert "internal_gain_daily_kw" not in keys


def test_gains_that_peak_in_the_evening_are_found():
    found_kw = fit(on_one_meter(made([30, 34, 28], EVENING_KW))).keys["internal_gain_daily_kw"]
    assert found_kw == pytest.approx(EVENING_KW, abs=0.2)


@pytest.mark.parametrize("meters", [lambda table: table, on_one_meter], ids=["two", "one"])
def test_a_record_that_heats_and_cools_gives_an_auto_house(meters):
    found = fit(meters(made([30, 27, 12, 2, 4])))
    keys = found.keys
    assert (keys["mode"], keys["speeds"]) == ("auto", "variable")
    assert (keys["heating_setpoint_c"], keys["setpoint_c"]) == pytest.approx((21, 24), abs=0.05)
    assert (keys["heating_cop"], keys["resistance_c_per_kw"]) == pytest.approx((2, 6), rel=0.15)
    assert found.errors["daily_energy_pct"] < 5


def test_auto_is_refused_for_a_record_of_one_mode():
    with pytest.raises(tcl_cosim.InputError, match="both heats and cools"):
        fit(on_one_meter(made([30, 30], days=3)), mode="auto")


def test_a_summers_record_and_a_winters_give_one_house():
    seasons = {"summer.csv": [30, 33], "winter.csv": [0, 4]}
    files = [
        write(n, on_one_meter(made(c, days=5)).to_csv(index=False)) for n, c in seasons.items()
    ]
    with unwarned():
        keys = tcl_cosim.fit(files).keys
    assert (keys["heating_setpoint_c"], keys["setpoint_c"]) == pytest.approx((21, 24), abs=0.05)
    assert (keys["heating_cop"], keys["resistance_c_per_kw"]) == pytest.approx((2, 6), rel=0.15)


@pytest.mark.parametrize("name", ["cooling_kw", "hvac_kw"])
def test_a_crankcase_heater_in_cold_weather_is_no_heating(name):
    table = made([27, 20, 2, 4])
    table[name] = table.pop("cooling_kw") + 0.05 * (table.pop("heating_kw") > 0)
    file = HouseFile("t.csv", table.to_csv(index=False).encode(), FitKeys(), FileKeys())
    assert read_traces([file], FitKeys())[0].heats is None
