"""Chooses the engine: the fast one only where it has been seen to match `runpp`."""

from typing import Any

import numpy as np

from ...arrays import Array
from ..quiet import quiet_pandapower
from ..sources.nets import Net
from .fast import FastEngine
from .interface import POWER_TABLES, Demand, Engine, nominal_power
from .matrices import NotModelledError
from .runpp import PandapowerEngine, has_controllers

_UNMODELLED_TABLES = {
    "gen": "voltage-controlled generators",
    "xward": "extended wards",
    "dcline": "DC lines",
    **dict.fromkeys(("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar"), "FACTS devices"),
}
_UNMODELLED_OPTIONS = ("enforce_q_lims", "enforce_p_lims", "distributed_slack", "tdpf")
_ZIP_LOADS = (
    "it has voltage-dependent loads. pandapower averages that dependence over all the loads of a "
    "bus, the air conditioners among them"
)


def make_engine(
    net: Net, attached: Array, choice: str = "auto", tolerance_pu: float = 1e-8
) -> tuple[Engine, list[str]]:
    """An unused engine, and the reason if `auto` could not have the fast one."""
    reference = PandapowerEngine(net, attached)
    if choice == "pandapower":
        return reference, []
    try:
        _refuse_known_gaps(net)
        with quiet_pandapower():
            fast = FastEngine(net, attached, tolerance_pu)
            _compare(fast.fresh(), reference.fresh(), net, len(attached))
    except NotModelledError as error:
        reason = str(error)
    except (KeyError, AttributeError, IndexError, ValueError, RuntimeError) as error:
        reason = f"pandapower's internal model is not as expected ({error!r:.100})"
    else:
        return fast, []
    return reference, [f"The slower pandapower engine solves this feeder, because {reason}."]


def _refuse_known_gaps(net: Net) -> None:
    if has_controllers(net):
        raise NotModelledError("it has controllers, which act at every step")
    for table, name in _UNMODELLED_TABLES.items():
        if table in net and len(net[table]) and net[table].in_service.any():
            raise NotModelledError(f"it has {name}")
    if net.load.filter(like="const_")[net.load.in_service].fillna(0).to_numpy().any():
        raise NotModelledError(_ZIP_LOADS)
    for option in _UNMODELLED_OPTIONS:
        if net.user_pf_options.get(option):
            raise NotModelledError(f"its options ask for {option}")


def _compare(fast: FastEngine, reference: Engine, net: Net, attached: int) -> None:
    """Compare every result at a load unlike the one that the matrices were taken at."""
    rng = np.random.default_rng(0)
    nominal = [nominal_power(net, kind) for kind in POWER_TABLES]
    typical_mva = max(np.abs(nominal[0]).sum(), 1e-2)
    for share in (0.5, 0.05, 0.001):
        powers = [
            share * rng.uniform(0.5, 1.5, len(power)) * (power + 0.02 * typical_mva / len(power))
            if len(power)
            else power
            for power in nominal
        ]
        extra = share * rng.uniform(0, 0.1, attached) * typical_mva / max(attached, 1) * (1 + 0.3j)
        demand = Demand(extra, *powers)
        expected = reference.solve(demand)
        if expected.converged:
            break
    else:
        raise NotModelledError("no trial load converges, so the fast engine cannot be checked")
    found = fast.solve(demand)
    power_tolerance = 1e-6 * typical_mva + 1e-7 * net.sn_mva
    checks: dict[str, tuple[Any, Any, float]] = {
        "voltages": (found.vm_pu, expected.vm_pu, 2e-7),
        "loadings": (found.loading_pct, expected.loading_pct, 2e-3),
        "losses": (found.losses_mw, expected.losses_mw, 5e-5 * expected.losses_mw + 1e-7),
        "imports": (found.import_mw, expected.import_mw, power_tolerance),
    }
    for table, column in (("bus", "p_mw"), ("bus", "q_mvar"), ("ext_grid", "q_mvar")):
        pair = fast.result(table, column), reference.result(table, column)
        checks[f"{table} powers ({column})"] = (*pair, power_tolerance)
    for name, (ours, theirs, tolerance) in checks.items():
        if not np.allclose(ours, theirs, rtol=0, atol=tolerance, equal_nan=True):
            raise NotModelledError(f"the fast engine's {name} differ from runpp's")
