"""Which phases a net's own loads are on, and which each unit goes to."""

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.randomness import Streams
from ..errors import InputError
from .engines.controlled.controllers import Link, links_of
from .sources.nets import Net, numbers_in

LOW_VOLTAGE_KV = 1.0
_EUROPEAN_KV = (0.375, 0.435)  # 380, 400, 415 and 433 V
PHASES = ("a", "b", "c")
OUTLETS = (*PHASES, "three")
"""The ways to connect a unit at a bus."""
_OUTLET_SHARES = np.vstack([np.eye(3), np.full(3, 1 / 3)])
SHARE_COLUMNS = [f"share_{part}_{phase}" for part in "pq" for phase in PHASES]
_COLUMN_FORMS = ("p_{}_mw", "q_{}_mvar")
_PHASE_OF_COLUMN = {form.format(p): k for form in _COLUMN_FORMS for k, p in enumerate(PHASES)}


def asymmetric_powers(table: pd.DataFrame) -> Array:
    """`(rows, phases)`: an asymmetric table's MVA, before any scaling."""
    p_mw, q_mvar = (
        np.nan_to_num(table[[form.format(phase) for phase in PHASES]].to_numpy(dtype=float))
        for form in _COLUMN_FORMS
    )
    return p_mw + 1j * q_mvar


def absorb_asymmetric(net: Net) -> bool:
    """Make asymmetric loads and generators plain ones that remember their shares of the phases.

    Profiles and placement then see them, and their controllers work on the plain ones. Returns
    whether there were any.
    """
    return any([_absorb(net, "load"), _absorb(net, "sgen")])


def _absorb(net: Net, kind: str) -> bool:
    """Do `absorb_asymmetric` for one table.

    An element whose phases cannot keep their shares becomes one for each phase that it uses. All
    but the first of these have that one's position in the column `part_of`.
    """
    import pandapower as pp

    table, name = net[f"asymmetric_{kind}"], f"asymmetric_{kind}"
    links = [link for link in links_of(net) if link.table.removeprefix("res_") == name]
    powers, taken = asymmetric_powers(table), table.in_service.to_numpy(dtype=bool, copy=True)
    used = powers != 0
    split = (powers.real > 0).any(axis=1) & (powers.real < 0).any(axis=1)
    split |= np.abs(powers.imag.sum(axis=1)) < 1e-6 * np.abs(powers.imag).sum(axis=1)
    for link in links:
        taken[rows := link.rows(net)] = True
        if link.column in _PHASE_OF_COLUMN:
            split[rows] = used[rows, _PHASE_OF_COLUMN[link.column]] = True
    if not taken.any():
        return False
    row, phase = np.nonzero(taken[:, None] & np.where(split[:, None], used, [True, False, False]))
    covers = np.where(split[row, None], np.eye(3)[phase], 1)
    elements, powers, first = table.iloc[row], powers[row] * covers, row.searchsorted(row)
    columns = {key: elements[key].to_numpy() for key in ("scaling", "name", "type", "in_service")}
    total, before = powers.sum(axis=1), len(net[kind])
    create = pp.create_loads if kind == "load" else pp.create_sgens
    index = create(net, elements.bus.to_numpy(), p_mw=total.real, q_mvar=total.imag, **columns)
    p, q = (_shares(np.where(split[row, None], covers, x)) for x in (powers.real, powers.imag))
    part_of = np.where(first == np.arange(len(row)), np.nan, before + first)
    more = np.column_stack([np.where(np.isnan(p), q, p), np.where(np.isnan(q), p, q), part_of])
    net[kind][[*SHARE_COLUMNS, "part_of"]] = pd.DataFrame(more, index).reindex(net[kind].index)
    table["in_service"] = False
    for link in links:
        _move_to_plain(link, link.rows(net)[:, None] == row, phase, np.asarray(index))
    return True


def _move_to_plain(link: Link, parts: Array, phase: Array, index: Array) -> None:
    """Point a controller at the plain elements that replace its asymmetric ones.

    `parts` marks, for each of the link's elements, the plain ones that it has become.
    """
    controller, column = link.controller, link.column or ""
    if column in _PHASE_OF_COLUMN:
        parts = parts & (phase == _PHASE_OF_COLUMN[column])
        column = "p_mw" if column.startswith("p") else "q_mvar"
    element, part = np.nonzero(parts)
    plain = index[part].tolist()
    if len(part) > len(parts) and type(controller).__name__ == "ConstControl":
        names = np.broadcast_to(np.array(controller.profile_name, dtype=object), len(parts))
        controller.profile_name, controller.write_flag = names[element].tolist(), "loc"
    elif len(part) > len(parts) or not column:
        raise InputError(
            f"the net's {link.name} works on all phases of an {link.table.removeprefix('res_')} "
            "that are also controlled one by one. Give each phase an element of its own."
        )
    elif not np.ndim(link.index):
        plain = plain[0]
    link.move(link.table.replace("asymmetric_", ""), column, plain)


def whole_of(table: pd.DataFrame) -> Array:
    """Each row's own position, or for a further phase of one element, that of its first."""
    part_of = numbers_in(table, "part_of")
    return np.where(np.isnan(part_of), np.arange(len(table)), part_of).astype(int)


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
    single &= np.bincount(whole_of(net.load), minlength=len(used)) == 1
    return np.where(single, used.argmax(axis=1), -1)


def at_400_v(buses: pd.DataFrame) -> Array:
    """Which buses have about 400 V between their phases."""
    vn_kv = numbers_in(buses, "vn_kv")
    return (vn_kv > _EUROPEAN_KV[0]) & (vn_kv < _EUROPEAN_KV[1])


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


def outlet_voltages(vm_pu: Array, serves: Array) -> Array:
    """From `(..., buses, phases)` to the voltage at each bus's outlets, which is 0 with no supply.

    A three-phase unit needs all the phases that its bus `serves`. So does one whose phase it lacks.
    """
    known = np.nan_to_num(vm_pu)
    if vm_pu.shape[-1] == 1:
        return known
    mean = (known * serves).sum(axis=-1) / np.maximum(serves.sum(axis=-1), 1)
    whole = (mean * ((known > 0) | ~serves).all(axis=-1))[..., None]
    return np.concatenate([np.where(serves, known, whole), whole], axis=-1)


def as_three_phase(by_outlet: Array) -> Array:
    """The same power by bus and outlet, with all of each bus's at its three-phase outlet."""
    by_bus = by_outlet.reshape(-1, len(OUTLETS)).sum(axis=1)
    return np.outer(by_bus, np.eye(len(OUTLETS))[-1]).reshape(by_outlet.shape)


def onto_served(power: Array, serves: Array) -> Array:
    """Along the last axis: what is on a phase that a bus lacks goes evenly to those it has."""
    by_bus = power.reshape(*power.shape[:-1], *serves.shape)
    homeless = (by_bus * ~serves).sum(axis=-1) / np.maximum(serves.sum(axis=1), 1)
    return ((by_bus + homeless[..., None]) * serves).reshape(power.shape)


def suited(outlets: Array, suits: Array) -> Array:
    """Each unit's outlet, changed where its bus lacks that one.

    Such units go round the bus's phases. `suits` has a row for each unit.
    """
    fits = np.column_stack([suits, suits.all(axis=1)])[np.arange(len(outlets)), outlets]
    if fits.all():
        return outlets
    turn = (~fits).cumsum() % np.maximum(suits.sum(axis=1), 1)
    return np.where(fits, outlets, (suits.cumsum(axis=1) > turn[:, None]).argmax(axis=1))
