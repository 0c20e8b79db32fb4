"""The report of a run."""

from ..results.loading import Results, limits_of
from . import findings, tables
from .appendix import study_page
from .figures.over_feeder import FeederView
from .figures.over_time import time_figures
from .figures.plots import styles
from .figures.trade_offs import trade_offs
from .rendering import Page, Section


def run_page(results: Results) -> Page:
    style_of = styles(results.summary.policy)
    feeder = FeederView(results, style_of)
    drawn = (
        "" if feeder.own_coordinates else "The feeder has no coordinates, so this is a diagram. "
    )
    own = " Colours go by the commonest limits; violations go by each element's own."
    sections = [
        Section("Comparison", tables=[tables.comparison(results), *tables.details(results)]),
        Section(
            "Over time", "Drag to zoom all of these together.", [], time_figures(results, style_of)
        ),
        Section(
            "Over the feeder",
            f"{drawn}Each bus and cell shows the voltage nearest a limit, or furthest past one."
            + own * limits_of(results)["vary"],
            figures=feeder.figures(),
        ),
        Section("Saving, comfort and grid stress", figures=trade_offs(results, style_of)),
    ]
    if len(results.violations):
        sections.append(Section("Limits that were passed", tables=[tables.violations(results)]))
    found = findings.run_findings(results)
    stressed = results.summary.policy[results.summary.peak_mw.idxmax()]
    return study_page(
        results,
        "policies compared",
        found,
        sections,
        styles=style_of,
        map_data=feeder.map_data(),
        chosen=stressed,
    )
