"""What plans cost when real units follow them."""

from dataclasses import replace

import numpy as np
from scipy.special import rel_entr
from support import KINDS

from tcl_cosim.control.dispatch import Dispatcher
from tcl_cosim.houses.mass import MassRound
from tcl_cosim.study.prepare import prepare


def delivered_costs(scenario, policy, planned_for=None):
    """A house's bill plus γ times its real departures from its thermostat, and its plan error.

    With `planned_for`, the tables are made for houses with those keys changed.
    """
    study = prepare(scenario.replace({"policy": [{"kind": policy}]}))
    (setup,) = study.setups(study.policies[0])
    dispatcher = Dispatcher([setup], 300)
    (ensemble,) = dispatcher.ensembles
    dispatcher._plan(0)
    if planned_for:
        other = Dispatcher(
            [replace(setup, houses=setup.houses.model_copy(update=planned_for))], 300
        )
        other._plan(0)
        ensemble.follow(replace(ensemble._schedule, solution=other.ensembles[0]._schedule.solution))
    model, cost, errors_mw = ensemble.model, 0.0, []
    usual = model.observations.mean(axis=0)
    for step, price in enumerate(study.sampled("price")):
        distribution = model.distribution()
        (reading,) = dispatcher.step(300 * step)
        nats = rel_entr(np.array(ensemble._tables), usual).sum(axis=2)
        cost += price * reading.p_mw / 12 / study.units + 0.001 * (distribution * nats).sum()
        errors_mw.append(reading.p_mw - reading.p_planned_mw)
    return cost, 100 * np.sqrt(np.mean(np.square(errors_mw))) / model.rated_mw


def check_planning(scenario, most_error_pct, monkeypatch):
    found = {policy: delivered_costs(scenario, policy) for policy in KINDS}
    assert max(error for _, error in found.values()) < most_error_pct
    assert all(found[policy][0] < found["none"][0] for policy in KINDS[1:])
    no_mass = {"mass_coupling_kw_per_c": 1e-9, "solar_aperture_m2": 0}
    found["no mass"] = delivered_costs(scenario, "standard", no_mass)
    monkeypatch.setattr(MassRound, "_cost", lambda self, t: 0.0)
    found["unpriced mass"] = delivered_costs(scenario, "standard")
    assert found["standard"][0] < min(found["no mass"][0], found["unpriced mass"][0])
