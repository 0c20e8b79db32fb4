"""What a policy adds to a metered load behind a small transformer."""

from typing import ClassVar

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support import empty_net, homes, run, small, unwarned

from tcl_cosim import Command, Controller, InputError, Simulation, register_policy
from tcl_cosim.simulation.prepare import prepare

NONE = {"kind": "none"}
NULL = {"kind": "setback", "name": "null", "start": "23:00", "hours": 0.5}
WEAK = {"kind": "setback", "name": "weak", "start": "15:00", "hours": 1, "offset_c": 0.1}
STRONG = WEAK | {"name": "strong", "offset_c": 4}
AFTER = slice(12, 15)  # the quarter of an hour after those events


def street(policies, values=None, loads=1):
    """Five homes on each of so many 25 kVA transformers, with a smooth meter of 21 kW on each."""
    net = empty_net()
    pp.create_ext_grid(net, supply := pp.create_bus(net, 12.47))
    for _ in range(loads):
        low = pp.create_bus(net, 0.24)
        pp.create_transformer_from_parameters(net, supply, low, 0.025, 12.47, 0.24, 1, 2, 0, 0)
        pp.create_load(net, low, 0.021)
    pp.to_json(net, "net.json")
    keys = {"grid": {"source": "net.json", "phases": 1}, "policy": policies, "sun": {"value": 300}}
    keys |= {"time.hours": 3, "time.step_minutes": 5, "control": {"stagger_minutes": 0}}
    keys |= homes(house="detached", rated_kw=2.5, decision_minutes=2.5, already_in_load=True)
    keys |= homes(counts=[5] * loads, buses=list(range(1, loads + 1)))
    return small(keys | (values or {}))


def by_policy_kw(results, column="import_mw"):
    return 1000 * results.timeseries.pivot(index="time", columns="policy", values=column)


def test_a_control_that_does_next_to_nothing_leaves_a_smooth_meter_near_its_85_per_cent():
    mild = {"kind": "standard", "gamma": 0.05, "lookahead_hours": 1}
    results = run(street([NONE, NULL, WEAK, mild], {"price": None}))
    loading_pct = results.summary.set_index("policy").trafo_loading_max_pct
    assert loading_pct["none"] == loading_pct["null"] == pytest.approx(85, abs=0.5)
    assert loading_pct.max() < 90
    steps = results.timeseries
    parts_mw = steps.p_mw + steps.base_load_mw + steps.losses_mw
    np.testing.assert_allclose(parts_mw, steps.import_mw, rtol=1e-5)
    assert results.buses.tcl_p_mw.sum() == pytest.approx(steps.p_mw.sum())


def test_twenty_homes_do_not_fit_in_that_meter():
    with pytest.raises(InputError, match=r"20 units that are already_in_load.*only 21\.0 kW"):
        prepare(street([WEAK], homes(counts=[20])))


COLD = homes(house="detached-heat-pump", backup_kw=0) | {"weather.value": 2, "sun": {"value": 0}}


@pytest.mark.parametrize("season", [{}, COLD], ids=["cooling", "heating"])
def test_a_rebound_stays_whole(season):
    """It is five times a mean home's, of many that are simulated on top of a load."""
    few = by_policy_kw(run(street([NONE, WEAK, STRONG], season)))
    many = {"grid.load_scale": 0, "seed": 7} | homes(already_in_load=False, counts=[4000])
    study = prepare(street([NONE, WEAK, STRONG], season | many))
    none, weak, strong = (5000 * study.fleets(s).rehearse().p_mw / 4000 for s in study.policies)
    assert (strong - none)[AFTER].min() > 1.5
    np.testing.assert_allclose(few.strong - few.none, strong - none, atol=0.5)
    np.testing.assert_allclose(few.weak - few.none, weak - none, atol=0.5)


def test_a_meter_that_really_holds_the_homes_gives_the_peaks_that_they_would_have_made():
    """The truth has the homes on top of 9 kW. The study has their meter, and other homes."""
    policies, loads = [NONE, WEAK, STRONG], 12
    rest = {"grid.load_profile": {"value": 9 * loads, "unit": "kW"}, "seed": 5}
    truth = run(street(policies, rest | homes(already_in_load=False), loads))

    def by_bus(results, table, column):
        rows = getattr(results, table)
        return rows.pivot(index=["policy", "time"], columns=rows.columns[2], values=column)

    meter = 9 + 1000 * by_bus(truth, "buses", "tcl_p_mw").loc["none"].iloc[:, 1:]
    meter.set_axis(range(loads), axis=1).to_csv("meter.csv")
    study = run(street(policies, {"grid.load_profile": {"file": "meter.csv", "unit": "kW"}}, loads))
    true_pct, found_pct = (
        by_bus(results, "transformers", "loading_pct").groupby("policy").max()
        for results in (truth, study)
    )
    misses = found_pct - true_pct
    assert misses.loc["none"].abs().max() < 2  # the meter has no kvar
    assert abs(misses.loc["weak"].mean()) < 3
    assert -2 < misses.loc["strong"].mean() < 6  # slow swings of the meter's homes stay in it
    plain_kw = by_bus(study, "buses", "tcl_p_mw").iloc[:, 1:] * 1000
    for name in ("weak", "strong"):
        plain_pct = 4 * (meter + plain_kw.loc[name] - plain_kw.loc["none"]).max()
        assert plain_pct.mean() > found_pct.loc[name].mean() + 2


def test_a_large_fleet_gives_each_transformer_its_mean_and_keeps_its_total():
    keys = {"time.step_minutes": 60, "results": {"elements": "all"}}
    results = run(street([NONE, STRONG], keys, loads=20))
    own, imported = (by_policy_kw(results, name) for name in ("p_mw", "import_mw"))
    np.testing.assert_allclose(imported.strong - imported.none, own.strong - own.none, 0.03, 0.1)
    assert results.transformers.groupby(["policy", "time"]).loading_pct.std().max() < 1e-6


def test_homes_that_a_table_lists_take_the_change_by_their_size():
    pd.DataFrame({"bus": [1, 1, 2, 2], "rated_kw": [2, 2, 4, 4]}).to_csv("homes.csv", index=False)
    listed = {"house": "detached", "home_table": "homes.csv", "already_in_load": True}
    study = prepare(street([STRONG], {"ensemble": [listed], "time.hours": 0.5}, loads=2))
    (readings,) = study.fleets(study.policies[0]).start().step()
    small_mw, large_mw = (
        readings["bus_p_mw"] - study.background.base.units_in_load.sample(0, 300, 1)[0]
    )
    assert large_mw == pytest.approx(2 * small_mw, rel=0.02)
    assert -0.012 < small_mw + large_mw < -0.003


class Relaxing(Controller):
    kind: ClassVar[str] = "relaxing"

    def act(self, observation):
        offset_c = 4.0 * (observation.time.hour == 15)
        return Command(setpoint_offset_c=np.full(len(observation.t_indoor_c), offset_c))


def test_a_controller_and_a_stepped_simulation_give_what_the_same_programme_does():
    register_policy(Relaxing)
    scenario = street([NONE, STRONG, {"kind": "relaxing"}])
    load_kw = by_policy_kw(run(scenario))
    np.testing.assert_allclose(load_kw.relaxing, load_kw.strong)
    with unwarned():
        simulation = Simulation(scenario)
    stepped = [simulation.step(Command(setpoint_offset_c=4)) for _ in range(12)]
    for twin in (simulation.copy(), simulation):
        rows = pd.DataFrame(stepped + [twin.step() for _ in range(6)])
        np.testing.assert_allclose(1000 * rows.import_mw, load_kw.strong[:18])


def test_control_of_single_homes_is_refused_where_their_switching_would_show():
    refusal = r"acts on single homes.*uncertain by \d+ points.*step_minutes"
    with pytest.raises(InputError, match=refusal):
        prepare(street([{"kind": "standard", "grid_aware": True}]))
    with unwarned():
        simulation = Simulation(street([NONE]))
    with pytest.raises(InputError, match=refusal):
        simulation.step(Command(force_off=np.arange(5) < 2))
    head = {"grid.watch": [], "grid.import_limit_mw": 0.5, "time.step_minutes": 15}
    assert prepare(street([{"kind": "standard", "grid_aware": True}], head, loads=20))


def test_added_homes_bring_their_own_switching_and_the_policy_none():
    study = prepare(street([WEAK])).resized(7)
    runs = (study.fleets(strategy).start() for strategy in (study.uncontrolled, *study.policies))
    none, weak = ([step["bus_p_mw"].sum() for (step,) in fleet.run(36)] for fleet in runs)
    assert np.std(none) > 0.001
    np.testing.assert_allclose(weak, none, atol=0.002)
    assert np.sum(weak[:6]) < np.sum(none[:6])


def test_a_run_that_resumes_at_a_midnight_gives_the_same():
    keys = {"time": {"start": "2024-07-15T22:00", "hours": 4, "step_minutes": 15}}
    study = prepare(street([STRONG | {"start": "00:30"}], keys))
    whole, late = (study.fleets(study.policies[0]).start() for _ in range(2))
    list(whole.run(8))
    late.resume(8, [whole.ensembles[0].homes.state()])
    both = [[step["bus_p_mw"] for (step,) in fleet.run(16)] for fleet in (whole, late)]
    np.testing.assert_allclose(*both)
