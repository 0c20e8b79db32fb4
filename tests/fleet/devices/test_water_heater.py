"""A tank's physics, against its heat balance, analytic results, OCHRE and GridLAB-D."""

import runpy
from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

from tcl_cosim.common.clock import DEFAULT_START, Clock
from tcl_cosim.common.randomness import Streams
from tcl_cosim.common.signals import Constant, Daily
from tcl_cosim.fleet.delivery.commands import NO_COMMAND, FullCommand
from tcl_cosim.fleet.delivery.simulated_homes import uncontrolled_homes
from tcl_cosim.fleet.devices.conditions import Surroundings
from tcl_cosim.fleet.devices.water_heater import WaterHeater

PEERS = runpy.run_path(str(ROOT / "benchmarks" / "water_heaters.py"))
KWH_PER_L_C = 4.183 / 3600
ON, OFF = FullCommand(force_on=True), FullCommand(force_off=True)


class Day:
    """Tanks from midnight on, with all that they asked for, drew and stood at."""

    def __init__(self, units=50, seed=1, **keys):
        self.tank = tank = WaterHeater(**{"warmup_hours": 0} | keys)
        pattern = Daily(tank.extra_gains_kw, clock := Clock.starting(DEFAULT_START, None), False)
        self.around = Surroundings(Constant(0), Constant(0), tank.setpoint_c, pattern, clock)
        self.homes = uncontrolled_homes(tank.fleet(units, Streams(seed, "tanks")), self.around)
        self.fleet, self.time_s = self.homes.fleet, 0
        self.asked_kwh, self.readings, self.water_c = [], [], [self.now_c]

    @property
    def now_c(self):
        return self.tank.setpoint_c - self.fleet.indoors_c()

    def run(self, hours, command=NO_COMMAND):
        interval_s = self.tank.decision_s
        ahead = self.around.sample(
            self.time_s, interval_s, count := round(3600 * hours / interval_s)
        )
        for now in map(ahead.at, range(count)):
            self.asked_kwh.append(self.fleet.draws_kwh(now))
            self.readings.append(self.homes.advance(command, self.time_s, now))
            self.water_c.append(self.now_c)
            self.time_s += interval_s
        return self

    def total(self, name):
        return np.sum([read[name] for read in self.readings]) * self.tank.decision_s / 3600


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.sampled_from([(1, 4.5, 0), (3.5, 0.5, 0), (3.5, 0.5, 4.5)]),
    st.floats(0, 250),
    st.floats(0, 4),
    st.sampled_from([2, 5]),
)
def test_the_energy_balance_closes(heater, litres, setpoint_sd_c, minutes):
    cop, rated_kw, backup_kw = heater
    keys = {"cop": cop, "rated_kw": rated_kw, "backup_kw": backup_kw, "backup_on_c": 6}
    keys |= {"draw_l_per_day": litres, "setpoint_sd_c": setpoint_sd_c, "decision_minutes": minutes}
    day, pumped_kwh = Day(20, tank_l=600, **keys), 0.0
    for _ in range(480 // minutes):
        day.run(minutes / 60)
        pumped_kwh += (cop - 1) * day.fleet.rated_kw @ (day.fleet.stage > 0) * minutes / 60
    water_c, fleet = np.array(day.water_c), day.fleet
    lost_kwh = np.trapezoid(water_c - 20, dx=minutes / 60, axis=0) @ fleet.loss_kw_per_c
    stored_kwh = (water_c[-1] - water_c[0]) @ fleet.size * 600 * KWH_PER_L_C
    used_kwh = day.total("hot_water_kw") + lost_kwh + stored_kwh
    assert 1000 * day.total("bus_p_mw") + pumped_kwh == pytest.approx(used_kwh, abs=0.02)


def test_a_tank_left_alone_cools_towards_its_room():
    day = Day(draw_l_per_day=0, parameter_spread=0, loss_w_per_c=3, room_c=15).run(24, OFF)
    kept = np.exp(-24 * 0.003 / (190 * KWH_PER_L_C))
    assert day.now_c == pytest.approx(15 + kept * (day.water_c[0] - 15), rel=1e-9)


def test_draws_add_up_to_the_days_litres_in_the_published_pattern_and_come_in_jumps():
    asked_kwh = np.array(Day(4000).run(24).asked_kwh)
    by_hour = asked_kwh.reshape(24, -1).sum(axis=1) / 4000 / (KWH_PER_L_C * (52 - 14))
    assert by_hour.sum() == pytest.approx(200, rel=0.02)
    assert by_hour[[7, 14, 18]] / 200 == pytest.approx([0.086, 0.033, 0.060], rel=0.12)
    showers = np.isclose(asked_kwh, 40 * 35 * KWH_PER_L_C, atol=0.05).sum() / 4000
    assert showers == pytest.approx(0.4 * 200 * 38 / (40 * 35), rel=0.04)


def test_a_days_draws_in_one_hour_keep_their_sum():
    day = Day(4000, draw_shape=[1] + [0] * 23, draw_l_per_day=600).run(2)
    assert np.sum(day.asked_kwh[:12]) / 4000 == pytest.approx(600 * 38 * KWH_PER_L_C, rel=0.03)
    assert np.sum(day.asked_kwh[12:]) == pytest.approx(0, abs=1e-9)


def test_draws_depend_on_the_seed_and_not_on_control_decisions_warm_up_or_the_fleets_size():
    def hourly_kwh(day):
        return np.reshape(day.asked_kwh, (8, -1, len(day.now_c))).sum(axis=1)[:, :50]

    usual = hourly_kwh(Day().run(8))
    for other in (Day(80), Day(decision_minutes=2), Day(warmup_hours=1.5)):
        assert hourly_kwh(other.run(8, OFF)) == pytest.approx(usual)
    assert hourly_kwh(Day(seed=2).run(8)) != pytest.approx(usual, rel=0.1)


def test_a_copy_goes_on_alike():
    twin = deepcopy(day := Day().run(7))
    assert np.array_equal(day.run(2).now_c, twin.run(2).now_c)


def test_with_no_power_a_tank_gives_three_quarters_of_its_heat_hot_and_then_empties():
    day = Day(parameter_spread=0, loss_w_per_c=0, draw_l_per_day=800).run(24, OFF)
    hot_kwh = day.total("hot_water_kw") - day.total("too_cold_kw")
    too_cold_c = 14 + (40 - 14) / 3
    assert hot_kwh == pytest.approx((day.water_c[0] - too_cold_c).sum() * 190 * KWH_PER_L_C)
    assert day.now_c == pytest.approx(14)


def test_a_tank_that_is_forced_on_stops_at_its_safety_switch():
    day = Day(draw_l_per_day=0, parameter_spread=0).run(4, ON)
    assert 84 < day.now_c.min() < np.max(day.water_c) < 87
    assert day.readings[-1]["bus_p_mw"] < 0.1 * day.homes.rated_mw


def test_a_target_heats_no_tank_far_past_overheat_c():
    day = Day(parameter_spread=0, overheat_c=5).run(3, FullCommand(track_mw=1.0))
    assert 57 < np.max(day.water_c) < 57 + 4.5 / 12 / (190 * KWH_PER_L_C)


def test_its_heat_follows_its_supply():
    day = Day(3, draw_l_per_day=0, parameter_spread=0, loss_w_per_c=0)
    day.fleet.supply = np.array([1, 0.81, 0])
    gained_kwh = (day.run(0.5, ON).now_c - day.water_c[0]) * 190 * KWH_PER_L_C
    assert gained_kwh == pytest.approx([2.25, 0.81 * 2.25, 0])
    assert day.fleet.stage.tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("keys", "kw"),
    [({}, 0), ({"rated_kw": 3}, 3), ({"cop": 3, "rated_kw": 0.5, "backup_kw": 4.5}, 0.5)],
)
def test_under_a_limit_an_element_above_it_rests(keys, kw):
    day = Day(parameter_spread=0, draw_l_per_day=2000, **keys).run(9, OFF)
    limited, free = (deepcopy(day).run(1 / 12, FullCommand(unit_max_kw=k)) for k in (4.2, 9))
    assert 1000 * limited.readings[-1]["bus_p_mw"] / 50 == pytest.approx(kw)
    assert 1000 * free.readings[-1]["bus_p_mw"] / 50 == pytest.approx(kw if kw == 3 else kw + 4.5)


def beside_an_event(tank):
    offs = (off := PEERS["resting"](16)) & False, off
    return offs, [PEERS["ours"](tank, 2, off) for off in offs]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "ochre_kwh"),
    [
        ("Resistance", (10.119, 2.079, 2.008)),
        ("Heat pump", (2.250, 0.444, 0.502)),
        ("Hybrid", (2.857, 0.525, 0.811)),
    ],
)
def test_daily_energy_shed_and_rebound_are_ochres(kind, ochre_kwh):
    """The figures are OCHRE 0.9.2's, which benchmarks/water_heaters.py ran on these draws."""
    _, (usual, eased) = beside_an_event(WaterHeater(**PEERS["ALIKE"] | PEERS["KINDS"][kind][0]))
    assert usual[2].sum() == pytest.approx(1732.817, abs=1e-3), "other draws: run it again"
    daily, shed, _, rebound = PEERS["figures"](usual[0], eased[0], 16)
    assert daily == pytest.approx(ochre_kwh[0], rel=0.05)
    assert (shed, rebound) == pytest.approx(ochre_kwh[1:], rel=0.15)
