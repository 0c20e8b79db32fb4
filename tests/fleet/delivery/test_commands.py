"""Any controller's commands meet the same delays, offline units and caps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import COLD, homes, running_in, small, started

from tcl_cosim.control.interface import Coordinator
from tcl_cosim.fleet.delivery.commands import FullCommand

FINE = {"time.step_minutes": 5}


class Rule:
    def __init__(self, command_at):
        self.act = lambda seen: command_at(seen.interval)


def under(command_at, values=None):
    dispatcher = started(small(FINE | (values or {})))
    dispatcher.coordinator = Coordinator([Rule(command_at)])
    return dispatcher


def powers(dispatcher, steps=24):
    return [dispatcher.step()[0]["p_mw"] for step in range(steps)]


@pytest.mark.parametrize("values", [{}, COLD, homes(model="aggregate", samples=5)])
def test_an_empty_command_leaves_the_thermostats_alone(values):
    usual = powers(started(small(FINE | values), 0))
    assert powers(under(lambda interval: FullCommand(), values)) == pytest.approx(usual, rel=1e-12)


@given(st.integers(0, 4), st.sampled_from([0, 0.3]), st.integers(1, 5))
def test_a_lock_reaches_each_unit_after_its_delay_unless_it_is_offline(delays, offline, every):
    values = homes(units=60, offline_share=offline, rated_kw=2, warmup_hours=1)
    values |= {"weather.value": 55, "control.stagger_minutes": 5 * delays}  # none rests by itself
    chosen = np.arange(60) % every == 0
    dispatcher = under(lambda interval: FullCommand(force_off=chosen & (interval == 1)), values)
    units = dispatcher.ensembles[0].homes
    online = ~units.occupants.offline if offline else True
    for step in range(7):
        dispatcher.step()
        assert (~running_in(dispatcher) == (chosen & online & (units.delay == step - 1))).all()


@pytest.mark.parametrize("values", [{}, COLD | {"weather.value": 5}])
def test_each_house_settles_at_its_own_offset(values):
    offset_c = np.tile([-1.5, 1.0], 100)
    dispatcher = under(lambda interval: FullCommand(setpoint_offset_c=offset_c), values)
    powers(dispatcher, 288)
    fleet = dispatcher.ensembles[0].homes.fleet
    moved_c = fleet.device.sign * fleet.excess_c.reshape(-1, 2).mean(axis=0)
    assert moved_c == pytest.approx([-1.5, 1.0], abs=0.2)


def test_a_commands_cap_holds_at_once_whatever_the_delays():
    dispatcher = under(lambda interval: FullCommand(cap_mw=0.3), {"control.stagger_minutes": 60})
    assert all(0.29 < p_mw <= 0.3 for p_mw in powers(dispatcher, 3))
