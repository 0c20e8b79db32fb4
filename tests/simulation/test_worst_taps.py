"""Grid-aware control and hosting on a feeder with a tap changer."""

import numpy as np
import pandapower as pp
import pytest
from controlled_nets import CONTROLLERS, substation
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from streets import scenario_on
from support import homes, run, unwarned

import tcl_cosim
from tcl_cosim.simulation.feeder_views.sensitivities import WorstTaps
from tcl_cosim.simulation.prepare import prepare


def long_feeder(taps):
    net = substation()
    net.line.length_km = 12
    if taps:
        CONTROLLERS[taps](net)
    return net


@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.floats(0, 1), min_size=6, max_size=6))
def test_no_plan_meets_a_worse_position_than_the_outlook_allowed_for(shares):
    values = {"grid.load_profile": {"daily": [0.3, 1.4, 0.9, 0.2, 1.1, 0.6] * 4}}
    study = prepare(scenario_on(long_feeder("discrete taps"), values | homes(buses=[1])))
    most = study.on_buses([(0, np.array([14.0]))])
    worst_taps, planner, real = WorstTaps(study, most), study.engine(), study.engine()
    for step, base in enumerate(study.background.base.steps(0, 3600, 6)):
        demand = study.demand(shares[step] * most, base)
        _, worst = worst_taps.stress(planner, step, demand)
        met = study.limits.of(real.solve(demand, step))
        assert (met <= worst + 1e-6).all()
        assert (worst[:8] - met[:8]).max() < 0.04 / 0.05  # the band's width, and a little


@pytest.mark.slow
@pytest.mark.parametrize(("taps", "low_pu"), [("discrete taps", 0.955), ("continuous taps", 0.97)])
def test_a_grid_aware_plan_keeps_the_limits_and_most_of_its_saving(taps, low_pu, tmp_path):
    pp.to_json(long_feeder(taps), "net.json")
    values = {"grid.source": tmp_path / "net.json", "grid.load_scale": 0.5, "time.step_minutes": 15}
    values |= homes(units=3000, buses=[2, 3]) | {"grid.voltage_limits": [low_pu, 1.05]}
    scenario = tcl_cosim.Scenario.load("grid-aware").replace(values)
    summary = run(scenario, policies=["standard", "standard-aware"]).summary
    assert summary.violation_hours[0] > 1
    assert summary.violation_hours[1] <= 0.25
    assert summary.saving_pct[1] > 0.85 * summary.saving_pct[0]


@pytest.mark.usefixtures("cases_run_here")
def test_hosting_finds_the_last_size_that_fits_with_the_taps_acting():
    values = homes(units=1000, rated_kw=5.6, buses=[3]) | {"grid.load_scale": 0.8}
    values |= {"hosting": {"seeds": 1, "confidence": 0.5, "resolution": 50}}

    def capacity(taps):
        with unwarned():
            scenario = scenario_on(long_feeder(taps), values)
            return tcl_cosim.hosting(scenario, workers=1).summary.units[0]

    fixed, units = capacity(None), capacity("discrete taps")
    assert units > fixed + 100
    sized = (values | homes(units=count) for count in (units, units + 50))
    runs = [run(scenario_on(long_feeder("discrete taps"), size)) for size in sized]
    assert [results.summary.within_limits[0] for results in runs] == [True, False]
