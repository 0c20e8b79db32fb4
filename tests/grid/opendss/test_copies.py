"""A copy of a running engine goes on as the original does, and apart from it."""

import tracemalloc

import numpy as np
import pytest
from dss_feeders import idle, town

from tcl_cosim.simulation.prepare import prepare

DAY = (0.9 - 0.6 * np.cos(np.arange(24) * np.pi / 12)).round(2).tolist()
PLAIN = f"""New LoadShape.day npts=24 mult={DAY}
BatchEdit Load..* daily=day
PVSystem.roof.daily=day
New Line.tie sub mill linecode=trunk length=9
New SwtControl.tie switchedobj=Line.tie normal=close
Open Line.tie 1
"""
BATTERY = """New Storage.s bus1=mill kv=12.47 kwrated=400 kva=400 kwhrated=1500 %stored=60
New StorageController.s element=Line.main monphase=avg modedischarge=peakshave kwtarget=2400
~ timechargetrigger=1.5 %ratecharge=40
"""
INVERTER = """New XYCurve.vv npts=2 xarray=[-1 1] yarray=[1 -1]
New InvControl.roof derlist=[pvsystem.roof] mode=dynamicreaccurr dynreacavgwindowlen=4h
~ dbvmin=1 dbvmax=1 argralowv=5 argrahiv=5
"""


def stepper(more, hours):
    """An engine, and a function that has any engine solve a step with the units at `mw`."""
    study = prepare(idle(town(PLAIN + more), hours, {"ensemble.homes.buses": ["mill"]}))
    bases = list(study.background.base.steps(0, 3600, hours))
    outlets = study.outlets[0][1]

    def solve(engine, step, mw=0.1):
        on_buses = study.on_buses([(0, np.full(outlets, mw / outlets))])
        flow = engine.solve(study.demand(on_buses, bases[step]), step)
        assert flow.converged
        return np.concatenate([flow.vm_pu, flow.tap_pos, flow.own_mw, [flow.import_mw]])

    return study.engine(), solve


@pytest.fixture
def two_days_kept(monkeypatch):
    """As on a large feeder."""
    monkeypatch.setattr("tcl_cosim.grid.opendss.running.engine._KEPT_POWERS", 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("more", "kept", "error"),
    [
        ("", "all", 2e-6),
        (BATTERY + INVERTER, "all", 1e-12),
        (BATTERY, "two days", 2e-6),
        (INVERTER, "two days", 1e-4),  # its own tolerance
    ],
    ids=["taps", "both", "battery late", "inverter late"],
)
def test_a_copy_goes_on_alike_whatever_another_copy_does(more, kept, error, request):
    if kept == "two days":
        request.getfixturevalue("two_days_kept")
    (engine, solve), hours = stepper(more, 84), range(84)
    unbroken = engine.fresh()
    expected = np.array([solve(unbroken, step) for step in hours])
    assert np.nanmax(np.ptp(expected, axis=0)) >= 3  # the taps
    for step in hours:
        if step in (0, 2, 13, 51, 59):
            twin, stray = engine.copy(), engine.copy()
            if step:
                drawn_mw = (own.result("bus", "p_mw") for own in (twin, engine))
                np.testing.assert_allclose(*drawn_mw, atol=error)
            solve(stray, step, mw=1)
            solve(twin, step)
            twin = twin.copy()
            found = [solve(twin, later) for later in hours[step + 1 :][:22]]
            np.testing.assert_allclose(found, expected[step + 1 :][:22], atol=error)
        np.testing.assert_array_equal(solve(engine, step), expected[step])


def test_a_long_run_does_not_keep_its_demands(two_days_kept):
    engine, solve = stepper(BATTERY, 300)
    sizes = []
    tracemalloc.start()
    for step in range(300):
        solve(engine, step)
        if step in (140, 290):
            snapshot = tracemalloc.take_snapshot()
            arrays = snapshot.filter_traces(
                [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]
            )
            sizes.append(len(arrays.traces))
    tracemalloc.stop()
    assert sizes[1] < sizes[0] + 20
