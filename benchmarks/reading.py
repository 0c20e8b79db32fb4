"""Time and memory to read a wide load table and a workbook with far, empty cells."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

OURS = """
import sys, pathlib
from tcl_cosim.timeline.clock import DEFAULT_START, Clock
from tcl_cosim.series.keys import SeriesKeys
from tcl_cosim.series.notation.units import PROFILE
from tcl_cosim.series.step1_bytes import InputFiles
from tcl_cosim.series.step8_signal import load_series
files, clock = InputFiles(pathlib.Path()), Clock.starting(DEFAULT_START, None)
load_series(SeriesKeys(file=sys.argv[1]), PROFILE, files, clock, 86_400, several=True)
"""
PEERS = {
    ".csv": "import sys, pandas; pandas.read_csv(sys.argv[1], parse_dates=[0])",
    ".xlsx": "import sys, openpyxl; openpyxl.load_workbook(sys.argv[1])",
}


def wide_table(path: Path) -> Path:
    times = pd.date_range("2024-07-14", periods=34_000, freq="15min", name="time")
    kw = np.random.default_rng(0).uniform(0.1, 4, (len(times), 1000))
    names = [f"H{house} (kW)" for house in range(1000)]
    pd.DataFrame(kw, times, names).to_csv(path, float_format="%.3f")
    return path


def sparse_workbook(path: Path) -> Path:
    book = openpyxl.Workbook()
    book.active.append(["hour", "factor"])
    for hour in range(24):
        book.active.append([hour, 0.5])
    for row in range(1, 20_001):
        book.active.cell(row, 16_384).fill = openpyxl.styles.PatternFill("solid", "FFFF00")
    book.save(path)
    return path


def measure(code: str, path: Path) -> tuple[float, float]:
    """Seconds and peak MB of a process of its own."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-c", code, path])
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1024


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for make, name in ((wide_table, "a.csv"), (sparse_workbook, "b.xlsx")):
            with multiprocessing.Pool(1) as pool:  # a child's peak starts from its parent's
                path = pool.apply(make, [Path(folder, name)])
            ours, peer = measure(OURS, path), measure(PEERS[path.suffix], path)
            print(
                f"{path.suffix} of {path.stat().st_size / 2**20:.1f} MB: {ours[0]:.1f} s, "
                f"{ours[0] / peer[0]:.1f}× the peer's; {ours[1]:.0f} MB, {ours[1] / peer[1]:.1f}×"
            )
