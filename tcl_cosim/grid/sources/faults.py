"""Finds the element for which pandapower cannot solve a net."""

from collections.abc import Iterator

import pandas as pd

from ...errors import InputError
from .nets import Net

_WINDINGS = ("hv", "mv", "lv")
_POSITIVE = {
    "bus": ("vn_kv",),
    "line": ("length_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "parallel", "df"),
    "trafo3w": tuple(
        name.format(side)
        for name in ("sn_{}_mva", "vn_{}_kv", "vk_{}_percent")
        for side in _WINDINGS
    ),
    "impedance": ("sn_mva",),
    "ext_grid": ("vm_pu",),
    "gen": ("vm_pu",),
}
_NUMBERS = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    "trafo3w": (*(f"vkr_{side}_percent" for side in _WINDINGS), "pfe_kw", "i0_percent"),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
    "ext_grid": ("va_degree",),
    "gen": ("p_mw", "scaling"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
}
_REACTANCES = {"line": "x_ohm_per_km", "impedance": "xft_pu"}
_AS_SWITCH = ", or join its buses with a closed switch instead."

_Fault = tuple[str, pd.Series, str]
"""A table, which of its rows are at fault, and what to say of such a row."""


def refuse_faulty_element(net: Net) -> None:
    """Name the element at fault in a net that pandapower has failed to solve.

    It is no check for other nets: some of these faults do no harm in one that pandapower solves.
    """
    for kind, wrong, complaint in _faults(net):
        table = net[kind]
        rows = table[(wrong & table.get("in_service", True)).to_numpy(dtype=bool)]
        if len(rows):
            row = rows.iloc[0]
            name = f" ('{row['name']}')" if pd.notna(row.get("name")) else ""
            others = f" {len(rows) - 1:,} more have that fault." * (len(rows) > 1)
            raise InputError(f"{kind} {rows.index[0]}{name} {complaint.format_map(row)}{others}")
    if not net.ext_grid.in_service.any() and not (net.gen.slack & net.gen.in_service).any():
        raise InputError("the net has no external grid in service. Add one with create_ext_grid.")


def _faults(net: Net) -> Iterator[_Fault]:
    for kind, table in net.items():
        if isinstance(table, pd.DataFrame) and ("in_service" in table or kind == "switch"):
            yield (
                kind,
                pd.Series(table.index.duplicated(), table.index),
                "is there twice. Drop one.",
            )
            for column in table.filter(regex=r"^(\w+_)?bus$"):
                missing = ~table[column].isin(net.bus.index)
                yield kind, missing, f"has {column} {{{column}}}, which is no bus. Correct it."
    for et, kind in {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}.items():
        missing = (net.switch.et == et) & ~net.switch.element.isin(net[kind].index)
        yield "switch", missing, f"is at {kind} {{element}}, which does not exist. Correct it."
    for kind in {**_POSITIVE, **_NUMBERS}:
        for column in _POSITIVE.get(kind, ()) + _NUMBERS.get(kind, ()):
            yield kind, _numbers(net, kind, column).isna(), f"has no number for {column}. Give one."
        for column in _POSITIVE.get(kind, ()):
            remedy = "Give it a positive one" + (_AS_SWITCH if column == "length_km" else ".")
            wrong = _numbers(net, kind, column) <= 0
            yield kind, wrong, f"has a {column} of {{{column}:g}}. {remedy}"
    for kind, column in _REACTANCES.items():
        yield kind, _numbers(net, kind, column) == 0, f"has an {column} of 0. Give one{_AS_SWITCH}"
    for kind, part in [("trafo", ""), *(("trafo3w", f"_{side}") for side in _WINDINGS)]:
        real, whole = f"vkr{part}_percent", f"vk{part}_percent"
        wrong = _numbers(net, kind, real) >= _numbers(net, kind, whole)
        yield kind, wrong, f"has a {real} of {{{real}:g}}. Make it smaller than its {whole}."


def _numbers(net: Net, kind: str, column: str) -> pd.Series:
    return pd.to_numeric(net[kind].reindex(columns=[column])[column], errors="coerce")
