"""Sets a key such as `ensemble.homes.units` in a scenario's tables."""

from typing import Any

from ..basics.keys import fold, fold_keys
from ..controllers.keys import AIMS
from ..errors import InputError, suggest
from ..houses.keys import INSTEAD
from ..series.keys import SeriesKeys


def assign(data: dict[str, Any], key: str, value: Any) -> None:
    head, _, rest = key.partition(".")
    head = fold(head)
    if head in ("ensemble", "policy") and rest:
        table, rest = _named_table(data[head], head, rest)
        if fold(rest) in ("units", "share", "counts"):
            for size in ("units", "share", "counts"):
                table.pop(size, None)
        assign(table, rest, value)
    elif rest:
        if data.get(head) is None:
            data[head] = {}
        if not isinstance(data[head], dict):
            raise InputError(f"{head} has no keys of its own.")
        data[head] = fold_keys(data[head])
        assign(data[head], rest, value)
    else:
        if head in ("value", "daily"):  # one source of a series replaces another
            for own in SeriesKeys.model_fields:
                data.pop(own, None)
        elif head == "file":
            data.pop("value", None), data.pop("daily", None)
        elif head in AIMS and value is not None:
            for aim in AIMS:
                data.pop(aim, None)
        elif head in INSTEAD and value is not None:
            data.pop(INSTEAD[head], None)
        data[head] = value


def _named_table(tables: list[dict[str, Any]], kind: str, key: str) -> tuple[dict[str, Any], str]:
    names = [t.get("name") or t.get("kind") or f"ensemble-{i + 1}" for i, t in enumerate(tables)]
    for name, table in sorted(zip(names, tables, strict=True), key=lambda pair: -len(pair[0])):
        if key.casefold().startswith(name.casefold() + "."):
            return table, key[len(name) + 1 :]
    raise InputError(
        f"write it as {kind}.NAME.KEY, with the name of a {kind}. "
        f"{suggest(key.partition('.')[0], names)}"
    )
