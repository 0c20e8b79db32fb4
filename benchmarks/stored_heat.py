"""Sets one day's `saving_pct` beside the saving of the later days, when that day is repeated.

python benchmarks/stored_heat.py
"""

from itertools import product

import numpy as np
import pandas as pd
from common import row

import tcl_cosim

HOUSES = [  # each with its day's mean temperature and swing
    ("detached", 31, 6),
    ("detached", 24, 8),
    ("one-node", 31, 6),
    ("detached-heat-pump", 0, 4),
    ("detached-heat-pump", -12, 4),
    ("detached-inverter", 0, 4),
    MILD := ("detached-inverter", 19, 9),
]
LATE_PEAK = [80] * 18 + [120] * 5 + [80]
PEAK = [40] * 6 + [45, 50, 55, 60, 60, 65, 70, 75, 80, 100, 140, 200, 170, 110, 70, 55, 45, 40]
PLANNERS = [{"kind": "standard", "stagger_minutes": 60}, {"kind": "optimal"}]


def programmes(start, hours):
    event = {"start": start, "hours": hours}
    return [{"kind": "setback", **event}, {"kind": "cycling", "duty": 0.3, **event}]


DAYS = {  # the hour of the start, the prices and the policies
    "After the event or the price's peak": (0, LATE_PEAK, PLANNERS + programmes("21:00", 3)),
    "During a setback": (0, LATE_PEAK, programmes("22:00", 8)[:1]),
    "During cycling": (0, LATE_PEAK, programmes("22:00", 8)[1:]),
    "During the price's peak": (18, PEAK, PLANNERS),
}


def errors(house, mean_c, swing_c, hour, prices, policies):
    """In points for each policy: that of `saving_pct`, and that of the first day's own bill."""
    t_amb_c = mean_c + swing_c * np.cos((np.arange(24) - 15) * np.pi / 12)
    day = tcl_cosim.Scenario.from_dict(
        {
            "time": {"start": f"2024-05-15T{hour:02}:00", "step_minutes": 60},
            "grid": {"source": "cigre-mv"},
            "weather": {"daily": t_amb_c.tolist()},
            "price": {"daily": prices},
            "ensemble": [{"units": 1000, "house": house}],
            "policy": [{"kind": "none"}, *policies],
        }
    )
    one = tcl_cosim.run(day, workers=1).summary.set_index("policy")
    steps = tcl_cosim.run(day.replace({"time.hours": 72}), workers=1).timeseries
    steps = steps[steps.groupby("policy").cumcount() >= 24]
    bills = (steps.p_mw * steps.price_per_mwh).groupby(steps.policy).sum()
    error = one.saving_pct - 100 * (1 - bills / bills["none"])
    return pd.DataFrame({"saving": error, "bill": error + one.saving_stored_pct}).drop("none")


if __name__ == "__main__":
    found = {}
    for house, (ending, day) in product(HOUSES, DAYS.items()):
        label = "At any time, with `auto` on a mild day" if house == MILD else ending
        found.setdefault(label, []).append(errors(*house, *day))
    row("The run ends", "`saving_pct`", "The fall in the day's own bill")
    for label, tables in found.items():
        table = pd.concat(tables)
        row(label, *(f"{table[k].min():+.1f} to {table[k].max():+.1f}" for k in table))
