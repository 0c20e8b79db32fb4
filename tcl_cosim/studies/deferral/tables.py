"""The files of a deferral study, from its cases. docs/deferral.md defines their columns."""

from typing import Any

import pandas as pd

from ...results.wording import LIMIT_COLUMNS
from ..cases import Case, Record

_PRICE = ["events", "discomfort_kh", "overrides_pct"]
_BINDING = [*LIMIT_COLUMNS, "limit", "worst", "worst_time", "seed", "weather"]


def tables_of(cases: list[Case], records: list[Record]) -> dict[str, pd.DataFrame]:
    order = {name: k for k, name in enumerate(dict.fromkeys(case.policy for case in cases))}
    pairs = sorted(zip(cases, records, strict=True), key=lambda pair: order[pair[0].policy])
    shares, checks, days = [], [], []
    for case, record in pairs:
        own = {"policy": case.policy, "year": case.values["year"]}
        shares.append(own | {"enrolled_share": record["enrolled_share"]} | record["least"])
        checks += [own | {"enrolment": name} | row for name, row in record["checks"].items()]
        days.append(_with_times(pd.DataFrame(own | record["worst_day"]), "time"))
    checked = pd.DataFrame(
        checks, columns=["policy", "year", "enrolment", "holds", *_PRICE, *_BINDING]
    )
    checked = _with_times(checked, "worst_time").astype({"index": "Int64", "seed": "Int64"})
    return {
        "deferral.csv": pd.DataFrame(shares, columns=["policy", "year", "enrolled_share", *_PRICE]),
        "policies.csv": pd.DataFrame(map(_years, checked.groupby("policy", sort=False))),
        "checks.csv": checked,
        "worst_days.csv": pd.concat(days),
    }


def _with_times(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.assign(**{column: [*map(pd.Timestamp, table[column])]})


def _years(group: tuple[Any, pd.DataFrame]) -> dict[str, Any]:
    """A programme holds up to the year before it first fails."""
    policy, checks = group
    failed = checks[~checks.holds].groupby("enrolment").year.min()
    last = {name: failed.get(name, checks.year.max() + 1) - 1 for name in ("own", "full")}
    return {
        "policy": policy,
        "first_year_past_limit": failed.get("none"),
        "last_year_as_enrolled": last["own"] if last["own"] >= 0 else None,
        "last_year_fully_enrolled": last["full"] if last["full"] >= 0 else None,
    }
