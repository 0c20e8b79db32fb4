"""The three phases at each policy's worst bus."""

import numpy as np
import pandas as pd

from ...results.folder import PHASES_FILE, files_in
from ...results.loading import Results, files_of
from .over_time import time_axis
from .plots import Figure, Style, axes, limit_line, packed
from .thinning import extremes

_COLOURS = {"a": "#D55E00", "b": "#0072B2", "c": "#009E73"}
_POINTS = 1000


def phase_figures(
    results: Results, styles: dict[str, Style], worst: dict[str, tuple[int, str]]
) -> list[Figure]:
    """`worst` has the position and the label of each policy's bus."""
    if PHASES_FILE not in files_in(results.metadata):
        return []
    files, (ms, axis) = files_of(results), time_axis(results)
    parts: dict[str, list[np.ndarray]] = {name: [] for name in styles}
    buses = len(files.network["buses"]["index"])
    for policy, block in files.blocks(PHASES_FILE, "vm_pu", 3 * buses):
        parts[policy].append(block.reshape(len(block), buses, 3)[:, worst[policy][0]].copy())
    data = []
    for name, style in styles.items():
        for (phase, colour), vm_pu in zip(_COLOURS.items(), np.vstack(parts[name]).T, strict=True):
            kept, label = extremes(vm_pu, _POINTS), f"phase {phase} of {worst[name][1]}"
            points = packed(ms[kept], "f8"), packed(vm_pu[kept])
            data.append(style.line(*points, name=label, line={"color": colour, "width": 1.5}))
    shown_pu = pd.Series(np.concatenate([np.ravel(part) for own in parts.values() for part in own]))
    lowest, highest = shown_pu.min(), shown_pu.max()
    low_pu, high_pu = results.metadata["limits"]["voltage_limits"]
    level = low_pu if not lowest - low_pu > high_pu - highest else high_pu
    layout = {
        "xaxis": axis,
        "yaxis": axes("", "pu")["yaxis"] | {"hoverformat": ".4f"},
        "hovermode": "x unified",
        "shapes": [limit_line(level, f"limit {level:g}")],
    }
    return [Figure("The three phases at the worst bus", data, layout, "chosen", wide=True)]
