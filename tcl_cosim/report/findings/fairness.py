"""Whether policies ask the same of the occupants, so that their results can be set side by side."""

import pandas as pd

from ...control.catalogue import strength_key_of
from ...control.keys import TARGETS
from ...errors import listing
from ...results.loading import Results, StoredResults
from ..comfort import only_tanks
from .phrases import controlled_tables

_UNLIKE_DEVIATION = 1.05  # on summer-peak, 5% more deviation buys about a tenth more saving
_UNLIKE_DISCOMFORT, _LEAST_DIFFERENCE = 1.5, 0.05  # the second in K·h, or in % of hot water


def like_with_like(comfort: pd.DataFrame, results: StoredResults) -> list[str]:
    """A sentence if the policies differ in the houses' comfort, and one if in the tanks'.

    `comfort` has columns of the summary, by policy.
    """
    tables = controlled_tables(results)
    known = comfort.reindex(
        index=tables.index, columns=["deviation_rms_c", "discomfort_kh", "cold_draw_pct"]
    )
    sentences = [] if only_tanks(results) else _in_houses(known, tables)
    if _differs(cold_pct := known.cold_draw_pct.dropna()):
        shares = _range("the share drawn too cold", cold_pct, "%")
        sentences.append(f"In hot water this is not like with like: {shares}.")
    return sentences


def _differs(values: pd.Series) -> bool:
    least = values.min()
    return bool(values.max() > max(_UNLIKE_DISCOMFORT * least, least + _LEAST_DIFFERENCE))


def _in_houses(known: pd.DataFrame, tables: pd.DataFrame) -> list[str]:
    deviation, discomfort = known.deviation_rms_c.dropna(), known.discomfort_kh.dropna()
    by_discomfort = _differs(discomfort)
    by_deviation = deviation.max() > _UNLIKE_DEVIATION * deviation.min()
    ranges = [_range("the RMS deviation", deviation, " °C")] if by_deviation else []
    ranges += [_range("discomfort", discomfort, " K·h")] if by_discomfort else []
    if not ranges:
        return []
    differences = ", and ".join(ranges)
    if _all_have(tables, "target_saving_pct"):
        return [f"They aim at a saving, and in comfort are not like with like: {differences}."]
    if not by_deviation and len(deviation) > 1:
        return [
            "The policies are equally far from the setpoint, but not like with like by the other "
            f"measure: {differences}. At equal discomfort, their order may differ."
        ]
    why = "A policy that does less saves less, and looks gentler on the grid."
    if not by_discomfort:
        why = "Their discomfort is alike, but that does not count pre-cooling or pre-heating."
    if not _all_have(tables, "target_deviation_c"):
        why += " To compare them fairly, give all the same target_deviation_c."
    return [f"This is not like with like: {differences}. {why}"]


def _range(measure: str, values: pd.Series, unit: str) -> str:
    return (
        f"{measure} runs from {values.min():.2f}{unit} under '{values.idxmin()}' to "
        f"{values.max():.2f} under '{values.idxmax()}'"
    )


def _all_have(tables: pd.DataFrame, key: str) -> bool:
    return key in tables and bool(tables[key].notna().all())


def settings_found(results: Results) -> list[str]:
    """The γ or the strength that met each policy's target, and any radius that was chosen."""
    summary, tables = results.summary.set_index("policy"), controlled_tables(results)
    sentences, gammas = [], []
    for name, table in tables[tables.reindex(columns=TARGETS).notna().any(axis=1)].iterrows():
        if pd.notna(gamma := summary.gamma[name]):
            gammas.append(f"{name} {gamma:g}")
        elif (key := strength_key_of(table)) and pd.notna(summary.strength[name]):
            sentences.append(f"For its target, '{name}' has {key} = {summary.strength[name]:g}.")
    if gammas:
        sentences.append(f"The γ found for each policy's target is: {listing(gammas)}.")
    for name in tables.index[tables.reindex(columns=["radius"]).radius.isin(["auto"])]:
        if pd.notna(radius := summary.radius[name]):
            sentences.append(f"By cross-validation, '{name}' has radius = {radius:.3g}.")
    return sentences
