"""A summer of seven policies on 907 buses; and ten times the days.

    python benchmarks/season.py [summer] [target] [days]

Each command is timed whole, start-up and report included.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import row, watched

ROOT = Path(__file__).absolute().parent.parent
SUMMER_DAYS = 92
SCENARIO = """
[time]
start = 2024-06-01T00:00:00
hours = {hours}

[grid]
source = "european-lv"
phases = 1

[weather]
file = "weather.csv"

[price]
daily = [35, 34, 34, 34, 34, 35, 36, 38, 39, 41, 42, 44, 45, 49, 64, 104, 166, 198, 164, 101, 58, 42, 38, 36]

[[ensemble]]
house = "detached"
share = 1

{more}
"""  # noqa: E501
TARGET_KH = 0.35 * SUMMER_DAYS
STUDIES = {"summer": "", "target": f"[control]\ntarget_discomfort_kh = {TARGET_KH}"}


def write_weather(folder):
    """The made-up summer of `event-days`, over and over."""
    t_amb_c = pd.read_csv(ROOT / "scenarios" / "event-days.csv").iloc[:-1, 1].to_numpy()
    times = pd.date_range("2024-06-01", periods=4 * len(t_amb_c), freq="3h")
    table = pd.DataFrame({"time": times, "temperature_c": np.tile(t_amb_c, 4)})
    table.to_csv(folder / "weather.csv", index=False)


def timed(folder, days, more, *options):
    """Seconds, and the MB of the main process and of its largest worker."""
    (folder / "study.toml").write_text(SCENARIO.format(hours=24 * days, more=more))
    command = [sys.executable, "-P", "-m", "tcl_cosim", "run", str(folder / "study.toml")]
    return watched([*command, "--out", str(folder / "out"), "--quiet", *options])


def summer(folder, label, more):
    seconds, main_mb, worker_mb = timed(folder, SUMMER_DAYS, more, "--workers", "2")
    met = pd.read_csv(folder / "out" / "summary.csv").discomfort_kh[1:]
    check = f"within {(met / TARGET_KH - 1).abs().max():.1%} of the target" if more else ""
    row(label, f"{seconds:.0f} s", f"{main_mb:.0f} MB, {worker_mb:.0f} MB", check)


def more_days(folder):
    options = "--policy", "none", "--policy", "standard", "--workers", "2"
    for days in (30, 300):
        seconds, main_mb, worker_mb = timed(folder, days, "", *options)
        row(days, f"{seconds:.1f} s", f"{main_mb:.0f} MB, {worker_mb:.0f} MB")


if __name__ == "__main__":
    parts = sys.argv[1:] or ["summer", "target", "days"]
    with tempfile.TemporaryDirectory() as name:
        write_weather(folder := Path(name))
        os.environ["TCL_COSIM_KERNELS"] = "on"  # to compile them, which happens once for good
        timed(folder, 1, "")
        del os.environ["TCL_COSIM_KERNELS"]
        for part in (part for part in parts if part in STUDIES):
            summer(folder, part, STUDIES[part])
        if "days" in parts:
            more_days(folder)
