"""Reads metered total power, whole, as days of even intervals."""

import numpy as np

from ..delivery.aggregate_homes import History
from ..errors import InputError, located
from ..timeline.clock import DAY_S, MAX_STEPS, Clock
from ..timeline.signals import edges
from .keys import SeriesKeys
from .notation.units import POWER
from .step1_bytes import InputFiles
from .step6_alignment import ANY_DAY, align
from .step8_signal import cached_record


def load_history(
    keys: SeriesKeys, files: InputFiles, clock: Clock, decision_s: float
) -> tuple[History, dict[str, str], list[str]]:
    """The history, what was understood, and remarks.

    It need not overlap the study, and gaps stay gaps.
    """
    assert keys.file is not None
    content = files.read(keys.file)
    with located(keys.file):
        record = cached_record(content, keys, POWER, clock)
        line = align(record, keys, clock, ANY_DAY, points=False)
        interval_s = max(float(np.median(line.end_s - line.start_s)), decision_s)
        if interval_s > 3600 or DAY_S % interval_s:
            raise InputError(
                f"its interval of {interval_s / 60:g} minutes must be at most an hour, and divide "
                "a day. Give finer readings, or change decision_minutes."
            )
        midnight_s = line.start_s[0] - clock.wall_s(line.start_s[:1])[0] % DAY_S
        per_day = round(DAY_S / interval_s)
        count = int(np.ceil((line.end_s[-1] - midnight_s) / DAY_S)) * per_day
        if count > MAX_STEPS:
            raise InputError(f"it spans more than {MAX_STEPS:,} intervals. Give a shorter record.")
        p_mw = line.known_means(record, midnight_s, interval_s, count).reshape(-1, per_day)
        hour = clock.hour(edges(midnight_s, interval_s, count)[:-1]).reshape(p_mw.shape)
        if len(np.unique(hour[~np.isnan(p_mw)])) < 24 or not np.nanmax(p_mw) > 0:
            raise InputError("it needs readings at every hour of the day, and some above zero.")
    # A day with few readings would only repeat the pooled matrix, and hide the true variance.
    sparse = np.isnan(p_mw).mean(axis=1) > 0.5
    full_hours = len(np.unique(hour[~sparse][~np.isnan(p_mw[~sparse])])) == 24
    kept = ~sparse if full_hours else np.ones(len(p_mw), dtype=bool)
    understood = {
        "source": f"{keys.file} ({record.format})",
        "column": record.names[0],
        "unit": record.units[0].name,
        "zone": line.zone,
        "span": f"{clock.text(line.start_s[0])} to {clock.text(line.end_s[-1])}",
        "step": f"{interval_s / 60:g} min; {kept.sum()} days are used",
        "range": f"{np.nanmin(p_mw):.6g} to {np.nanmax(p_mw):.6g} MW",
    }
    remarks = [f"{keys.file}: {remark}" for remark in record.remarks]
    return History(p_mw[kept], hour[kept], interval_s, clock.hour), understood, remarks
