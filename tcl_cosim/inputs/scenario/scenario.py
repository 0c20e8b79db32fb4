"""A whole scenario: loading it, checking it, and changing its keys."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationError

from ...common.builtin import builtin_files
from ...common.keys import Keys, explain, fold, fold_keys
from ...control.catalogue import DEFAULT_KINDS, policy_class, policy_kinds, strategy_of
from ...control.control_keys import inherited_control, split_control
from ...control.interface import Strategy
from ...control.keys import AIMS, Control
from ...control.policies.base import Policy
from ...errors import InputError, Problems, located, suggest
from ...fleet.devices.house_keys import INSTEAD
from ..series.frames import with_frames_packed
from ..series.keys import SeriesKeys, SunKeys, UncertainSeriesKeys, WeatherKeys
from ..series.step1_bytes import decode, needs_code_page, read_file
from .grid_keys import GridKeys
from .keys import AnyEnsemble, DeferralKeys, HostingKeys, PolicyKeys, ResultsKeys, TimeKeys
from .toml_text import parse_toml

_MAX_SCENARIO_BYTES = 5 * 2**20


@dataclass(frozen=True)
class Origin:
    """Where a scenario came from: its `label` in messages, and the `folder` of its paths.

    One that a sweep varies keeps the scenario that it `varies`.
    """

    label: str
    folder: Path
    warnings: tuple[str, ...] = ()
    varies: "Scenario | None" = None


class Scenario(Keys):
    """A study's settings, checked. Make one with `load` or `from_dict`, and vary it with `replace`.

    Its attributes are the tables of a scenario file, such as `time`, `grid` and `ensemble`. Each
    key's name ends in its unit, and docs/scenario.md lists them all.

    Example:
        >>> scenario = tcl_cosim.Scenario.load("summer-peak")
        >>> scenario.replace({"time.hours": 12}).time.hours
        12.0
    """

    format: int = Field(1, ge=1, le=1, description="The scenario format. This version reads 1.")
    description: str = Field("", description="A line about the study, for lists and reports.")
    seed: int = Field(1, ge=0, description="Seeds every random number.")
    time: TimeKeys = TimeKeys()
    grid: GridKeys
    weather: WeatherKeys | None = None
    sun: SunKeys | None = None
    price: UncertainSeriesKeys | None = None
    ensemble: list[AnyEnsemble] = Field(min_length=1, max_length=1000)
    control: Control = Control()
    policy: list[PolicyKeys] = Field([], max_length=1000)
    results: ResultsKeys = ResultsKeys()
    sweep: Annotated[dict[str, Any], BeforeValidator(with_frames_packed)] = Field(
        default_factory=dict
    )
    hosting: HostingKeys = HostingKeys()
    deferral: DeferralKeys = DeferralKeys()

    _origin: Origin = PrivateAttr(default_factory=lambda: Origin("scenario", Path.cwd()))

    @classmethod
    def load(cls, source: str | PathLike[str]) -> "Scenario":
        """Read a scenario. Paths in it are relative to its folder.

        Parameters:
            source: A TOML file, or the name of a built-in scenario.
        """
        path, built_in = Path(source), builtin_files("scenarios")
        if not path.is_file() and fold(source) in built_in:
            path = built_in[fold(source)]
        elif not path.suffix and not path.is_file():
            raise InputError(
                f"'{source}' is neither a file nor a built-in scenario. {suggest(source, built_in)}"
            )
        content = read_file(path, _MAX_SCENARIO_BYTES)
        with located(str(source)):
            data = parse_toml(decode(content))
        guessed = (
            f"{source} is not UTF-8, so it was read in the Western Windows code page. If "
            "names look wrong, save it as UTF-8."
        )
        warnings = (guessed,) if needs_code_page(content) else ()
        return cls._build(data, Origin(str(source), path.absolute().parent, warnings))

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], folder: str | PathLike[str] = ".") -> "Scenario":
        """Make a scenario from dictionaries.

        Parameters:
            data: The tables of a scenario file. A pandas series can stand for a file of values.
            folder: What its paths are relative to.
        """
        return cls._build(data, Origin("scenario", Path(folder).absolute()))

    def replace(self, values: Mapping[str, Any]) -> "Scenario":
        """A copy with some keys changed.

        Parameters:
            values: By dotted key, such as `{"control.gamma": 0.002}`. An ensemble or a policy goes
                by its name, as in `"ensemble.homes.units"`.
        """
        data = self.model_dump(exclude_unset=True)
        data["policy"] = data.get("policy") or [{"kind": kind} for kind in DEFAULT_KINDS]
        for key, value in values.items():
            with located(f"{self._origin.label}: key '{key}'"):
                _assign(data, key, deepcopy(value))
        return self._build(data, self._origin)

    @classmethod
    def _build(cls, data: Mapping[str, Any], origin: Origin) -> "Scenario":
        problems = Problems()
        try:
            scenario = cls.model_validate(data)
        except ValidationError as error:
            problems.found += explain(cls, error)
            _check_policy_tables(data, problems)
        else:
            scenario._origin = origin  # noqa: SLF001
            named_policies(scenario, problems)
            _check_unique("ensemble", ensemble_names(scenario), problems)
        problems.report(origin.label)
        return scenario


def origin_of(scenario: Scenario) -> Origin:
    return scenario._origin  # noqa: SLF001


def to_be_varied(scenario: Scenario) -> Scenario:
    """A copy whose variants keep its units' sizes, however hot or cold a day they are given."""
    copy = scenario.model_copy()
    copy._origin = replace(origin_of(scenario), varies=scenario)  # noqa: SLF001
    return copy


def with_policies(scenario: Scenario, names: Sequence[str]) -> Scenario:
    """A copy with just these policies, or with all if there are no `names`.

    A name may also be a kind: the scenario's policies of that kind, or else its defaults.
    """
    if not names:
        return scenario
    listed = {fold(keys.name or keys.kind): keys for keys in scenario.policy}
    tables = []
    for name in dict.fromkeys(map(fold, names)):
        if name not in listed and name not in policy_kinds():
            known = [*(keys.name or keys.kind for keys in scenario.policy), *policy_kinds()]
            label = origin_of(scenario).label
            raise InputError(f"{label} has no policy '{name}'. {suggest(name, known)}")
        same_kind = [keys for keys in scenario.policy if fold(keys.kind) == name]
        chosen = [listed[name]] if name in listed else same_kind or [PolicyKeys(kind=name)]
        tables += [keys.model_dump(exclude_unset=True) for keys in chosen]
    return scenario.replace({"policy": tables})


def ensemble_names(scenario: Scenario) -> list[str]:
    return [keys.name or f"ensemble-{i + 1}" for i, keys in enumerate(scenario.ensemble)]


def named_policies(scenario: Scenario, problems: Problems) -> list[Strategy]:
    tables = scenario.policy or [PolicyKeys(kind=kind) for kind in DEFAULT_KINDS]
    named = [_resolve_policy(keys, scenario.control, i, problems) for i, keys in enumerate(tables)]
    _check_unique("policy", [keys.name or fold(keys.kind) for keys in tables], problems)
    return [policy for policy in named if policy]


def _check_unique(table: str, names: list[str], problems: Problems) -> None:
    folded = [fold(name) for name in names]
    for index, name in enumerate(folded):
        if name in folded[:index]:
            problems.found.append(
                f"{table}[{index + 1}]: another {table} is also called '{names[index]}'. "
                "Give each its own name."
            )


def as_scenario(source: "str | PathLike[str] | Scenario | Mapping[str, Any]") -> Scenario:
    if isinstance(source, Scenario):
        return source
    return Scenario.from_dict(source) if isinstance(source, Mapping) else Scenario.load(source)


def _resolve_policy(
    keys: PolicyKeys, defaults: Control, index: int, problems: Problems
) -> Strategy | None:
    """The strategy of a `[[policy]]` table, or None if it added to the `problems`."""
    place, count = f"policy[{index + 1}]", len(problems.found)
    kind: type[Keys] = Policy  # for an unknown kind, whose control keys are still checked
    with problems.at(f"{place}.kind"):
        kind = policy_class(keys.kind)
    overrides: dict[str, Any] = {}
    options: dict[str, Any] = {}
    with problems.at(place):
        overrides, options = split_control(keys.model_extra or {}, kind)
    try:
        inherited = inherited_control(defaults, keys.model_extra or {}, kind)
        control = Control.model_validate(inherited | overrides)
    except ValidationError as error:
        problems.found += explain(Control, error, place)
    if kind is Policy:
        return None
    known = [*kind.model_fields, *Control.model_fields, *PolicyKeys.model_fields]
    for key in [key for key in options if key not in map(fold, known)]:
        del options[key]
        problems.found.append(
            f"{place}.{key}: unknown key for policy '{fold(keys.kind)}'. {suggest(key, known)}"
        )
    try:
        policy = kind.model_validate(options)
    except ValidationError as error:
        problems.found += explain(kind, error, place)
    if len(problems.found) > count:
        return None
    return strategy_of(keys.name or fold(keys.kind), policy, control)


def _check_policy_tables(data: Any, problems: Problems) -> None:
    """Check the policies' options even though the rest is wrong, so that one error lists all."""
    items = data.items() if isinstance(data, Mapping) else ()
    tables = next((value for key, value in items if fold(key) == "policy"), None)
    for index, table in enumerate(tables if isinstance(tables, list) else []):
        try:
            _resolve_policy(PolicyKeys.model_validate(table), Control(), index, problems)
        except ValidationError:
            continue  # already reported with the rest


def _assign(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, such as `ensemble.homes.units`, and drop the keys that it replaces."""
    head, _, rest = key.partition(".")
    head = fold(head)
    if head in ("ensemble", "policy") and rest:
        table, rest = _named_table(data[head], head, rest)
        if fold(rest) in ("units", "share", "counts"):
            for size in ("units", "share", "counts"):
                table.pop(size, None)
        _assign(table, rest, value)
    elif rest:
        if data.get(head) is None:
            data[head] = {}
        if not isinstance(data[head], dict):
            raise InputError(f"{head} has no keys of its own.")
        data[head] = fold_keys(data[head])
        _assign(data[head], rest, value)
    else:
        if head in ("value", "daily"):  # one source of a series replaces another
            for name in SeriesKeys.model_fields:
                data.pop(name, None)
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
