"""Which phases a net's own loads are on, and which each unit goes to."""

import numpy as np
import pandas as pd

from ..basics.arrays import Array
from ..basics.randomness import Streams
from .sources.nets import Net

PHASES = ("a", "b", "c")
OUTLETS = (*PHASES, "three")
"""The ways to connect a unit at a bus."""
_OUTLET_SHARES = np.vstack([np.eye(3), np.full(3, 1 / 3)])
SHARE_COLUMNS = [f"share_{part}_{phase}" for part in "pq" for phase in PHASES]


def asymmetric_powers(table: pd.DataFrame) -> Array:
    """`(rows, phases)` in MVA, before any scaling."""
    p_mw, q_mvar = (
        np.nan_to_num(table[[form.format(phase) for phase in PHASES]].to_numpy(dtype=float))
        for form in ("p_{}_mw", "q_{}_mvar")
    )
    return p_mw + 1j * q_mvar


def absorb_asymmetric(net: Net) -> bool:
    """Make single-phase loads and generators plain ones that remember their shares of the phases.

    Profiles and placement then see them. Returns whether there were any.
    """
    import pandapower as pp

    found = False
    for kind, create in (("load", pp.create_loads), ("sgen", pp.create_sgens)):
        table = net[f"asymmetric_{kind}"]
        powers, taken = asymmetric_powers(table), table.in_service.to_numpy(dtype=bool, copy=True)
        found |= bool(taken.any())
        for part in (powers.real, powers.imag):  # phases that cancel have no shares
            taken &= np.abs(part.sum(axis=1)) >= 1e-6 * np.abs(part).sum(axis=1)
        if taken.any():
            own, total = table[taken], powers[taken].sum(axis=1)
            columns = {name: own[name].to_numpy() for name in ("scaling", "name", "type")}
            rows = create(net, own.bus.to_numpy(), p_mw=total.real, q_mvar=total.imag, **columns)
            p, q = _shares(powers[taken].real), _shares(powers[taken].imag)
            shares = np.hstack([np.where(np.isnan(p), q, p), np.where(np.isnan(q), p, q)])
            net[kind][SHARE_COLUMNS] = pd.DataFrame(shares, rows).reindex(net[kind].index)
            table.loc[taken, "in_service"] = False
    return found


def _shares(values: Array) -> Array:
    total = values.sum(axis=1, keepdims=True)
    return values / np.where(total == 0, np.nan, total)


def shares_of_phases(table: pd.DataFrame) -> Array:
    """`(rows, phases)`: the real part is a share of the P, and the imaginary part one of the Q."""
    shares = np.nan_to_num(table.reindex(columns=SHARE_COLUMNS).to_numpy(dtype=float), nan=1 / 3)
    return shares[:, :3] + 1j * shares[:, 3:]


def phases_of_loads(net: Net) -> Array:
    """The one phase that each load is on, or −1."""
    used = shares_of_phases(net.load) != 0
    single = (used.sum(axis=1) == 1) & (net.load["type"] != "delta").to_numpy()
    return np.where(single, used.argmax(axis=1), -1)


def outlets_by_rule(rule: str, bus_of_unit: Array, streams: Streams, before: int = 0) -> Array:
    """Each unit's place in `OUTLETS`. `even` goes on from the units that were placed `before`."""
    units = len(bus_of_unit)
    if rule == "random":
        return (3 * streams.generator("phases").random(units)).astype(int)
    if rule == "even":
        return (before + np.argsort(bus_of_unit, kind="stable").argsort()) % 3
    return np.full(units, OUTLETS.index(rule))


def on_phases(by_outlet: Array) -> Array:
    """From a value for each bus and outlet to one for each bus and phase, along the last axis."""
    shape = by_outlet.shape[:-1]
    return (by_outlet.reshape(*shape, -1, len(OUTLETS)) @ _OUTLET_SHARES).reshape(*shape, -1)


def onto_served(power: Array, serves: Array) -> Array:
    """Along the last axis: what is on a phase that a bus lacks goes evenly to those it has."""
    by_bus = power.reshape(*power.shape[:-1], *serves.shape)
    homeless = (by_bus * ~serves).sum(axis=-1) / np.maximum(serves.sum(axis=1), 1)
    return ((by_bus + homeless[..., None]) * serves).reshape(power.shape)


def suited(outlets: Array, suits: Array) -> Array:
    """Units whose outlet their bus lacks go round its phases. `suits` has a row for each unit."""
    fits = np.column_stack([suits, suits.all(axis=1)])[np.arange(len(outlets)), outlets]
    if fits.all():
        return outlets
    turn = (~fits).cumsum() % np.maximum(suits.sum(axis=1), 1)
    return np.where(fits, outlets, (suits.cumsum(axis=1) > turn[:, None]).argmax(axis=1))
