"""The paper's trends beside ours, each worked out from the two sets of tables."""

import pandas as pd

from ..results.loading import StoredResults, files_of
from .printed_tables import with_printed
from .tables import Cell, Table

SYMBOLS = {
    "gamma": "γ",
    "eta": "η",
    "mean_alpha": "ς",
    "variance_alpha": "ξ",
    "mean_bound": "b",
    "variance_factor": "c",
    "radius": "ψ",
}
_TRENDS = [
    ("table_ii", "eta", "grows"),
    ("table_ii", "gamma", "grows"),
    ("table_iii", "mean_alpha", "shrinks"),
    ("table_iii", "variance_alpha", "shrinks"),
    ("table_iv", "mean_bound", "grows"),
    ("table_iv", "variance_factor", "grows"),
    ("table_v", "radius", "grows"),
]


def direction(table: pd.DataFrame, key: str, column: str, growing: bool = True) -> str:
    """How `column` moves along `key`, for every setting of the other keys."""
    known = table.dropna(subset=column).sort_values(key, ascending=growing)
    others = [name for name in table if name in SYMBOLS and name != key]
    change = known.groupby(others)[column].diff().dropna()
    tolerance = 1e-8 * known[column].abs().max()
    rises, falls = change > tolerance, change < -tolerance
    if rises.any() and falls.any():
        return "moves both ways"
    if not (rises | falls).any():
        return "stays level"
    return ("rises" if rises.any() else "falls") + (
        "" if (rises | falls).all() else ", then levels off"
    )


def trend_table(results: StoredResults) -> Table:
    rows = []
    for name, key, way in _TRENDS:
        table = with_printed(name, files_of(results).table(f"{name}.csv"))
        views = (table, "paper"), (table.dropna(), "objective"), (table, "objective")
        found = [direction(part, key, column, way == "grows") for part, column in views]
        rows.append([Cell(f"{SYMBOLS[key]} ({key}) {way}"), *map(Cell, found)])
    headers = ["As", "The paper's cost", "Ours, at its values", "Ours, with added values"]
    return Table(headers, rows, text_columns=(0, 1, 2, 3))
