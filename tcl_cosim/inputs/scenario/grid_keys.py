"""The keys of `[grid]`: the feeder, its own load and limits, and how it is solved."""

from collections.abc import Mapping
from os import PathLike
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    model_validator,
)

from ...common.keys import Keys, Name, PathText, as_list, fold
from ...control.event_times import Moment
from ..series.keys import ProfileKeys, SeriesKeys, Zone

SCALED = ("load", "sgen")  # the feeder's tables that have a scale and a profile
USUAL_LIMITS_PU, USUAL_LIMIT_PCT = (0.95, 1.05), 100.0


def _net_or(kind: Any) -> BeforeValidator:
    """A plain union would report each mistake twice, once for each of its kinds."""
    adapter = TypeAdapter(kind, config=ConfigDict(allow_inf_nan=False))

    def check(value: Any) -> Any:
        if value is None:
            return None
        if isinstance(value, str) and fold(value) == "net":
            return "net"
        if isinstance(value, str) and value.isalpha():
            raise ValueError(f'must be given in numbers, or as "net", not {value!r:.60}.')
        return adapter.validate_python(value)

    return BeforeValidator(check)


_Band = Annotated[list[float], Field(min_length=2, max_length=2)]
_ONE_LOADING: Any = _net_or(Annotated[float, Field(gt=0)]).func


def _loading_limits(value: Any) -> Any:
    """One limit, or a table of them by selector. There, only `*` can be "net"."""
    if not isinstance(value, Mapping):
        return _ONE_LOADING(value)
    table = {}
    for selector, given in value.items():
        try:
            table[str(selector).strip()] = limit = _ONE_LOADING(given)
        except ValueError:
            limit = None
        if limit is None or isinstance(given, bool) or (limit == "net" and selector != "*"):
            quote = " Put a name that has a dot in quotes." * isinstance(given, Mapping)
            raise ValueError(f"'{selector}' must be a loading above 0, not {given!r:.40}.{quote}")
    return table


USUAL_LINE_Z0, USUAL_GROUP = 4.0, "Dyn"
VECTOR_GROUPS = ("Dyn", "Yzn", "Dzn", "YNyn", "YNd", "Yd", "Dy", "Dd", "Yy")


def _known_group(group: str) -> str:
    for known in VECTOR_GROUPS:
        if fold(group).rstrip("0123456789") == fold(known):
            return known
    raise ValueError(f"must be one of {', '.join(VECTOR_GROUPS)}, not {group!r:.40}.")


class PhaseKeys(Keys):
    phases: Literal[1, 3] = 1
    line_z0_ratio: float | None = Field(
        None,
        ge=0.01,
        le=1000,
        description=f"Z0/Z1 of lines that have no Z0; by default {USUAL_LINE_Z0:g}.",
    )
    trafo_z0_ratio: float | None = Field(
        None,
        ge=0.01,
        le=1000,
        description="Z0/Zk of transformers that have no Z0; by default 1, or 0.1 for a zigzag.",
    )
    vector_group: Annotated[str, AfterValidator(_known_group)] | None = Field(
        None, description=f"That of transformers that have none; by default `{USUAL_GROUP}`."
    )


class EngineKeys(PhaseKeys):
    engine: Literal["auto", "pandapower"] = Field(
        "auto", description="`auto`: the fast engine where it is exact. `pandapower`: `runpp`."
    )

    @model_validator(mode="after")
    def _engine_has_phases(self) -> Self:
        if self.phases == 3 and self.engine == "pandapower":
            raise ValueError('engine = "pandapower" is balanced. Drop it, or set phases = 1.')
        return self


def _load_weather(value: Any) -> Any:
    """The word "none", or a series. A path alone stands for a table that has only `file`."""
    if value is None or (isinstance(value, str) and fold(value) == "none"):
        return value and "none"
    return SeriesKeys.model_validate(
        {"file": value} if isinstance(value, str | PathLike) else value
    )


class Outage(Keys):
    element: Name
    start: Moment
    hours: float = Field(gt=0, le=8784)


class FeederKeys(Keys):
    source: PathText = Field(
        description="A built-in feeder, `pandapower:FUNCTION`, `simbench:CODE`, a pandapower "
        ".json or .xlsx file, or an [OpenDSS](opendss.md) master file."
    )
    load_scale: float = Field(1.0, ge=0, description="Multiplies the feeder's own loads.")
    load_profile: ProfileKeys | None = Field(
        None,
        description="A series for the feeder's loads: one profile, or a column per load. By "
        "default an OpenDSS feeder plays its own [shapes](opendss.md#time); 1 holds them constant.",
    )
    load_weather: Annotated[SeriesKeys | Literal["none"] | None, BeforeValidator(_load_weather)] = (
        Field(
            None,
            description="The weather in which `load_profile` was metered, if the study has [other "
            'weather](planning.md#other-weather). `"none"` for a load that does not follow it.',
        )
    )
    sgen_scale: float = Field(1.0, ge=0, description="Multiplies the static generators.")
    sgen_profile: ProfileKeys | None = Field(
        None,
        description="The same as `load_profile`, for static generators. By default, [solar]"
        "(grids.md#solar) with no profile of its own follows the sun. With "
        '`"sun"` all solar does, and with `1` all generators are constant.',
    )
    controller_step_minutes: float | None = Field(
        None,
        gt=0,
        description="How long a row lasts, in controllers' data with no time stamps.",
    )
    controller_timezone: Zone | None = Field(
        None,
        description="The zone of the time stamps in [controllers' data](grids.md#controllers), "
        "where the file does not give it.",
    )
    voltage_limits: Annotated[list[float] | Literal["net"] | None, _net_or(_Band)] = Field(
        None,
        description='Lowest and highest voltage, in pu; or `"net"`, for each bus\'s own. By '
        f"default [its own](grids.md#limits), or else {list(USUAL_LIMITS_PU)}.",
    )
    loading_limit_pct: Annotated[
        float | Literal["net"] | dict[str, float | Literal["net"]] | None,
        BeforeValidator(_loading_limits),
    ] = Field(
        None,
        description='Highest loading of lines and transformers; `"net"`, for each one\'s own; or a '
        'table by [selector](planning.md#watched-elements), as in `{ sub = 110, "line:*" = 80 }`. '
        f"By default its own, or else {USUAL_LIMIT_PCT:g}.",
    )
    import_limit_mw: float | None = Field(
        None, gt=0, description="Highest power from the external grids."
    )
    watch: Annotated[list[Name] | None, BeforeValidator(as_list)] = Field(
        None,
        max_length=10_000,
        description="The [elements](planning.md#watched-elements) that verdicts, control, events "
        'and hosting go by, as in `["sub", "line:head_*"]`. By default, all.',
    )
    ignore_existing: bool = Field(
        False, description="Limits that are passed with no units at all are listed, but not judged."
    )
    outages: Annotated[list[Outage], BeforeValidator(as_list)] = Field(
        [],
        max_length=1000,
        description="Lines, transformers or switches that are [out](outages.md), each as a table "
        "of `element`, `start` and `hours`.",
    )
    house_kw: float | None = Field(
        None,
        gt=0,
        description="Nominal load per house, to [count the homes](grids.md#where-the-homes-are).",
    )
    unbalance_limit_pct: float = Field(
        2.0, gt=0, description="With three phases, the highest voltage unbalance factor."
    )
    paper: Literal["kraft", "upgraded"] | None = Field(
        None,
        description="The transformers' insulation: plain `kraft`, or thermally `upgraded`. By "
        "default, `upgraded` on a 60 Hz feeder.",
    )

    def follows(self, kind: str) -> str | None:
        """`own` or `sun`, if the profile of this table in `SCALED` is no series."""
        profile = getattr(self, f"{kind}_profile")
        return profile.follows if profile else None

    @model_validator(mode="after")
    def _only_solar_follows_the_sun(self) -> Self:
        if self.follows("load") == "sun":
            raise ValueError('only sgen_profile can be "sun". Give load_profile "own" or a series.')
        return self

    @model_validator(mode="after")
    def _watches_something(self) -> Self:
        if self.watch == [] and not self.import_limit_mw:
            raise ValueError("watch is empty. Name an element, give import_limit_mw, or remove it.")
        return self

    @model_validator(mode="after")
    def _ordered_limits(self) -> Self:
        limits = self.voltage_limits
        if isinstance(limits, list) and not 0 <= limits[0] < limits[1] <= 2:
            raise ValueError(
                "voltage_limits must be [lowest, highest] in pu, such as [0.95, 1.05]."
            )
        return self


def is_opendss(source: str) -> bool:
    return source.casefold().endswith(".dss")


class GridKeys(EngineKeys, FeederKeys):
    """`grid/defaults.py` decides the phases, the limits and the paper where they are None."""

    phases: Literal[1, 3] | None = Field(  # type: ignore[assignment]
        None,
        description="1 for a balanced power flow, or 3 to solve it by phase. By default, 3 "
        "[where the phases differ](phases.md#when-a-feeder-is-solved-by-phase).",
    )

    @model_validator(mode="after")
    def _opendss_has_its_own_ways(self) -> Self:
        if is_opendss(self.source):
            own = EngineKeys(phases=3)
            for key in self.model_fields_set & {*EngineKeys.model_fields}:
                if getattr(self, key) not in (None, getattr(own, key)):
                    raise ValueError(f"OpenDSS solves this feeder by phase as it is. Remove {key}.")
        return self
