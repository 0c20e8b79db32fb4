"""The objectives, in dollars, of Tables II to V of Hassan, Mieth, Deka and Dvorkin."""

from itertools import product

import numpy as np
import pandas as pd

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


def with_printed(name: str, ours: pd.DataFrame) -> pd.DataFrame:
    """Our table, with a column `paper` that is empty for settings the paper does not have."""
    axes, values = _PRINTED[name]
    printed = pd.DataFrame(product(_GAMMAS, *axes.values()), columns=["gamma", *axes])
    return ours.merge(printed.assign(paper=np.ravel(values)), how="left")
