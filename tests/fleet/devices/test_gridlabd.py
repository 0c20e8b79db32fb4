"""Our house against that of PNNL's GridLAB-D, with the same parameters and its own thermostat."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, homes, hot_day, run, started

gridlabd = pytest.importorskip("gridlabd")
write_model = runpy.run_path(str(ROOT / "benchmarks" / "gridlabd_model.py"))["write_model"]

UNITS = 200
SETBACK = {"kind": "setback", "start": "14:00", "hours": 4, "offset_c": 2}


def their_kw(scenario, setpoints_c=None, outage=None):
    """A mean house's power in each five minutes of the day."""
    (ensemble,) = started(scenario, 0).ensembles
    conditions = ensemble.inputs.ahead(0, 288)[0]
    model = write_model(
        Path.cwd(), ensemble.homes.fleet, conditions, "2024-07-15", 300, setpoints_c, outage
    )
    simulator = gridlabd.GridLabD()
    try:
        assert not any([simulator.load(str(model)), simulator.setup_after_load(), simulator.run()])
    finally:
        simulator.exit_gld()
    return pd.read_csv("hvac_kw.csv", comment="#", header=None)[1].to_numpy()[:288] / UNITS


def daily_shed_and_rebound_kwh(usual_kw, eased_kw):
    change_kw = eased_kw - usual_kw
    return usual_kw.sum(), -change_kw[14:18].sum(), change_kw[18:22].sum()


@pytest.mark.slow
def test_daily_energy_shed_and_rebound_are_gridlabds():
    house = homes(house="detached", units=UNITS, capacity_slope_pct=0, cop_slope_pct=0)
    values = {"policy": [{"kind": "none"}, SETBACK], "control": {}, "time.step_minutes": 5}
    scenario = hot_day(60, house | values)
    ours_kw = (
        1000 / UNITS * run(scenario).timeseries.p_mw.to_numpy().reshape(2, 24, 12).mean(axis=2)
    )
    eased_c = (24 + 2 * np.isin(range(24), range(14, 18))).tolist()
    theirs_kw = [
        their_kw(scenario, own).reshape(24, 12).mean(axis=1) for own in ([24] * 24, eased_c)
    ]
    ours, theirs = (daily_shed_and_rebound_kwh(*own) for own in (ours_kw, theirs_kw))
    assert theirs[1] > 2
    assert ours[0] == pytest.approx(theirs[0], rel=0.03)
    assert ours[1:] == pytest.approx(theirs[1:], rel=0.1)


def pickup(usual_kw, restored_kw):
    """After the outage: the highest power, and the energy that is made up.

    GridLAB-D's collector shows both ends of it a step late.
    """
    after = slice(np.flatnonzero(restored_kw == 0)[-1] + 1, None)
    return restored_kw[after].max(), (restored_kw - usual_kw)[after].sum() / 12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("house", "keys"),
    [("detached-resistance", {"rated_kw": 7}), ("detached-heat-pump", {"rated_kw": 3.5})],
)
def test_the_pickup_after_three_hours_without_supply_is_gridlabds(house, keys):
    """With no backup heat, which GridLAB-D runs in place of the compressor and not beside it."""
    flat = {"capacity_slope_pct": 0, "cop_slope_pct": 0, "backup_kw": 0}
    values = {"weather": -8, "sun": 0, "policy": [{"kind": "none"}], "time.step_minutes": 5}
    usual = hot_day(60, homes(house=house, units=UNITS, **flat, **keys) | values | {"control": {}})
    outage = {"element": "trafo:*", "start": "2024-07-15T04:00:00", "hours": 3}
    both = usual, usual.replace({"grid.outages": [outage]})
    ours = pickup(*(1000 / UNITS * run(scenario).timeseries.p_mw.to_numpy() for scenario in both))
    theirs = pickup(their_kw(usual), their_kw(usual, outage=(48, 84)))
    assert theirs[1] > 5
    assert ours == pytest.approx(theirs, rel=0.1)
