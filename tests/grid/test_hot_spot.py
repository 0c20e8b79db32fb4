from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from peers import peers_hot_spot_c
from streets import run_on
from support import empty_net, run, small, warned

from tcl_cosim.grid.hot_spot import HotSpots, ageing_rate


def two_sizes():
    net = empty_net()
    pp.create_buses(net, 3, [110, 20, 0.4])
    pp.create_transformer(net, 1, 2, "0.4 MVA 20/0.4 kV")
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    return net


NET = two_sizes()


@pytest.mark.parametrize("minutes", [1, 5, 60])
def test_the_hot_spot_is_that_of_transformer_thermal_model(minutes):
    hours = np.arange(0, 48, minutes / 60)
    loading = 70 - 45 * np.cos(hours * np.pi / 12) + 60 * (hours % 7 > 6.4)
    loading += np.random.default_rng(1).normal(0, 5, len(hours))
    t_amb_c = 28 - 9 * np.cos((hours - 3) * np.pi / 12)
    ours = HotSpots(NET, 60 * minutes).follow(np.tile(loading[:, None], 2), t_amb_c)
    for column, large in enumerate([False, True]):
        theirs = peers_hot_spot_c(loading, t_amb_c, minutes, large)
        assert np.ptp(theirs) > 60
        assert ours[:, column] == pytest.approx(theirs, abs=1e-6)


def test_rated_load_at_20_degrees_ages_a_transformer_at_the_normal_rate():
    hot_spot_c = HotSpots(NET, 300).follow(np.full((30, 2), 100.0), np.full(30, 20.0))
    assert hot_spot_c == pytest.approx(98)
    assert ageing_rate(np.array([92, 98, 110])) == pytest.approx([0.5, 1, 4])


@given(st.lists(st.floats(0, 200) | st.just(np.nan), min_size=3, max_size=30), st.integers(1, 29))
def test_blocks_and_unknown_steps_do_not_change_the_known_hot_spots(loadings, cut):
    loading = np.tile(np.array([50, *loadings])[:, None], 2)
    t_amb_c, known = np.linspace(20, 30, len(loading)), ~np.isnan(loading[:, 0])
    whole = HotSpots(NET, 3600).follow(loading[known], t_amb_c[known])
    model = HotSpots(NET, 3600)
    parts = np.vstack([model.follow(loading[s], t_amb_c[s]) for s in np.s_[:cut, cut:]])
    assert parts[known] == pytest.approx(whole)
    assert np.isnan(parts[~known]).all()


def test_upgraded_paper_ages_as_the_standards_table_has_it():
    rates = ageing_rate(np.array([80, 98, 110, 122, 140]), "upgraded")
    assert rates == pytest.approx([0.036, 0.282, 1, 3.29, 17.2], rel=0.005)
    plain, upgraded = (
        run(small({"grid.paper": paper}), paper, policies=["none"])
        for paper in ("kraft", "upgraded")
    )
    hot_spot_c = plain.transformers.hot_spot_c.to_numpy()
    assert upgraded.transformers.life_lost_hours.to_numpy() == pytest.approx(
        ageing_rate(hot_spot_c.astype(float), "upgraded") / 4, rel=1e-4
    )
    assert "ages normally at 110 °C" in Path("upgraded/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("columns", "by"),
    [
        ({"df": 0.8}, "current"),
        ({"df": 0.8, "parallel": 2}, "current"),
        ({"df": 0.9, "tap_pos": -2}, "power"),
        ({"tap_pos": 2, "tap_side": "lv", "vn_lv_kv": 0.42}, "power"),
    ],
)
def test_the_hot_spot_goes_by_the_current_however_the_loading_is_counted(columns, by):
    net = two_sizes()
    pp.create_ext_grid(net, 0, vm_pu=1.06)
    pp.create_load(net, 2, 0.38 * columns.get("parallel", 1), 0.1)
    net.trafo.loc[0, list(columns)] = list(columns.values())
    pp.set_user_pf_options(net, trafo_loading=by)
    found = run_on(net, {"grid.phases": 1, "time.hours": 1}).transformers.hot_spot_c[0]
    pp.runpp(net)
    rated, solved = net.trafo.loc[0], net.res_trafo.loc[0]
    mva = 3**0.5 * max(solved.i_hv_ka * rated.vn_hv_kv, solved.i_lv_ka * rated.vn_lv_kv)
    current_pct = np.full(1, 100 * mva / rated.sn_mva / rated.parallel)
    assert found == pytest.approx(peers_hot_spot_c(current_pct, [32.0], 60, False)[0], abs=0.3)


def test_past_the_models_range_no_loss_of_life_is_given():
    net = two_sizes()
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 2, 1.1)
    pp.to_json(net, "net.json")
    values = {"grid.source": "net.json", "grid.load_scale": 1, "ensemble.homes.units": 1}
    results = run(small(values), "out", policies=["none"])
    assert results.summary.trafo_hot_spot_c[0] > 300
    assert results.summary.trafo_life_lost_hours.isna().all()
    assert results.transformers.groupby("transformer").life_lost_hours.count().tolist() == [0, 16]
    assert warned(results, "winding of trafo 0 passes 200 °C")
    assert "where the thermal model ends. It" in Path("out/report.html").read_text("utf-8")
