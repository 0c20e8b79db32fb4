"""The few sentences with which a run's report begins."""

import pandas as pd

from ...results.loading import Results
from ...results.wording import joined
from ..deciding import Quantity, steps_of
from .fairness import like_with_like
from .feeder import grid_findings, unsolved
from .phrases import controlled_tables, names_of
from .watched import made_worse

_VERBS = {
    "overload": "The loading peaks at",
    "undervoltage": "The voltage falls to",
    "overvoltage": "The voltage rises to",
    "unbalance": "The unbalance peaks at",
    "import": "The import peaks at",
}
_NEAR_STRESS = 0.01  # a point of loading, or 0.0005 pu


def headline(results: Results, quantity: Quantity) -> list[str]:
    """The verdict, the figures behind it, and where the worst violation is."""
    verdict, *rest = grid_findings(results)
    where = [text for text in rest if text.startswith("The worst violation")]
    one_element = (results.metadata["watched"] or {}).get("count") == 1
    return [verdict, *_extremes(results, quantity), *where * (not one_element)]


def _extremes(results: Results, quantity: Quantity) -> list[str]:
    def shown(value: float) -> str:
        return f"{value:.{quantity.digits}f}{' ' * (quantity.unit != '%')}{quantity.unit}"

    worst = quantity.extremes(steps_of(results)).dropna()
    worst = worst.sort_values(ascending=quantity.sign > 0, kind="stable")
    controlled = worst.index.isin(controlled_tables(results).index)
    acting, usual = worst[controlled], worst[~controlled].head(1)
    parts = [f"{shown(value)} with no control" for value in usual]
    ends = dict.fromkeys([*acting.index[:1], *acting.index[-1:]])
    under = [f"{shown(acting[name])} under '{name}'" for name in ends]
    if len(acting) > 2:
        under = [f"{under[0]} at best", f"{under[1]} at worst"]
    parts += under
    if not parts:
        return []
    sentence = f"{_VERBS[quantity.violation]} {joined(parts)}."
    gap = quantity.sign * (acting - usual.iloc[0]) if len(usual) else pd.Series(dtype=float)
    if len(worse := gap.index[gap > 10.0**-quantity.digits]):
        who = "Every policy" if len(worse) == len(acting) > 1 else names_of(worse)
        plural = len(worse) > 1 and len(worse) < len(acting)
        sentence += f" {who} {'are' if plural else 'is'} worse than no control."
    return [sentence]


def alerts(results: Results, quantity: Quantity) -> list[str]:
    """The findings that could change what the verdict seems to say."""
    summary, passed = results.summary, results.violations
    found = unsolved(summary)
    if quantity.limits:
        stress = quantity.stress(quantity.extremes(steps_of(results)))
        if len(near := stress.index[stress.abs() < _NEAR_STRESS]):
            found.append(
                f"The limit is so near under {names_of(near)} that another seed could change "
                "the verdict."
            )
    if results.metadata["watched"]:
        found += made_worse(passed[~passed.watched.astype(bool)], "the limits that are not watched")
    return found + like_with_like(summary.set_index("policy"), controlled_tables(results))
