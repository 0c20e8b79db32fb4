"""A run's findings. One run is one seed, so they give ranges, and rank no policies."""

import pandas as pd

from ...results.loading import Results, partly_enrolled
from .fairness import like_with_like, settings_found
from .feeder import equipment_findings, grid_findings
from .optimum import optimum_findings
from .phrases import controlled_tables, span_of


def run_findings(results: Results) -> list[str]:
    summary = results.summary
    controlled = summary[summary.policy.isin(controlled_tables(results).index)]
    controlled = controlled[controlled.saving_pct.notna()]
    sentences = grid_findings(results) + equipment_findings(results)
    if len(controlled):
        sentences += [_saving(results, controlled), _peaks(controlled), *_surprises(controlled)]
        sentences += optimum_findings(results)
    return sentences + cautions(results)


def cautions(results: Results) -> list[str]:
    """What to know before comparing the policies."""
    unlike = like_with_like(results.summary.set_index("policy"), controlled_tables(results))
    return [*unlike, *settings_found(results), _one_seed(results)]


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
        modes = {table["mode"] for table in results.metadata["scenario"]["ensemble"]}
        heat = "heat that the houses lack" if modes == {"heating"} else "heat left in the houses"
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
            "houses override."
        )
    return sentences


def _one_seed(results: Results) -> str:
    metadata = results.metadata
    remedy = "sweep the scenario over seeds"
    if "worlds" in metadata:
        remedy = "record the Worlds again with other seeds"
    elif command := metadata.get("more_seeds"):
        remedy = f"run: {command}"
    order = "change the order of the policies, or " * (len(controlled_tables(results)) > 1)
    return (
        "This is one seed, which draws the houses and the observed days. Another can "
        f"{order}change the verdict on a limit that is near. To settle it, {remedy}"
        + "."
        * (not remedy.startswith("run"))
    )
