"""Every column of the summary and of the time series, against a calculation of its own."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from peers import peers_hot_spot_c
from support import empty_net, horizons_of, run, small, started, stock_net, write

STEP_H = 0.25
# Hour by hour from 15:00. The load is so low at first that the sun lifts the voltage.
LOAD, SUN, PRICE, OUTDOORS = [0.2, 0.9, 1.0, 0.7], [1, 0.5, 0.2, 0], [30, 50, 220, 90], [33, 36, 35]
HOMES = {"warmup_hours": 2, "parameter_spread": 0}
ENSEMBLES = [
    {"name": "near", "units": 700, "buses": [3, 4], "power_factor": 0.9, **HOMES},
    {"name": "far", "units": 250, "buses": [14], "power_factor": 1, "rated_kw": 7, **HOMES},
]
LIMITS_PU, LIMIT_PCT = (0.93, 1.032), 78


def from_15(values):
    return {"daily": [values[0]] * 15 + values + [values[-1]] * (9 - len(values))}


def feeder():
    net = stock_net("create_cigre_network_mv")
    pp.create_sgen(net, 11, p_mw=4.5)
    return net


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    source = write(tmp_path_factory.mktemp("net") / "net.json", pp.to_json(feeder()))
    grid = {"source": source, "load_scale": 0.5, "sgen_scale": 0.9}
    grid |= {"load_profile": from_15(LOAD), "sgen_profile": from_15(SUN)}
    grid |= {"voltage_limits": LIMITS_PU, "loading_limit_pct": LIMIT_PCT}
    values = {"grid": grid, "price": from_15(PRICE), "weather": from_15(OUTDOORS)}
    return run(small(values | {"ensemble": ENSEMBLES}))


@pytest.fixture(scope="module")
def replayed(results):
    """The time series as `runpp` gives it, from the scenario and the units' power at each bus."""
    rows = []
    for (policy, time), buses in results.buses.groupby(["policy", "time"], sort=False):
        net, hour, p_mw = feeder(), time.hour - 15, buses.set_index("bus").tcl_p_mw
        net.load["scaling"], net.sgen["scaling"] = 0.5 * LOAD[hour], 0.9 * SUN[hour]
        own = net.load.index
        units = pp.create_loads(net, [3, 4, 14], p_mw[[3, 4, 14]].to_numpy())
        net.load.loc[units[:2], "q_mvar"] = net.load.p_mw[units[:2]] * np.sqrt(1 / 0.9**2 - 1)
        pp.runpp(net, numba=False)
        vm_pu, lines, trafos = net.res_bus.vm_pu, net.res_line, net.res_trafo
        row = {
            "policy": policy,
            "t_amb_c": np.interp(hour + time.minute / 60, [0, 1, 2], OUTDOORS),
            "price_per_mwh": PRICE[hour],
            "p_mw": net.res_load.p_mw[units].sum(),
            "q_mvar": net.res_load.q_mvar[units].sum(),
            "vm_min_pu": vm_pu.min(),
            "vm_max_pu": vm_pu.max(),
            "line_loading_max_pct": lines.loading_percent.max(),
            "trafo_loading_max_pct": trafos.loading_percent.max(),
            "losses_mw": lines.pl_mw.sum() + trafos.pl_mw.sum(),
            "import_mw": net.res_ext_grid.p_mw.sum(),
            "base_load_mw": net.res_load.p_mw[own].sum(),
            "load_factor": 0.5 * LOAD[hour],
            "sgen_factor": 0.9 * SUN[hour],
            "converged": net.converged,
            "trafo_pct": trafos.loading_percent.to_numpy(),
            "voltage": not vm_pu.between(*LIMITS_PU).all(),
            "overload": max(lines.loading_percent.max(), trafos.loading_percent.max()) > LIMIT_PCT,
        }
        rows.append(row | {"within_limits": not (row["voltage"] or row["overload"])})
    table = pd.DataFrame(rows)
    hot_spots_c = np.hstack(
        [
            [peers_hot_spot_c(pct, steps.t_amb_c, 15, True) for pct in np.stack(steps.trafo_pct).T]
            for _, steps in table.groupby("policy", sort=False)
        ]
    )
    return table.assign(trafo_hot_spot_c=hot_spots_c.max(axis=0), hot_spots_c=list(hot_spots_c.T))


def test_the_time_series_is_what_runpp_gives(results, replayed):
    expected = replayed.drop(columns=["voltage", "overload", "trafo_pct", "hot_spots_c"])
    pd.testing.assert_frame_equal(
        results.timeseries[expected.columns], expected, check_dtype=False, rtol=1e-6
    )
    times = pd.date_range("2024-07-15 15:00", periods=16, freq="15min").tolist()
    assert results.timeseries.time.tolist() == 2 * times


@pytest.mark.parametrize("policy", ["none", "standard"])
def test_the_summary_follows_from_what_runpp_gives(results, replayed, policy):
    steps, none = (replayed[replayed.policy == p].reset_index() for p in (policy, "none"))
    bill, usual_bill = ((s.p_mw * s.price_per_mwh).sum() * STEP_H for s in (steps, none))
    planned = results.timeseries.query("policy == @policy").p_planned_mw.to_numpy()
    rated_mw = 700 * 0.0056 + 250 * 0.007
    row = results.summary.set_index("policy").loc[policy]
    ageing = 2 ** ((np.stack(steps.hot_spots_c) - 98) / 6)
    expected = {
        "peak_hourly_mw": steps.p_mw.rolling(4).mean().max(),
        "trafo_hot_spot_c": steps.trafo_hot_spot_c.max(),
        "trafo_life_lost_hours": ageing.mean(axis=0).max() * 4,
        "energy_mwh": steps.p_mw.mean() * 4,
        "energy_cost": bill,
        "saving_pct": 100 * (1 - (bill + row.postponed_cost) / usual_bill),
        "saving_stored_pct": 100 * row.postponed_cost / usual_bill,
        "peak_mw": steps.p_mw.max(),
        "peak_change_pct": 100 * (steps.p_mw.max() / none.p_mw.max() - 1),
        "rebound_mw": (steps.p_mw - none.p_mw).max(),
        "plan_error_pct": 100 * np.linalg.norm(steps.p_mw - planned) / np.sqrt(16) / rated_mw,
        "vm_min_pu": steps.vm_min_pu.min(),
        "vm_max_pu": steps.vm_max_pu.max(),
        "line_loading_max_pct": steps.line_loading_max_pct.max(),
        "trafo_loading_max_pct": steps.trafo_loading_max_pct.max(),
        "voltage_violation_hours": steps.voltage.mean() * 4,
        "overload_hours": steps.overload.mean() * 4,
        "violation_hours": (1 - steps.within_limits.mean()) * 4,
        "within_limits": steps.within_limits.all(),
        "failed_steps": 0,
        "losses_mwh": steps.losses_mw.mean() * 4,
        "import_peak_mw": steps.import_mw.max(),
        "ramp_max_mw_per_min": steps.import_mw.diff().abs().max() / 15,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_each_transformers_hot_spot_and_loss_of_life_are_stored(results, replayed):
    expected, stored = np.concatenate(replayed.hot_spots_c), results.transformers
    assert stored.hot_spot_c.to_numpy() == pytest.approx(expected, rel=1e-6)
    lost = STEP_H * 2 ** ((expected - 98) / 6)
    assert stored.life_lost_hours.to_numpy() == pytest.approx(lost, rel=1e-5)


def test_the_saving_by_shifting_is_all_the_energy_times_the_fall_in_its_mean_price():
    """What is postponed is drawn after 19:00, when the price is 40 until the next evening."""
    none, row = run(small()).summary.itertuples()
    mwh = row.energy_mwh + row.postponed_cost / 40
    fall = none.energy_cost / none.energy_mwh - (row.energy_cost + row.postponed_cost) / mwh
    assert row.postponed_cost > 0
    assert row.saving_shift_pct == pytest.approx(100 * mwh * fall / none.energy_cost)


def test_a_flat_price_saves_by_using_less_and_not_by_shifting():
    row = run(small({"price.value": 63.7})).summary.iloc[1]
    assert row.saving_pct > 2
    assert row.saving_shift_pct == 0


def test_the_replayed_study_tells_the_three_counts_of_hours_apart(results):
    row = results.summary.iloc[1]
    assert 0 < row.voltage_violation_hours != row.overload_hours > 0
    assert max(row.voltage_violation_hours, row.overload_hours) < row.violation_hours < 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("supply_pu", "ansi", "en"),
    [(1, "A", ""), (0.96, "B", ""), (1.055, "B", ""), (0.89, "fail", "fail")],
)
def test_the_verdicts_on_a_stiff_bus_are_those_of_its_voltage(supply_pu, ansi, en):
    net = empty_net()
    pp.create_ext_grid(net, pp.create_bus(net, 20), vm_pu=supply_pu)
    pp.create_line(net, 0, pp.create_bus(net, 20), 0.01, "NA2XS2Y 1x240 RM/25 12/20 kV")
    values = {"grid.source": write("stiff.json", pp.to_json(net)), "ensemble.homes.buses": [1]}
    row = run(small(values), policies=["none"]).summary.iloc[0]
    assert (row.ansi_c84_1, row.en_50160) == (ansi, en)
    assert row.within_limits == (0.95 < supply_pu < 1.05)


def test_one_hour_of_high_voltage_sets_the_ansi_range():
    net = empty_net()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_line(net, 0, pp.create_bus(net, 20), 10, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_sgen(net, 1, p_mw=19)
    values = {"grid.source": write("solar.json", pp.to_json(net)), "ensemble.homes.buses": [1]}
    values["grid.sgen_profile"] = from_15([0, 1, 0, 0])
    row = run(small(values), policies=["none"]).summary.iloc[0]
    assert 0.975 < row.vm_min_pu < 1.05 < row.vm_max_pu < 1.058
    assert row.ansi_c84_1 == "B"


def test_houses_whose_units_are_too_small_are_as_warm_as_their_steady_state():
    """A unit that never stops holds its house COP·R·P below the 34 °C outdoors."""
    alike = {"parameter_spread": 0, "noise_c": 0}
    ensembles = [
        {"name": "a", "units": 30, "rated_kw": 1, **alike},
        {"name": "b", "units": 10, "rated_kw": 1.6, "deadband_c": 1, **alike},
    ]
    results = run(small({"ensemble": ensembles}), policies=["standard"])
    a_c, b_c = 34 - 2.5 * 2 * 1, 34 - 2.5 * 2 * 1.6
    too_warm_k = (30 * (a_c - 22.5 - 0.5 - 0.5) + 10 * (b_c - 22.5 - 1 - 0.5)) / 40
    assert results.summary.discomfort_kh[0] == pytest.approx(4 * too_warm_k)
    steps = results.timeseries
    assert steps.t_indoor_mean_c.to_numpy() == pytest.approx((30 * a_c + 10 * b_c) / 40)
    assert steps.p_planned_mw.to_numpy() == pytest.approx(30 * 0.001 + 10 * 0.0016)


def test_houses_that_are_cool_enough_have_no_discomfort():
    assert run(small({"weather.value": 15}), policies=["none"]).summary.discomfort_kh[0] == 0


def test_starts_are_those_seen_at_buses_with_one_unit_each():
    ensembles = [
        {"name": "a", "buses": [3, 4, 5], "counts": [1, 1, 1]},
        {"name": "b", "buses": [6], "counts": [1], "capacitance_kwh_per_c": 0.5},
    ]
    weather = {"daily": [10] * 16 + [34] * 8}  # so no unit is running at the start
    values = {"ensemble": ensembles, "weather": weather, "time.hours": 8, "time.step_minutes": 5}
    results = run(small(values), policies=["standard"])
    running = results.buses.pivot(index="time", columns="bus", values="tcl_p_mw") > 0
    starts = (running & ~running.shift(fill_value=False)).to_numpy().sum()
    assert starts > 12
    assert results.summary.starts_per_unit_day[0] == pytest.approx(starts / 4 * 24 / 8)


def linearly_solved(horizon, fresh):
    """Equations (1) and (2) by the paper's recursion on desirabilities, with dense matrices.

    Gives the objective, the power, and the plan's cost if each of `fresh` is the default.
    """
    default, states = horizon.model.observations.mean(axis=0), len(horizon.start.distribution)
    fresh = np.tile(fresh, (1, states // fresh.shape[1], 1))
    costs = horizon.ahead.price[:, None, None] * horizon.power_mw / 12
    gamma = horizon.solver.gamma * horizon.homes.units
    leads_to = [horizon.drift.expect(t, np.eye(states)) for t in range(len(costs))]
    values, tables = np.zeros(states), []
    for cost, moves in zip(costs[::-1], leads_to[::-1], strict=True):
        desirability = default * np.exp(-(cost + moves @ values) / gamma)
        values = -gamma * np.log(desirability.sum(axis=1))
        tables.insert(0, desirability / desirability.sum(axis=1, keepdims=True))
    share, p_mw, realised = horizon.start.distribution, [], np.zeros(len(fresh))
    for table, cost, power_mw, moves in zip(tables, costs, horizon.power_mw, leads_to, strict=True):
        chosen = share[:, None] * table
        used = chosen > 0
        p_mw.append((chosen * power_mw).sum())
        realised += (cost[used] + gamma * np.log(table[used] / fresh[:, used])) @ chosen[used]
        share = np.einsum("sa,san->n", chosen, moves)
    return horizon.start.distribution @ values, np.array(p_mw), realised


def test_the_objective_and_realised_costs_are_those_of_the_papers_recursion():
    ensembles = [
        {"name": "real", "units": 200, "warmup_hours": 2},
        {"name": "papers", "units": 80, "model": "aggregate", "samples": 20},
    ]
    values = {"ensemble": ensembles, "control.lookahead_hours": 0, "control.gamma": 0.01}
    scenario = small(values | {"time.step_minutes": 5})
    horizons = horizons_of(started(scenario))
    solved = [linearly_solved(h, h.model.fresh_observations(1000)) for h in horizons]
    objective, p_mw, realised = (sum(parts) for parts in zip(*solved, strict=True))

    results = run(scenario, policies=["standard"])
    row = results.summary.iloc[0]
    assert results.timeseries.p_planned_mw.to_numpy() == pytest.approx(p_mw, rel=1e-8)
    assert row.objective == pytest.approx(objective, rel=1e-8)
    assert row.realised_cost == pytest.approx(realised.mean(), rel=1e-8)
    assert row.realised_cost_cvar == pytest.approx(np.sort(realised)[-50:].mean(), rel=1e-8)


def test_the_surcharge_is_the_price_that_gives_the_same_plan_with_no_cap():
    values = {"control.lookahead_hours": 0, "control.gamma": 0.001, "time.step_minutes": 5}
    ensembles = [{"name": "free", "units": 20}, {"name": "homes", "units": 200}]
    values |= {"ensemble": ensembles}
    capped = run(small(values | {"ensemble.homes.p_max_mw": 0.75}), policies=["standard"])
    steps = capped.timeseries
    assert steps.surcharge_per_mwh.max() > 10
    dearer = [40] * 180 + (steps.price_per_mwh + steps.surcharge_per_mwh).tolist() + [40] * 60
    priced = run(small(values | {"price.daily": dearer}), policies=["standard"])
    planned = [r.ensembles.query("ensemble == 'homes'").p_planned_mw for r in (capped, priced)]
    assert planned[0].to_numpy() == pytest.approx(planned[1].to_numpy(), rel=1e-9)
