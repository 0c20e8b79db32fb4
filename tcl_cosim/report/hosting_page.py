"""The report of a hosting search."""

from ..results.loading import HostingResults
from . import tables
from .appendix import study_page
from .figures.plots import Figure, axes, styles, text
from .findings.batch import hosting_findings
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
