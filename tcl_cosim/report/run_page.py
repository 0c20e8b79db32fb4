"""The report of a run."""

from ..results.loading import Results, limits_of
from . import tables
from .appendix import study_page
from .figures.long_run import duration_figures, is_long, worst_day
from .figures.over_feeder import FeederView
from .figures.over_time import Lines, time_figures
from .figures.plots import Style, styles
from .figures.trade_offs import trade_offs
from .findings.run import run_findings
from .impacts_section import impacts_section
from .rendering import Page, Section

_OVER_TIME = (
    "No control and the policy that you choose stand out. Drag to zoom all of these together."
)


def run_page(results: Results) -> Page:
    style_of = styles(results.summary.policy)
    feeder = FeederView(results, style_of)
    diagram = "The feeder has no coordinates, or too few, so this is a diagram. "
    drawn = "" if feeder.own_coordinates else diagram
    own = " Colours go by the commonest limits; violations go by each element's own."
    watched, impacts = _of_watched(results, style_of), impacts_section(results, style_of)
    sections = [
        Section(
            "Comparison",
            tables=[
                tables.comparison(results),
                *tables.details(results),
                *tables.by_ensemble(results),
            ],
        ),
        *watched,
        *(impacts if watched else []),
        *_of_long_run(results, style_of),
        Section("Over time", _OVER_TIME, [], time_figures(results, style_of)),
        *([] if watched else impacts),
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
    found = run_findings(results)
    peaks_mw = results.summary.set_index("policy").peak_mw
    stressed = (peaks_mw.drop("none", errors="ignore") if len(peaks_mw) > 1 else peaks_mw).idxmax()
    return study_page(
        results,
        "policies compared",
        found,
        sections,
        styles=style_of,
        map_data=feeder.map_data(),
        chosen=stressed,
    )


def _of_watched(results: Results, style_of: dict[str, Style]) -> list[Section]:
    figures = Lines(results, style_of).watched()
    return [Section("The watched elements", figures=figures)] if figures else []


def _of_long_run(results: Results, style_of: dict[str, Style]) -> list[Section]:
    if not is_long(results):
        return []
    date, figures = worst_day(results, style_of)
    why = "On this day the loading or the lowest voltage is nearest its limit, or furthest past it."
    return [
        Section("Duration curves", figures=duration_figures(results, style_of)),
        Section(f"The worst day: {date}", why, figures=figures),
    ]
