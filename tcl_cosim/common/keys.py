"""The base of every table of user settings, and plain messages for what is wrong in one."""

import unicodedata
from collections.abc import Mapping
from datetime import date
from os import PathLike
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
)
from pydantic import field_validator as on_field
from pydantic import model_validator as on_model

from ..errors import Problems, suggest

K = TypeVar("K", bound=BaseModel)


def _path_as_text(value: Any) -> Any:
    return value.__fspath__() if hasattr(value, "__fspath__") else value


PathText = Annotated[str, BeforeValidator(_path_as_text)]


def as_list(value: Any) -> Any:
    """One value stands for a list of one."""
    one = isinstance(value, str | PathLike | Mapping | date)
    return [value] if one else value


def fold(name: object) -> str:
    """A name without regard to letter case or stray spaces."""
    return " ".join(str(name).split()).casefold()


def plain(name: object) -> str:
    """A header without regard to case, spaces or underscores."""
    return fold(str(name).replace("_", " "))


def fold_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    """`table` with folded keys."""
    folded: dict[str, Any] = {}
    for key, value in table.items():
        if fold(key) in folded:
            raise ValueError(f"'{fold(key)}' is given twice, in different letter case. Keep one.")
        folded[fold(key)] = value
    return folded


class Keys(BaseModel):
    """Settings, each declared once with its default, its range and its meaning."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @on_model(mode="before")
    @classmethod
    def _ignore_letter_case(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        declared = {fold(name): name for name in cls.model_fields}
        return {declared.get(key, key): value for key, value in fold_keys(data).items()}

    @on_field("*", mode="before")
    @classmethod
    def _tidy(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        kinds = (annotation, *get_args(annotation))
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if isinstance(value, bool) and bool not in kinds and (int in kinds or float in kinds):
            raise ValueError("must be a number, not true or false.")
        if isinstance(value, str) and any(get_origin(kind) is Literal for kind in kinds):
            return fold(value)
        return value


def checked(table: type[K], data: Any, origin: str) -> K:
    """Validate `data`, or raise one InputError listing every problem."""
    problems = Problems()
    try:
        return table.model_validate(data)
    except ValidationError as error:
        problems.found += explain(table, error)
    problems.report(origin)
    raise AssertionError("a failed validation always has a problem")


def explain(model: type[BaseModel], error: ValidationError, prefix: str = "") -> list[str]:
    """One line per problem: the key's path, then what to do."""
    lines = []
    for problem in error.errors():
        parts = (f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in problem["loc"])
        place = (prefix + "".join(parts)).lstrip(".")
        reason = _reason(model, problem)
        lines.append(f"{place}: {reason}" if place else reason)
    return lines


def _reason(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    kind, path = problem["type"], problem["loc"]
    if kind == "extra_forbidden":
        return f"unknown key. {suggest(path[-1], _keys_at(model, path[:-1]))}"
    if kind == "missing":
        return "is required. Add it."
    if kind == "value_error":
        return str(problem["ctx"]["error"])
    if kind in ("too_long", "too_short"):
        most, context = kind == "too_long", problem["ctx"]
        bound = (
            f"at most {context['max_length']:,}" if most else f"at least {context['min_length']}"
        )
        return f"has {len(problem['input']):,} entries, and must have {bound}."
    got = f"{problem['input']!r:.60}"
    if kind in ("model_type", "dict_type"):
        return f"must be a table of keys, not {got}."
    if kind == "list_type" and isinstance(problem["input"], Mapping):
        return f"must be a list of tables: write [[{path[-1]}]] with double brackets."
    return f"{problem['msg'].replace('Input should', 'must', 1)}, not {got}."


def _keys_at(model: type[BaseModel], path: tuple[Any, ...]) -> list[str]:
    """The keys of the table at this path, or of all the kinds of table that may stand there."""
    fields = model.model_fields
    for part in path:
        if part in fields and (models := _models_in(fields[part].annotation)):
            fields = {name: field for each in models for name, field in each.model_fields.items()}
    return list(fields)


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for inner in get_args(annotation) for model in _models_in(inner)]


def _plain_name(name: str) -> str:
    controls = {unicodedata.category(letter) for letter in name} & {"Cc", "Cs", "Zl", "Zp"}
    if not name.strip() or len(name) > 200 or controls:
        raise ValueError("must be 1 to 200 printable characters on one line.")
    return name


Name = Annotated[str, AfterValidator(_plain_name)]
