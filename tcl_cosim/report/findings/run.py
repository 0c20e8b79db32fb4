"""A run's headline and findings. One run is one seed, so they give ranges, and rank no policies."""

from dataclasses import dataclass

import pandas as pd

from ...control.catalogue import objective_of
from ...errors import listing
from ...results.loading import Results, partly_enrolled
from ...results.wording import joined
from ..deciding import PICKUP_HOURS, Criterion, deciding, pickup_steps, split_violations, steps_of
from .fairness import like_with_like, settings_found
from .feeder import equipment_findings, grid_findings
from .phrases import Findings, controlled_tables, names_of, span_of

_VERBS = {
    "overload": "The loading peaks at",
    "undervoltage": "The voltage falls to",
    "overvoltage": "The voltage rises to",
    "unbalance": "The unbalance peaks at",
    "import": "The import peaks at",
}
_HEAT_OWED = {
    "cooling": "heat left in the houses",
    "heating": "heat that the houses lack",
    "tank": "heat that the tanks lack",
}
_NEAR_STRESS = 0.01  # a point of loading, or 0.0005 pu

_OBJECTIVES = {"bill": ("saving_pct", 1), "peak": ("import_peak_change_pct", -1)}


@dataclass(frozen=True)
class RunFindings(Findings):
    """A run's findings, by their place on its page.

    The `headline` is the verdict and its figures. `alarms` are failures that it does not show, and
    `alerts` could change what it seems to say. The `details` are the rest.
    """

    headline: list[str]
    alarms: list[str]
    alerts: list[str]
    details: list[str]


def run_findings(results: Results) -> RunFindings:
    grid, criterion, summary = grid_findings(results), deciding(results), results.summary
    found = RunFindings(
        headline=[*grid.verdict, *_figures(results, criterion)],
        alarms=[*grid.supply, *grid.unsolved],
        alerts=[*_near_limit(results, criterion), *_unlike(results)],
        details=[*grid.each_policy],
    )
    one_element = (results.metadata["watched"] or {}).get("count") == 1
    (found.details if one_element else found.headline).extend(grid.worst)
    (found.alarms if len(split_violations(results)[1]) else found.headline).extend(grid.elsewhere)
    (found.alerts if results.metadata["watched"] else found.details).extend(grid.made_worse)
    found.details.extend([*grid.causes, *equipment_findings(results)])
    controlled = summary[summary.policy.isin(controlled_tables(results).index)]
    if len(controlled := controlled[controlled.saving_pct.notna()]):
        found.details.extend([_saving(results, controlled), _peaks(controlled)])
        found.details.extend([*_surprises(controlled), *optimum_findings(results)])
    found.details.extend([*settings_found(results), " ".join(one_seed(results)).strip()])
    return found


def _figures(results: Results, criterion: Criterion) -> list[str]:
    """The deciding extremes of the run, and of any pickup after an outage."""
    whole = _extremes(results, criterion, steps_of(results))
    pickup = _extremes(results, criterion, pickup_steps(results))
    when = f"In the {PICKUP_HOURS} hours after supply returns"
    return whole * (whole != pickup) + [f"{when}, t{text[1:]}" for text in pickup]


def _extremes(results: Results, criterion: Criterion, steps: pd.DataFrame) -> list[str]:
    def shown(value: float) -> str:
        return f"{value:.{criterion.digits}f}{' ' * (criterion.unit != '%')}{criterion.unit}"

    worst = criterion.extremes(steps).dropna()
    worst = worst.sort_values(ascending=criterion.sign > 0, kind="stable")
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
    sentence = f"{_VERBS[criterion.violation]} {joined(parts)}."
    gap = criterion.sign * (acting - usual.iloc[0]) if len(usual) else pd.Series(dtype=float)
    if len(worse := gap.index[gap > 10.0**-criterion.digits]):
        who = "Every policy" if len(worse) == len(acting) > 1 else names_of(worse)
        plural = len(worse) > 1 and len(worse) < len(acting)
        sentence += f" {who} {'are' if plural else 'is'} worse than no control."
    return [sentence]


def _near_limit(results: Results, criterion: Criterion) -> list[str]:
    if not criterion.limits:
        return []
    stress = criterion.stress(criterion.extremes(steps_of(results)))
    if not len(near := stress.index[stress.abs() < _NEAR_STRESS]):
        return []
    return [
        f"The limit is so near under {names_of(near)} that another seed could change the verdict."
    ]


def _unlike(results: Results) -> list[str]:
    return like_with_like(results.summary.set_index("policy"), results)


def cautions(results: Results) -> list[str]:
    """What to know before comparing the policies."""
    return [*_unlike(results), *settings_found(results)]


def _saving(results: Results, controlled: pd.DataFrame) -> str:
    total = controlled.saving_pct
    bill = "the enrolled homes' bill" if partly_enrolled(results) else "the bill"
    sentence = f"Against no control, the saving on {bill} is {span_of(total, '{:z.1f}%')}."
    if controlled.saving_shift_pct.notna().all():
        shifted = controlled.saving_shift_pct
        sentence += (
            f" Of that, {span_of(shifted, '{:z.1f}')} points come from shifting to cheaper hours, "
            f"and {span_of(total - shifted, '{:z.1f}')} from using less."
        )
    if controlled.saving_stored_pct.notna().all():
        modes = {table.get("mode", "tank") for table in results.metadata["scenario"]["ensemble"]}
        heat = " or ".join(sorted({_HEAT_OWED.get(mode, _HEAT_OWED["cooling"]) for mode in modes}))
        points = span_of(controlled.saving_stored_pct, "{:z.1f}")
        if controlled.postponed_cost.isna().all():  # with no cost, that heat counted as saved
            sentence += f" Of the last, {points} points are only {heat} at the end."
        elif controlled.postponed_cost.notna().all():
            sentence += f" It does not count {points} points of {heat} at the end."
    return sentence


def _peaks(controlled: pd.DataFrame) -> str:
    fleet = span_of(controlled.peak_change_pct, "{:+z.0f}%")
    if controlled.import_peak_change_pct.isna().any():
        return f"The fleet's peak changes by {fleet}."
    feeder = span_of(controlled.import_peak_change_pct, "{:+z.1f}%")
    return f"The feeder's peak changes by {feeder}, and the fleet's own by {fleet}."


def _surprises(controlled: pd.DataFrame) -> list[str]:
    if controlled.saving_planned_pct.isna().all():
        return []
    sentences = [
        "Had all gone as expected at the start, the saving would have been "
        f"{span_of(controlled.saving_planned_pct, '{:.1f}%')}."
    ]
    if controlled.overrides_pct.any():
        sentences.append(
            f"At the assumed override_rate, {span_of(controlled.overrides_pct, '{:.0f}%')} of the "
            "homes override."
        )
    return sentences


def one_seed(results: Results) -> tuple[str, str]:
    """The caution that this is one seed, and any command that runs more."""
    metadata = results.metadata
    remedy, command = "sweep the scenario over seeds.", ""
    if "worlds" in metadata:
        remedy = "record the Worlds again with other seeds."
    elif command := metadata.get("more_seeds") or "":
        remedy = "run:"
    order = "change the order of the policies, or " * (len(controlled_tables(results)) > 1)
    return (
        "This is one seed, which draws the homes and the observed days. Another can "
        f"{order}change the verdict on a limit that is near. To settle it, {remedy}"
    ), command


def _shares_of_optimum(results: Results) -> dict[str, pd.Series]:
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
    for name, shares in _shares_of_optimum(results).items():
        if len(others := shares.drop(name)):
            gain = "saving" if shares.name == "bill" else "cut in the feeder's peak"
            parts = listing(f"{policy} {share:z.0f}%" for policy, share in others.items())
            sentences.append(f"In this run, of the {gain} that '{name}' attains: {parts}.")
    return sentences
