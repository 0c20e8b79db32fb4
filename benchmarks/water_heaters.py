"""Our tanks beside OCHRE's and GridLAB-D's, on the same draws, with and without a daily event.

usage: python benchmarks/water_heaters.py PYTHON_WITH_OCHRE [SEED [FIRST_HOUR]]

OCHRE needs an environment of its own, with ochre-nrel==0.9.2 and pyarrow<18.
"""

import json
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd

from tcl_cosim.common.clock import DEFAULT_START, Clock
from tcl_cosim.common.randomness import Streams
from tcl_cosim.common.signals import Constant, Daily
from tcl_cosim.fleet.delivery.commands import FullCommand
from tcl_cosim.fleet.delivery.simulated_homes import uncontrolled_homes
from tcl_cosim.fleet.devices.conditions import Surroundings
from tcl_cosim.fleet.devices.water_heater import KWH_PER_L_C, WaterHeater

TANKS, DAYS = 32, 5  # after one more, in which all forget how they began
EVENT_HOURS, TAP_C, TOP_C = 4, 40.6, 54.5  # OCHRE's setpoint is the top of its deadband
ALIKE = {"parameter_spread": 0, "warmup_hours": 0, "loss_w_per_c": 1.3}
_PUMP = {"cop": 4.4, "rated_kw": 0.5, "deadband_c": 7}  # 4.4 is the mean of OCHRE's compressor
_SAME_TOP = {"setpoint_c": TOP_C - 7, "draw_l_per_day": 200 * 38 / 33.5}  # and the same heat
KINDS = {
    "Resistance": ({}, {}),
    "Heat pump": (_PUMP | _SAME_TOP, {"HPWH COP (-)": 4.05, "hp_only_mode": True}),
    "Hybrid": (_PUMP | {"backup_kw": 4.5}, {"HPWH COP (-)": 4.05}),
}
"""Our keys, and OCHRE's. The hybrid's deadband and backup edges were chosen on seed 1."""
_L_PER_GALLON, _BTU_PER_F = 3.78541, 1.89563  # the second is from W/K to Btu/h/°F


def resting(first_hour):
    """For each five minutes of the run, whether it is in an event."""
    hour = np.arange(288 * (DAYS + 1)) // 12 % 24
    return (hour >= first_hour) & (hour < first_hour + EVENT_HOURS)


def ours(tank, seed, off):
    """A mean tank's kW in each interval, the cold share in per cent, and the draws in kWh."""
    pattern = Daily(tank.extra_gains_kw, clock := Clock.starting(DEFAULT_START, None), False)
    around = Surroundings(Constant(0), Constant(0), tank.setpoint_c, pattern, clock)
    homes = uncontrolled_homes(tank.fleet(TANKS, Streams(seed, "tanks")), around)
    conditions, draws_kwh, rows = around.sample(0, 300, len(off)), [], []
    for k, rests in enumerate(off):
        draws_kwh.append(homes.fleet.draws_kwh(now := conditions.at(k)))
        read = homes.advance(FullCommand(force_off=np.full(TANKS, rests)), 300 * k, now)
        rows.append([1000 * read["bus_p_mw"].sum(), read["too_cold_kw"], read["hot_water_kw"]])
    kw, cold_kw, hot_kw = np.transpose(rows) / TANKS
    return kw, 100 * cold_kw[288:].sum() / hot_kw[288:].sum(), np.array(draws_kwh)


def ochre(python, tank, keys, draws_kwh, off):
    """A mean tank's kW in each interval, and the cold share in per cent."""
    keys = keys | {
        "Setpoint Temperature (C)": TOP_C,
        "Tank Volume (L)": tank.tank_l,
        "Tank Height (m)": 1.22,
        "UA (W/K)": tank.loss_w_per_c,
        "Mixed Delivery Temperature (C)": TAP_C,
    }
    schedule = {"Zone Temperature (C)": tank.room_c, "Mains Temperature (C)": tank.inlet_c}
    schedule |= {"Zone Wet Bulb Temperature (C)": 13.8} if "HPWH COP (-)" in keys else {}
    litres = draws_kwh.repeat(5, axis=0) / 5 / KWH_PER_L_C / (TAP_C - tank.inlet_c)
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "given.npz"), Path(folder, "found.npy")
        np.savez(given, tables=json.dumps([keys, schedule]), l_per_min=litres, off=off.repeat(5))
        script = Path(__file__).resolve().with_name("ochre_tanks.py")
        subprocess.run([python, script, given, found], check=True, stdout=subprocess.DEVNULL)
        rows = np.load(found)
    cold_pct = 100 * np.average(rows[:, 1440:, 1].T < 40, weights=litres[1440:])
    return rows[..., 0].mean(axis=0).reshape(-1, 5).mean(axis=1), cold_pct


def gridlabd(tank, draws_kwh, off):
    """A mean tank's kW in each interval. It has no mixing valve, so it draws at the setpoint."""
    import gridlabd

    times = pd.date_range("2024-01-01", periods=len(off) + 2, freq="5min")
    gallons = draws_kwh / 5 / KWH_PER_L_C / tank.most_excess_c / _L_PER_GALLON
    setpoint_f, inlet_f, room_f = 1.8 * np.array([tank.setpoint_c, tank.inlet_c, tank.room_c]) + 32
    players = {f"draws{k}": column for k, column in enumerate(gallons.T)}
    players["off"] = np.where(off, "OV_OFF", "OV_NORMAL")
    heaters = (
        f"""object house {{
          heating_setpoint {room_f}; cooling_setpoint {room_f + 10}; thermostat_deadband 1;
          object waterheater {{
            tank_volume {tank.tank_l / _L_PER_GALLON}; tank_UA {tank.loss_w_per_c * _BTU_PER_F};
            heating_element_capacity {tank.rated_kw} kW; heat_mode ELECTRIC; location INSIDE;
            tank_setpoint {setpoint_f}; thermostat_deadband {3.6 * tank.deadband_c};
            temperature {setpoint_f}; inlet_water_temperature {inlet_f};
            object player {{ property water_demand; file draws{k}.player; }};
            object player {{ property re_override; file off.player; }};
          }};
        }}"""
        for k in range(TANKS)
    )
    model = [
        "#set minimum_timestep=60",
        "#set randomseed=1",
        f"clock {{ timezone MST7; starttime '{times[0]}'; stoptime '{times[-1]}'; }}",
        "module tape;",
        "module residential { implicit_enduses NONE; }",
        *heaters,
        'object collector { group "class=waterheater"; property sum(actual_load); interval 60; '
        "file kw.csv; }",
    ]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, values in players.items():
            pd.Series(values, times[:-2]).to_csv(f"{name}.player", header=False)
        Path("tanks.glm").write_text("\n".join(model) + "\n")
        simulator = gridlabd.GridLabD()
        try:
            if any([simulator.load("tanks.glm"), simulator.setup_after_load(), simulator.run()]):
                raise RuntimeError("GridLAB-D failed")
        finally:
            simulator.exit_gld()
        kw = pd.read_csv("kw.csv", comment="#", header=None)[1].to_numpy()[: 5 * len(off)]
    return kw.reshape(-1, 5).mean(axis=1) / TANKS


def figures(usual_kw, eased_kw, first_hour):
    """A tank's kWh: in a day, shed in the event, and regained in the first hour and in four."""
    usual, eased = (kw[288:].reshape(DAYS, 24, 12).mean(axis=(0, 2)) for kw in (usual_kw, eased_kw))
    change = np.roll(eased - usual, -first_hour)
    shed, after = change[:EVENT_HOURS], change[EVENT_HOURS:]
    return usual.sum(), -shed.sum(), after[0], after[:4].sum()


def main(python, seed=2, first_hour=16):
    offs = (off := resting(first_hour)) & False, off
    print("Tank, model: kWh a day, shed, rebound in 1 h, in 4 h; cold % without and with the event")
    for name, (keys, ochre_keys) in KINDS.items():
        tank = WaterHeater(**ALIKE | keys)
        runs = {"ours": [ours(tank, seed, off) for off in offs]}
        draws_kwh = runs["ours"][0][2]
        runs["OCHRE"] = [ochre(python, tank, ochre_keys, draws_kwh, off) for off in offs]
        if not keys:
            runs["GridLAB-D"] = [(gridlabd(tank, draws_kwh, off), np.nan) for off in offs]
        for model, (usual, eased) in runs.items():
            found = *figures(usual[0], eased[0], first_hour), usual[1], eased[1]
            print(f"{name}, {model}:", *(f"{value:.3f}" for value in found), flush=True)
    print(f"The draws come to {draws_kwh.sum():.3f} kWh.")


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
