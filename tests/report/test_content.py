import base64
import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import run, small, table

from tcl_cosim.report.deciding import deciding
from tcl_cosim.report.figures.bus_positions import bus_positions
from tcl_cosim.report.figures.over_feeder import FeederPlots
from tcl_cosim.report.figures.over_time import TimePlots, time_axis, worst_day
from tcl_cosim.report.figures.plots import MinMaxGrid, extremes, styles
from tcl_cosim.results.loading import files_of


@given(st.integers(0, 999), st.integers(1, 5000), st.integers(4, 200))
def test_thinning_keeps_the_extremes_and_the_gaps(seed, count, most):
    rng = np.random.default_rng(seed)
    values = np.append(rng.normal(size=count), [np.nan, 0])
    rng.shuffle(values)
    kept = values[extremes(values, most)]
    assert len(kept) <= most + 5
    assert (np.nanmin(kept), np.nanmax(kept)) == (np.nanmin(values), np.nanmax(values))
    assert np.isnan(kept).any()


def test_an_envelope_holds_each_cells_extremes_however_the_blocks_fall():
    values, envelope = np.random.default_rng(0).normal(size=(12, 6)), MinMaxGrid(12, 6, 3, 2)
    envelope.add(values[:5])
    envelope.add(values[5:])
    assert (envelope.low == values.reshape(3, 4, 2, 3).min(axis=(1, 3))).all()
    assert (envelope.high == values.reshape(3, 4, 2, 3).max(axis=(1, 3))).all()


@pytest.mark.slow
def test_a_thinned_report_shows_the_runs_lowest_voltage():
    values = {"grid.source": "kerber-suburb", "time.step_minutes": 1, "time.hours": 60}
    results = run(small(values | {"ensemble.homes.units": 146}), "out", policies=["standard"])
    page = (results.folder / "report.html").read_text(encoding="utf-8")
    data = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])
    figures = {figure["title"]: figure["data"] for figure in data["figures"]}
    shown = [
        figures["Lowest voltage"][0]["y"],
        figures["Voltage by bus and time"][0]["z"],
        data["map"]["voltage"][0],
    ]
    arrays = [np.frombuffer(base64.b64decode(packed["bdata"]), "<f4") for packed in shown]
    assert len(arrays[0]) < 3600
    assert [array.min() for array in arrays] == pytest.approx([results.summary.vm_min_pu[0]] * 3)

    positions, own = bus_positions(files_of(results).network)
    assert not own
    assert len(np.unique(positions, axis=0)) == len(positions)


def test_the_worst_day_is_on_the_local_clock_after_the_clocks_change():
    midnight = "2024-04-02 00:00:00+02:00"
    loads = table(
        "time,factor",
        lambda t: f"{t},{1 if str(t) == midnight else 0.3}",
        start=pd.Timestamp("2024-03-30", tz="Europe/Berlin"),
        periods=95,
    )
    values = {"time.start": "2024-03-30T00:00:00", "time.timezone": "Europe/Berlin"}
    values |= {"time.hours": 95, "time.step_minutes": 60, "grid.load_profile": {"file": loads}}
    results = run(small(values), "out", policies=["none"])
    lines = TimePlots(results, styles(["none"]))
    date, figures = worst_day(results, lines, deciding(results))
    ms, axis = time_axis(results)
    clock = results.timeseries.time.dt.tz_localize(None)
    assert pd.to_datetime(ms, unit="ms").tolist() == clock.tolist()
    assert axis["title"]["text"] == "Local time (Europe/Berlin)"
    shown = pd.to_datetime(
        np.frombuffer(base64.b64decode(figures[-1].data[0]["x"]["bdata"])), unit="ms"
    )
    assert date == "2024-04-02"
    assert shown.tolist() == pd.date_range(date, periods=24, freq="h").tolist()
    assert figures[-1].layout["xaxis"]["title"]["text"] == "Time (UTC+02:00)"


def test_buses_without_coordinates_are_placed_by_their_neighbours():
    xy = {"a": [0, 0], "b": None, "c": None, "d": [30, 60], "spur": None, "end": None, "off": None}
    ends = [["a", "b"], ["b", "c"], ["c", "d"], ["c", "spur"], ["spur", "end"]]
    network = {
        "buses": {"index": list(xy), "xy": list(xy.values())},
        "branches": {"ends": ends, "open": [False] * len(ends)},
        "links": [],
        "sources": ["a"],
    }
    positions, own = bus_positions(network)
    assert own
    assert positions[:4] == pytest.approx(np.outer([0, 1, 2, 3], [10, 20]), abs=1e-6)
    assert len(np.unique(positions.round(3), axis=0)) == len(xy)
    assert np.abs(positions[4:6] - positions[2]).max() < 12


def test_fifteen_policies_have_fifteen_colours():
    known = ["none", "standard", "stochastic", "robust", "hybrid", "moment", "wasserstein"]
    names = [*known, "setback", "cycling", "priority", "optimal", *"abcd"]
    assert len({style.colour for style in styles(names).values()}) == 15


@pytest.mark.slow
def test_the_heat_map_has_each_steps_start_once_when_the_clocks_go_back():
    values = {"time.start": "2024-10-27T00:00:00", "time.timezone": "Europe/Berlin"}
    results = run(small(values | {"time.hours": 6, "time.step_minutes": 60}), policies=["none"])
    (heat,) = FeederPlots(results, styles(["none"])).figures()[2].data
    x, z = (base64.b64decode(heat[axis]["bdata"]) for axis in "xz")
    assert pd.to_datetime(np.frombuffer(x), unit="ms").hour.tolist() == [0, 1, 2, 3, 4]
    at_two = results.timeseries.vm_min_pu[2:4].min()
    assert np.frombuffer(z, "<f4").reshape(-1, 5)[:, 2].min() == pytest.approx(at_two)
