"""What plans cost when real units follow them."""

from dataclasses import replace

import numpy as np
from scipy.special import rel_entr
from support import KINDS, started

from tcl_cosim.control.markov.mass import MassRound
from tcl_cosim.simulation.prepare import prepare


def delivered_costs(scenario, policy, planned_for=None):
    """A house's bill plus γ times its real departures from its thermostat, and its plan error.

    With `planned_for`, the tables are made for houses with those keys changed.
    """
    scenario = scenario.replace({"policy": [{"kind": policy}]})
    study, dispatcher = prepare(scenario), started(scenario, 0, 300)
    (controller,) = dispatcher.coordinator.controllers
    dispatcher.coordinator.plan(0)
    if planned_for:
        fleets = replace(study.fleets(study.policies[0]), step_s=300, steps=10**6)
        (setup,) = fleets.setups
        changed = replace(setup, device=setup.device.model_copy(update=planned_for))
        other = replace(fleets, setups=[changed]).start().coordinator
        other.plan(0)
        solution = other.controllers[0]._schedule.solution
        controller.follow(replace(controller._schedule, solution=solution))
    model, cost, errors_mw = controller.model, 0.0, []
    usual = model.observations.mean(axis=0)
    for _step, price in enumerate(study.sampled("price")):
        distribution = model.distribution()
        (readings,) = dispatcher.step()
        nats = rel_entr(np.array(model.homes.tables(usual)), usual).sum(axis=2)
        cost += price * readings["p_mw"] / 12 / study.units + 0.001 * (distribution * nats).sum()
        errors_mw.append(readings["p_mw"] - readings["p_planned_mw"])
    return cost, 100 * np.sqrt(np.mean(np.square(errors_mw))) / model.homes.rated_mw


def check_planning(scenario, most_error_pct, monkeypatch):
    found = {policy: delivered_costs(scenario, policy) for policy in KINDS}
    assert max(error for _, error in found.values()) < most_error_pct
    assert all(found[policy][0] < found["none"][0] for policy in KINDS[1:])
    no_mass = {"mass_coupling_kw_per_c": 1e-9, "solar_aperture_m2": 0}
    found["no mass"] = delivered_costs(scenario, "standard", no_mass)
    monkeypatch.setattr(MassRound, "_cost", lambda self, t: 0.0)
    found["unpriced mass"] = delivered_costs(scenario, "standard")
    assert found["standard"][0] < min(found["no mass"][0], found["unpriced mass"][0])
