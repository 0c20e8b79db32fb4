"""Runs NREL's OCHRE for water_heaters.py. It needs an environment with ochre-nrel, and not ours.

usage: python ochre_tanks.py GIVEN.npz FOUND.npy
"""

import datetime as dt
import json
import sys

import numpy as np
import pandas as pd
from ochre import ElectricResistanceWaterHeater, HeatPumpWaterHeater

START, MINUTE = dt.datetime(2024, 1, 1), dt.timedelta(minutes=1)


def run(keys, schedule, l_per_min, off):
    """`(minutes, 2)`: one tank's kW, and its outlet's °C."""
    times = pd.date_range(START, periods=len(off), freq=MINUTE)
    kind = HeatPumpWaterHeater if "HPWH COP (-)" in keys else ElectricResistanceWaterHeater
    tank = kind(
        start_time=START,
        time_res=MINUTE,
        duration=len(off) * MINUTE,
        schedule=pd.DataFrame({"Water Heating (L/min)": l_per_min} | schedule, index=times),
        verbosity=0,
        save_results=False,
        **keys,
    )
    rows = []
    for rests in off:
        tank.update({"Load Fraction": 0} if rests else None)
        rows.append([tank.electric_kw, tank.model.outlet_temp])
    return rows


if __name__ == "__main__":
    given = np.load(sys.argv[1])
    tables = json.loads(str(given["tables"]))
    np.save(sys.argv[2], [run(*tables, draws, given["off"]) for draws in given["l_per_min"].T])
