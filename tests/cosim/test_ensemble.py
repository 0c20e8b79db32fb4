import asyncio
import logging
import warnings

import numpy as np
import pytest
from support import PEAK_PRICE, run, small
from worlds import HOMES, ensemble_outputs, record, world

import tcl_cosim
from tcl_cosim import InputError, TclCosimWarning


@pytest.mark.parametrize("resolution", [0.5, 60, 900])
def test_time_resolution_does_not_change_the_physics(resolution):
    assert ensemble_outputs(resolution=resolution, step_s=900).equals(ensemble_outputs(step_s=900))


def test_a_users_world_gives_the_power_of_a_scenario():
    keys = {
        "name": "homes",
        "units": 200,
        "warmup_hours": 2,
        "replan_hours": 4,
        "lookahead_hours": 2,
    }
    outputs = ensemble_outputs(step_s=900, weather={"value": 34}, **keys)
    expected = run(small(), policies=["standard"]).timeseries
    assert outputs["P[MW]"].to_numpy() == pytest.approx(expected.p_mw)
    assert outputs["Q[MVar]"].to_numpy() == pytest.approx(expected.p_mw * np.tan(np.arccos(0.97)))


def test_several_ensembles_differ_and_their_nodes_add_up():
    with world() as w:
        a, b = w.start("TCL", step_size=300).Ensemble.create(
            2, **HOMES, buses=[3, "far"], counts=[200, 100]
        )
        table = record(w, [(entity, ["P[MW]"]) for entity in (a, b, *a.children)], 7200)
    near, far = (table[node.eid, "P[MW]"] for node in a.children)
    assert (near + far).to_numpy() == pytest.approx(table[a.eid, "P[MW]"])
    assert near.sum() / far.sum() == pytest.approx(2, rel=0.1)
    assert not table[a.eid].equals(table[b.eid])


def test_live_inputs_that_match_the_forecast_change_nothing():
    inputs = {"T_amb[degC]": lambda h: 32, "price[/MWh]": lambda h: PEAK_PRICE[15 + int(h)]}
    assert ensemble_outputs(inputs).equals(ensemble_outputs())


def test_a_departure_from_the_forecast_is_planned_for_and_the_last_input_is_held():
    outputs = ensemble_outputs({"T_amb[degC]": lambda h: 38 if h == 1 else None}, 6, price=40)
    late = outputs.loc[2:].mean()
    assert late["P[MW]"] == pytest.approx(0.3 * (38 - late["T_indoor[degC]"]) / 5, rel=0.06)
    assert late["P_planned[MW]"] == pytest.approx(late["P[MW]"], rel=0.03)


def test_a_cap_is_kept_until_comfort_forces_units_on_and_the_shortfall_is_told():
    outputs = ensemble_outputs({"P_max[MW]": lambda h: 0.1}, price=40)
    assert outputs["P[MW]"].loc[:0.4].max() <= 0.1
    assert outputs["P_shortfall[MW]"].iloc[-1] > 0.1
    over_mw = (outputs["P[MW]"] - 0.1).clip(lower=0)
    assert outputs["P_shortfall[MW]"].to_numpy() == pytest.approx(over_mw)
    assert outputs["T_indoor[degC]"].max() < 24.6


@pytest.mark.slow
def test_caps_given_in_advance_are_planned_for_with_a_surcharge():
    free, capped = ensemble_outputs(), ensemble_outputs(p_max_mw=0.85)
    assert free["P[MW]"].max() > 1.4
    assert capped["P[MW]"].max() <= 0.85
    assert capped["P_planned[MW]"].max() <= 0.85
    assert capped["surcharge[/MWh]"].max() > 10
    assert capped["P[MW]"].loc[2:].mean() < 0.8 * capped["P[MW]"].loc[:1.9].mean()


@pytest.mark.parametrize(
    ("attribute", "value", "message"),
    [
        ("T_amb[degC]", 305.0, "kelvin"),
        ("T_amb[degC]", float("nan"), "got nan"),
        ("price[/MWh]", "40", "Send a number"),
        ("P_max[MW]", float("nan"), "got nan"),
    ],
)
def test_bad_live_input_is_explained(attribute, value, message):
    with pytest.raises(Exception, match=message):
        ensemble_outputs({attribute: lambda h: value})


def test_bad_parameters_are_explained():
    with pytest.raises(InputError, match="p_max_mw"):
        ensemble_outputs(grid_aware=True)
    with pytest.raises(InputError, match="radius: unknown key"):
        ensemble_outputs(radius=0.1)


def test_no_forecast_and_no_input_is_warned_of():
    with pytest.warns(TclCosimWarning, match="neither weather nor T_amb"):
        ensemble_outputs(weather=None, hours=1)


def test_run_works_in_an_event_loop_and_leaves_logging_and_warnings_alone(capfd):
    from loguru import logger

    async def notebook():
        return tcl_cosim.run(small())

    def state():
        root = logging.getLogger()
        loguru = dict(logger._core.handlers), list(logger._core.activation_list)
        return (
            root.level,
            root.handlers[:],
            root.manager.disable,
            warnings.filters[:],
            warnings.showwarning,
            loguru,
        )

    expected, before = tcl_cosim.run(small()).summary, state()
    assert asyncio.run(notebook()).summary.equals(expected)
    assert state() == before
    assert tuple(capfd.readouterr()) == ("", "")
