"""Which figures measure comfort: those of the houses' air, of the tanks' hot water, or both."""

from ..results.loading import StoredResults
from ..results.wording import is_tank

_OF_HOUSES = ["deviation_rms_c", "discomfort_kh"]


def _enrolled_are_tanks(results: StoredResults) -> list[bool]:
    metadata = results.metadata
    tables = metadata["scenario"]["ensemble"]
    enrolled = [table for table in tables if metadata["enrolled"][table["name"]]]
    return [is_tank(table) for table in enrolled or tables]


def only_tanks(results: StoredResults) -> bool:
    """Whether the results' temperatures are of water. With any enrolled house, they are of air."""
    return all(_enrolled_are_tanks(results))


def has_houses(results: StoredResults) -> bool:
    return not all(map(is_tank, results.metadata["scenario"]["ensemble"]))


def comfort_metrics(results: StoredResults) -> list[str]:
    tanks = _enrolled_are_tanks(results)
    return _OF_HOUSES * (not all(tanks)) + ["cold_draw_pct"] * any(tanks)


def comfort_note(results: StoredResults) -> str:
    """What those metrics mean."""
    tanks = _enrolled_are_tanks(results)
    of_houses = (
        "Discomfort is in degree-hours for each enrolled house. It leaves out pre-cooling and "
        "pre-heating, which the RMS counts. "
    )
    of_tanks = "Cold draws are the share of hot water that came too cold, as some always does."
    both = "Temperatures are those of the houses' air alone. " * any(tanks)
    return ((of_houses + both) * (not all(tanks)) + of_tanks * any(tanks)).strip()
