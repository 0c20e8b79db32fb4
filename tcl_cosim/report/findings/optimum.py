"""How much of the optimum each policy attains, in a run that has one."""

import pandas as pd

from ...controllers.catalogue import objective_of
from ...errors import listing
from ...results.loading import Results
from .phrases import controlled_tables

_OBJECTIVES = {"bill": ("saving_pct", 1), "peak": ("import_peak_change_pct", -1)}


def shares_of_optimum(results: Results) -> dict[str, pd.Series]:
    """For each `optimal` that gains anything: the policies' gain at its objective, in % of its."""
    summary, tables, shares = results.summary.set_index("policy"), controlled_tables(results), {}
    for name, table in tables.iterrows():
        if (objective := objective_of(table)) in _OBJECTIVES:
            column, sign = _OBJECTIVES[objective]
            if (gain := sign * summary[column][tables.index])[name] > 0:
                shares[name] = (100 * gain / gain[name]).rename(objective)
    return shares


def optimum_findings(results: Results) -> list[str]:
    sentences = []
    for name, shares in shares_of_optimum(results).items():
        if len(others := shares.drop(name)):
            gain = "saving" if shares.name == "bill" else "cut in the feeder's peak"
            parts = listing(f"{policy} {share:z.0f}%" for policy, share in others.items())
            sentences.append(f"In this run, of the {gain} that '{name}' attains: {parts}.")
    return sentences
