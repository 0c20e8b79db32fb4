import numpy as np
import pandapower as pp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from streets import run_on, street
from support import empty_net

from tcl_cosim.grid.placement import apportion
from tcl_cosim.grid.standards import En50160, ansi_verdict


@pytest.mark.parametrize(
    ("vn_kv", "lowest", "highest", "verdict"),
    [
        (0.4, 0.95, 1.05, "A"),
        (0.4, 0.92, 1.0, "B"),
        (0.4, 1.0, 1.055, "B"),
        (0.4, 0.91, 1.0, "fail"),
        (20, 0.98, 1.0, "A"),
        (20, 0.96, 1.0, "B"),
        (20, 0.94, 1.0, "fail"),
        (0.208, 110 / 120, 127 / 120, "B"),
        (13.2, 1.0, 1.055, "B"),
        (13.8, 1.0, 1.055, "fail"),
        (3**0.5 * 19.92, 0.94, 1.0, "fail"),
        (0.69, 0.9, 1.0, ""),
        (46, 0.9, 1.0, ""),
        (69, 1.0, 1.0, ""),
    ],
)
def test_ansi_ranges(vn_kv, lowest, highest, verdict):
    assert ansi_verdict(*(np.array([value]) for value in (vn_kv, lowest, highest))) == verdict


@pytest.mark.parametrize(
    ("vn_kv", "level", "steps", "verdict"),
    [
        (0.4, 0.88, 100, "pass"),
        (0.4, 0.88, 102, "fail"),
        (0.4, 0.84, 2, "fail"),
        (0.4, 0.84, 1, "pass"),  # its 10-minute mean is 0.92
        (0.4, 1.11, 2, "fail"),
        (20, 1.11, 20, "pass"),
        (20, 1.11, 22, "fail"),
    ],
)
def test_en_50160_over_a_week_of_five_minute_steps(vn_kv, level, steps, verdict):
    voltages, judge = np.ones((2016, 1)), En50160(np.array([vn_kv]), 300)
    voltages[990 : 990 + steps] = level
    judge.add(voltages[:1000])
    judge.add(voltages[1000:])
    assert judge.verdict() == verdict


@pytest.mark.parametrize(
    ("unbalance_pct", "steps", "verdict"),
    [(2.1, 100, "pass"), (2.1, 102, "fail"), (1.9, 999, "pass")],
)
def test_en_50160_allows_two_per_cent_of_unbalance_most_of_the_week(unbalance_pct, steps, verdict):
    unbalance, judge = np.zeros((2016, 1)), En50160(np.array([0.4]), 300, phases=3)
    unbalance[:steps] = unbalance_pct
    judge.add(np.ones((2016, 3)), unbalance)
    assert judge.verdict() == verdict


@pytest.mark.parametrize(
    ("minutes", "days", "level", "steps", "verdict"),
    [
        (10, 1, 0.88, 7, "pass"),
        (10, 1, 0.88, 8, "fail"),  # a week of such days would have 56
        (5, 0.004, 1.0, 0, ""),  # no whole 10-minute mean
        (10, 7, 0.88, 50, "pass"),
        (10, 1, 0.84, 1, "fail"),
        (15, 7, 1.0, 0, ""),
        (60, 7, 0.88, 50, ""),  # each of these hours may have had only one low mean
        (60, 7, 0.88, 51, "fail"),
        (60, 1, 0.84, 1, "fail"),
    ],
)
def test_en_50160_scales_to_a_week_and_passes_only_on_its_own_means(
    minutes, days, level, steps, verdict
):
    voltages, judge = (
        np.ones((int(days * 1440 / minutes), 1)),
        En50160(np.array([0.4]), 60 * minutes),
    )
    voltages[:steps] = level
    judge.add(voltages)
    assert judge.verdict() == verdict


@pytest.mark.parametrize(("second", "verdict"), [(1100, "fail"), (1950, "pass")])
def test_en_50160_holds_for_any_seven_days(second, verdict):
    voltages, judge = np.ones((2016, 1)), En50160(np.array([0.4]), 600)
    voltages[900:930] = voltages[second : second + 30] = 0.88
    judge.add(voltages)
    assert judge.verdict() == verdict


@pytest.mark.parametrize(
    ("minutes", "lowest_pu", "verdict"), [(10, 0.883, "fail"), (60, 0.936, "")]
)
def test_dips_that_hourly_steps_hide_give_no_pass(minutes, lowest_pu, verdict):
    net = empty_net()
    pp.create_ext_grid(net, pp.create_buses(net, 2, 0.4)[0])
    pp.create_line_from_parameters(net, 0, 1, 1, 0.3, 0.08, 0, 0.3)
    pp.create_load(net, 1, p_mw=0.001)
    evening_dips = [20] * 6 * 17 + [55, 55, 20, 20, 20, 20] * 7
    values = {
        "time.hours": 24,
        "time.step_minutes": minutes,
        "grid.load_profile": {"daily": evening_dips, "unit": "kW"},
        "ensemble.homes.rated_kw": 1e-9,
    }
    summary = run_on(net, values).summary
    assert summary.vm_min_pu[0] == pytest.approx(lowest_pu, abs=1e-3)
    assert summary.en_50160[0] == verdict


@pytest.mark.parametrize(("supply_kv", "supply_pu"), [(69, 0.97), (69, 0.945), (110, 1.08)])
def test_ansi_leaves_out_a_supply_that_its_table_has_no_range_for(supply_kv, supply_pu):
    net = empty_net()
    pp.create_ext_grid(net, pp.create_buses(net, 2, [supply_kv, 12.47])[0], vm_pu=supply_pu)
    pp.create_transformer_from_parameters(
        net, 0, 1, 2.5, supply_kv * supply_pu, 12.47, 0.8, 5, 3, 0.1
    )
    pp.create_load(net, 1, p_mw=2.4, q_mvar=0.2)
    assert run_on(net).summary.ansi_c84_1[0] == "A"


def test_the_report_says_why_a_verdict_is_empty():
    page = (run_on(street(), out="out").folder / "report.html").read_text("utf-8")
    assert "EN 50160 has no verdict" in page
    assert "ANSI C84.1 has no verdict" not in page
    assert "as if a whole week" not in page
    finer = run_on(street(), {"time.step_minutes": 10}, out="out").folder / "report.html"
    assert "as if a whole week" in finer.read_text("utf-8")


@given(st.integers(1, 500), st.lists(st.integers(0, 50), min_size=1, max_size=8).filter(any))
def test_dealing_is_proportional_and_adding_a_unit_moves_no_other(units, weights):
    weights = np.array(weights, dtype=float)
    places = apportion(units, weights)
    counts = np.bincount(places, minlength=len(weights))
    assert counts == pytest.approx(units * weights / weights.sum(), abs=1.5)
    assert not counts[weights == 0].any()
    assert (apportion(units + 1, weights)[:-1] == places).all()
