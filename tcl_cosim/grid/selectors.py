"""Finds the elements of a feeder that a user names: `sub`, `xf_*`, `trafo:0` or `line:*`."""

import re
from difflib import get_close_matches

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.keys import fold
from ..errors import InputError, listing

_TRANSFORMERS = "trafo", "trafo3w"
_TABLES: dict[str, tuple[str, ...]] = {
    name: (name,) for name in ("bus", "line", "switch", *_TRANSFORMERS)
}
_TABLES["transformer"] = _TRANSFORMERS


def select(selector: str, elements: pd.DataFrame) -> Array:
    """A flag for each of the `elements`, which are as `Feeder.elements` gives them.

    A whole name goes first, whatever signs it has. After a table, an index goes before a name.
    """
    wanted, names = fold(selector), elements["name"].map(fold)
    if (found := names == wanted).any():
        return found.to_numpy()
    table, colon, rest = (part.strip() for part in wanted.partition(":"))
    if colon and table in _TABLES:
        among = elements.element.isin(_TABLES[table])
        tries = among & (elements["index"].map(fold) == rest), among & _like(names, rest)
        found = next((found for found in tries if found.any()), found)
    else:
        found = _like(names, wanted)
    if not found.any():
        raise InputError(f"'{selector}' matches no element. {_near(wanted, elements)}")
    return found.to_numpy()


def _like(names: pd.Series, pattern: str) -> pd.Series:
    expression = re.escape(re.sub(r"\*+", "*", pattern)).replace(r"\*", ".*").replace(r"\?", ".")
    return names.str.fullmatch(expression).astype(bool)


def _near(wanted: str, elements: pd.DataFrame) -> str:
    """A sentence with the nearest names, or else with examples from each table."""
    labels = elements["name"].where(elements["name"] != "", elements["index"].astype(str))
    spelt = elements.element + ":" + labels
    by_name = dict(zip(elements["name"].map(fold), spelt, strict=True))
    word = re.sub(rf"^({'|'.join(_TABLES)})[:.]|[*?]", "", wanted)
    near = [name for name in by_name if word and word in name][:3]
    if near := near or get_close_matches(word, by_name.keys() - {""}, n=3):
        return f"Did you mean {listing(repr(by_name[name]) for name in near)}?"
    firsts = spelt[~elements.element.duplicated()]
    return (
        f"Give a name, a pattern with *, or either after its table: {listing(map(repr, firsts))}."
    )


def narrowest_last(selections: list[Array]) -> Array:
    """The order in which to apply them, so that a single element's setting outlasts a pattern's."""
    return np.argsort([-np.count_nonzero(chosen) for chosen in selections], kind="stable")
