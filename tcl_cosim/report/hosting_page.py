"""The report of a hosting search."""

from ..results.loading import HostingResults
from ..results.wording import describe_violation, describe_watched
from . import tables
from .appendix import study_page
from .figures.plots import Figure, axes, styles, text
from .findings.phrases import qualified
from .rendering import Page, Section


def hosting_page(results: HostingResults) -> Page:
    summary, seeds = results.summary.set_index("policy"), results.seeds
    style_of, data = styles(summary.index), []
    for name, style in style_of.items():
        units, each = int(summary.units[name]), seeds.units[seeds.policy == name].tolist()
        bar = {"type": "bar", "orientation": "h", "marker": {"color": style.colour}, "width": 0.6}
        data.append(
            style.trace(
                x=[units], y=[style.index], text=[f"{units:,}"], insidetextanchor="start", **bar
            )
        )
        marker = {"symbol": "line-ns-open", "color": "#555555", "size": 14}
        data.append(style.markers(each, [style.index] * len(each), marker=marker))
    ticks = {"tickvals": list(range(len(style_of))), "ticktext": [*map(text, style_of)]}
    layout = axes("Units", "") | {"yaxis": ticks | {"autorange": "reversed", "zeroline": False}}
    layout |= {"showlegend": False, "barmode": "overlay", "height": 110 + 42 * len(style_of)}
    section = Section(
        "",
        "A bar is the capacity at the stated confidence. Each tick is one seed's own capacity.",
        [tables.capacities(results)],
        [Figure("Hosting capacity", data, layout, wide=True)],
    )
    found = hosting_findings(results)
    return study_page(results, "hosting capacity", found, [section], styles=style_of)


def hosting_findings(results: HostingResults) -> list[str]:
    summary, keys = results.summary, results.metadata["scenario"]["hosting"]
    if results.metadata["fails_without_units"]:
        verdict = "The feeder is past its limits with no units at all, so it can host none"
        return [qualified(f"{verdict}: {describe_violation(summary.iloc[0])}.", results)]
    most, least = summary.iloc[summary.units.argmax()], summary.iloc[summary.units.argmin()]
    first = (
        f"With {100 * keys['confidence']:g}% confidence, the feeder can take "
        f"{'' if most.limit_found else 'at least '}{most.units:,} units under '{most.policy}'"
    )
    first += (
        f", but only {least.units:,} under '{least.policy}'." if least.units < most.units else "."
    )
    first = qualified(first, results)
    if watched := results.metadata["watched"]:
        first += f" That goes by {describe_watched(watched)} alone."
    if not least.limit_found:
        return [first]
    beyond = f"At {least.units + keys['resolution']:,} units under '{least.policy}'"
    return [first, f"{beyond}, {describe_violation(least)}."]
