"""The page of the paper's case study, which sets our objectives beside the printed ones."""

import re
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..results.loading import StoredResults, files_of
from .appendix import versions
from .figures.plots import Figure, Style, axes, listed, styles
from .rendering import Page, Section
from .tables import Cell, TextTable, number

_SHADES = ("#E69F00", "#D55E00", "#CC79A7", "#0072B2", "#009E73", "#56B4E9", "#222222")
_SECTIONS = {
    "table_ii": (
        "Table II and Figure 3: stochastic, robust and their hybrid",
        "hybrid",
        r"= [01]$",
    ),
    "table_iii": (
        "Table III and Figure 4: the robust policy's bounds",
        "robust",
        r"= (\S+), \w+ = \1$",
    ),
    "table_iv": (
        "Table IV and Figure 5: the moment-based policy",
        "moment",
        r"= (?:1.5|3),.* 0.(?:002|2)$",
    ),
    "table_v": ("Table V and Figure 6: the Wasserstein policy", "wasserstein", r""),
}

_SYMBOLS = {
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

# The objectives, in dollars, of Tables II to V of Hassan, Mieth, Deka and Dvorkin.
_GAMMAS, _ALPHAS = (0.05, 0.1, 1.0), (0.1, 0.01, 0.001)
_PRINTED: dict[str, tuple[dict[str, tuple[float, ...]], list[list[float]]]] = {
    "table_ii": (
        {"eta": (0.0, 0.25, 0.5, 0.75, 1.0)},
        [
            [2787.04, 2786.63, 2786.22, 2785.81, 2785.40],
            [2805.10, 2804.43, 2803.76, 2803.09, 2802.42],
            [2884.72, 2879.16, 2873.59, 2867.99, 2862.38],
        ],
    ),
    # The paper labels the second row of the first block 0.10. The other blocks show it is 0.01.
    "table_iii": (
        {"mean_alpha": _ALPHAS, "variance_alpha": _ALPHAS},
        [
            [2785.34, 2786.25, 2787.04, 2785.88, 2786.88, 2787.75, 2786.35, 2787.42, 2788.36],
            [2802.34, 2803.81, 2805.10, 2803.16, 2804.77, 2806.17, 2803.87, 2805.59, 2807.09],
            [2861.87, 2874.05, 2884.72, 2868.21, 2881.42, 2892.97, 2873.63, 2887.71, 2900.01],
        ],
    ),
    "table_iv": (
        {"variance_factor": (1.5, 2.0, 3.0), "mean_bound": (0.05, 0.1, 0.2)},
        [
            [2766.81, 2840.93, 2843.35, 2805.83, 2883.15, 2886.11, 2812.71, 2891.76, 2895.53],
            [2976.63, 3074.05, 3077.51, 3021.09, 3121.05, 3126.17, 3032.11, 3133.77, 3139.94],
            [3179.43, 3295.54, 3303.64, 3262.48, 3382.84, 3391.76, 3279.11, 3401.34, 3411.03],
        ],
    ),
    "table_v": (
        {"radius": (0.5, 1.0, 2.0)},
        [[2808.13, 2818.60, 2836.59], [2814.84, 2826.33, 2845.51], [2852.42, 2871.03, 2902.16]],
    ),
}


def case_study_page(results: StoredResults) -> Page:
    files = files_of(results)
    robustness, dispatch = files.table("robustness.csv"), files.table("dispatch.csv")
    style_of, settings = styles(robustness.policy), results.metadata
    sections = [
        Section(
            "The paper's trends and ours",
            tables=[trend_table(results)],
            points=_differences(settings),
        ),
        Section(
            "Figures 1 and 2: the ensemble and its default behaviour",
            f"{settings['units']:,} uncontrolled units at a steady {settings['t_amb_c']:g} °C. "
            "The matrix counts hour-to-hour moves between 8 even levels of power. Its "
            f"{settings['samples']:,} observations vary each entry within "
            f"±{settings['spread']:.0%}.",
            figures=[*_ensemble_figures(results), _standard_dispatch(dispatch)],
        ),
    ]
    for name, (title, policy, shown) in _SECTIONS.items():
        table = _objectives(_with_printed(name, files.table(f"{name}.csv")))
        figures = _changes(dispatch[dispatch.policy == policy], shown)
        sections.append(Section(title, tables=[table], figures=figures))
    sections.append(_robustness_section(robustness, style_of, settings["robustness"]))
    made = f"Made with {versions(results)}."
    sections.append(Section("How to reproduce this", made, code="tcl-cosim case-study"))
    subtitle = (
        "Hassan, Mieth, Deka and Dvorkin: Stochastic and Distributionally Robust Load Ensemble "
        "Control"
    )
    return Page("The paper's case study", subtitle, _findings(robustness), sections, style_of)


def _findings(robustness: pd.DataFrame) -> list[str]:
    costs = robustness.groupby(["observations", "world"]).mean_cost
    widest = ((costs.max() - costs.min()) / costs.min()).max()
    held = robustness.groupby("policy", sort=False).upper_bound_share.mean()
    shares = ", ".join(f"{policy} {share:.0%}" for policy, share in held.items())
    return [
        "The paper gives neither its matrix nor its prices, so its trends can be compared with "
        "ours, but not its dollars.",
        f"On fresh observations, the policies' mean costs differ by at most {widest:.2%}.",
        f"How often a policy's objective was a true upper bound on that cost: {shares}.",
    ]


def _differences(settings: dict[str, Any]) -> list[str]:
    return [
        f"The paper's radii are saturated here. From ψ = {settings['saturation_radius']:.2f} the "
        "ball covers the whole range of the observations, so 0.5, 1 and 2 must give one cost. "
        "Smaller radii are added.",
        "The paper's values of b do not bind here. The bound on the second moment already keeps an "
        "entry's mean within √c·σ, which is less than 0.05. Smaller values are added.",
        "At the paper's γ, one level of power costs more than a nat, so every policy heads for "
        "the lowest level. γ = 10 is added, where the default behaviour matters.",
        "The paper's moment-based cost at γ = 0.05 is below its stochastic one. Ours cannot be "
        "below the standard cost, because the ambiguity set holds the mean.",
    ]


def _objectives(table: pd.DataFrame) -> TextTable:
    *down, across = [name for name in table if name in _SYMBOLS]
    rows = []
    for labels, part in table.groupby(down, sort=False):
        cells = [
            number(row.objective, ",.3f")
            + ("" if pd.isna(row.paper) else f"\n(paper {row.paper:,.2f})")
            for row in part.itertuples()
        ]
        rows.append([*(Cell(f"{label:g}") for label in labels), *map(Cell, cells)])
    headers = [
        *map(_SYMBOLS.__getitem__, down),
        *(f"{_SYMBOLS[across]} = {v:g}" for v in table[across].unique()),
    ]
    note = "Our objective in dollars, with the paper's in brackets."
    return TextTable(headers, rows, note=note, text_columns=tuple(range(len(down))))


def _line(x: Any, y: Any, name: str, shade: int) -> dict[str, Any]:
    line = {"color": _SHADES[shade % len(_SHADES)], "width": 1.5}
    return {"x": listed(x), "y": listed(y), "name": name, "mode": "lines", "line": line}


def _ensemble_figures(results: StoredResults) -> list[Figure]:
    fleet, matrix = files_of(results).table("fleet.csv"), files_of(results).table("matrix.csv")
    early = fleet[fleet.hour <= 8]
    units = [_line(early.hour, early[c], c, i) for i, c in enumerate(early.filter(like="unit_"))]
    levels = [f"{p_mw:.2f}" for p_mw in matrix.p_mw]
    heat = {
        "type": "heatmap",
        "x": levels,
        "y": levels,
        "colorscale": [[0, "#FFFFFF"], [1, "#0072B2"]],
    }
    heat |= {"z": matrix.filter(like="to_").to_numpy().tolist(), "texttemplate": "%{z:.2f}"}
    grid = axes("To, MW", "From, MW", type="category")
    grid["yaxis"] |= {"type": "category", "autorange": "reversed"}
    plain = {"showlegend": False}
    return [
        Figure("Figure 1a: some houses' temperatures", units[:6], axes("Hour", "°C") | plain),
        Figure(
            "Figure 1b: total power",
            [_line(fleet.hour, fleet.p_mw, "", 3)],
            axes("Hour", "MW") | plain,
        ),
        Figure("Figure 2: default transition probabilities", [heat], grid),
    ]


def _standard_dispatch(dispatch: pd.DataFrame) -> Figure:
    by_gamma = dispatch.drop_duplicates(["gamma", "hour"]).groupby("gamma")
    data = [_line(p.hour, p.standard_p_mw, f"γ = {g:g}", i) for i, (g, p) in enumerate(by_gamma)]
    return Figure(
        "Dispatch under the standard policy, for Figures 3 to 6", data, axes("Hour", "MW")
    )


def _changes(dispatch: pd.DataFrame, shown: str) -> list[Figure]:
    names = [name for name in dispatch["name"].unique() if re.search(shown, name)]
    figures = []
    for gamma, rows in dispatch.groupby("gamma"):
        data = []
        for shade, name in enumerate(names):
            part = rows[rows["name"] == name]
            label = re.sub(r"[a-z_]+", lambda word: _SYMBOLS[word[0]], name)
            data.append(_line(part.hour, 1000 * (part.p_mw - part.standard_p_mw), label, shade))
        figures.append(
            Figure(f"ΔP from the standard dispatch, γ = {gamma:g}", data, axes("Hour", "kW"))
        )
    return figures


def _robustness_section(
    table: pd.DataFrame, style_of: dict[str, Style], how: dict[str, Any]
) -> Section:
    measures = {
        "mean_cost": "Mean cost",
        "cvar_95": "95% CVaR",
        "upper_bound_share": "Objective was an upper bound",
    }
    figures, tables = [], []
    ticks = table.observations.unique().tolist()
    for column, title in measures.items():
        for world, rows in table.groupby("world", sort=False):
            parts = ((style_of[name], part) for name, part in rows.groupby("policy", sort=False))
            data = [
                s.markers(
                    ticks, listed(p[column]), 8, mode="lines+markers", line={"color": s.colour}
                )
                for s, p in parts
            ]
            unit = "share of plans" if column == "upper_bound_share" else "$"
            layout = axes("Observations planned on", unit, type="log", tickvals=ticks)
            figures.append(Figure(f"{title}: {world} distribution", data, layout))
    for world, rows in table.groupby("world", sort=False):
        body = [
            [Cell(name), *map(_robustness_cell, part.itertuples())]
            for name, part in rows.groupby("policy", sort=False)
        ]
        headers = ["Policy", *(f"{count:,}\nobservations" for count in ticks)]
        note = "Mean cost and 95% CVaR in dollars, and how often the objective was an upper bound."
        tables.append(TextTable(headers, body, f"The {world} distribution", note))
    return Section(
        "Does robustness pay?",
        f"Each policy plans with its default options and γ = {how['gamma']:g}, on "
        f"{how['repeats']} different sets of observations. Each plan is costed on "
        f"{how['fresh']:,} fresh ones. In the shifted distribution, moves to the highest level are "
        f"{how['tilt']:.0%} likelier and moves to the lowest as much rarer.",
        tables,
        figures,
    )


def _robustness_cell(row: Any) -> Cell:
    costs = f"mean {row.mean_cost:,.2f}\nCVaR {row.cvar_95:,.2f}"
    return Cell(f"{costs}\nbound {row.upper_bound_share:.0%}")


def _direction(table: pd.DataFrame, key: str, column: str, growing: bool = True) -> str:
    """How `column` moves along `key`, for every setting of the other keys."""
    known = table.dropna(subset=column).sort_values(key, ascending=growing)
    others = [name for name in table if name in _SYMBOLS and name != key]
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


def trend_table(results: StoredResults) -> TextTable:
    rows = []
    for name, key, way in _TRENDS:
        table = _with_printed(name, files_of(results).table(f"{name}.csv"))
        views = (table, "paper"), (table.dropna(), "objective"), (table, "objective")
        found = [_direction(part, key, column, way == "grows") for part, column in views]
        rows.append([Cell(f"{_SYMBOLS[key]} ({key}) {way}"), *map(Cell, found)])
    headers = ["As", "The paper's cost", "Ours, at its values", "Ours, with added values"]
    return TextTable(headers, rows, text_columns=(0, 1, 2, 3))


def _with_printed(name: str, ours: pd.DataFrame) -> pd.DataFrame:
    """Our table, with a column `paper` that is empty for settings the paper does not have."""
    axes, values = _PRINTED[name]
    printed = pd.DataFrame(product(_GAMMAS, *axes.values()), columns=["gamma", *axes])
    return ours.merge(printed.assign(paper=np.ravel(values)), how="left")
