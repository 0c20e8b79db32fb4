import numpy as np
import pandapower as pp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from peers import peers_hot_spot_c
from support import empty_net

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
