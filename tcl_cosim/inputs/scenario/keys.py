"""The tables of a scenario, but for `[grid]`. Each key is declared once, with its default."""

from collections.abc import Mapping
from datetime import datetime
from math import prod
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    SerializeAsAny,
    TypeAdapter,
    model_validator,
)

from ...common.clock import DEFAULT_START, MAX_STEPS, Clock, parse_start
from ...common.keys import Keys, Name, PathText, as_list, fold, fold_keys
from ...control.event_times import as_plain_data
from ...errors import InputError, located, suggest
from ...fleet.delivery.occupants import Obedience
from ...fleet.delivery.response import OtherLoad
from ...fleet.devices.device import Device
from ...fleet.devices.house_keys import MAX_UNITS, Houses
from ...fleet.devices.water_heater import WaterHeater
from ..series.frames import FileOrFrame, with_frames_packed
from ..series.keys import SeriesKeys, TargetKeys, WeatherYearKeys, Zone

MAX_HOURS = 10 * 8784
Count = Annotated[int, Field(ge=0, le=MAX_UNITS)]
Percent = Annotated[float, Field(ge=-10_000, le=10_000)]  # fits to motors lie far outside 0 to 100


class TimeKeys(Keys):
    start: Annotated[datetime, BeforeValidator(parse_start)] = Field(
        DEFAULT_START, description="The first step's date and time."
    )
    hours: float = Field(24.0, gt=0, le=MAX_HOURS, description="Elapsed hours.")
    step_minutes: float = Field(5.0, ge=1 / 60, le=1440, description="Time between power flows.")
    timezone: Zone | None = Field(
        None,
        description="The site's zone. By default, [what the files show](inputs.md#time-zones).",
    )

    @property
    def step_s(self) -> int:
        return round(self.step_minutes * 60)

    @property
    def steps(self) -> int:
        return round(self.hours * 3600 / self.step_s)

    @property
    def clock(self) -> Clock:
        return Clock.starting(self.start, self.timezone)

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        if abs(self.step_minutes * 60 - self.step_s) > 0.01:
            raise ValueError("step_minutes must be a whole number of seconds.")
        if self.steps > MAX_STEPS:
            raise ValueError(
                f"that is {self.steps:,} steps, and the limit is {MAX_STEPS:,}. Give fewer hours "
                "or a larger step_minutes."
            )
        if not self.steps or abs(self.steps * self.step_s - self.hours * 3600) > 0.5:
            raise ValueError(
                f"hours = {self.hours:g} is not a whole number of steps of {self.step_minutes:g} "
                "minutes. Change hours or step_minutes."
            )
        Clock.starting(self.start, self.timezone)
        return self


def _bus_labels(labels: Any) -> Any:
    if not isinstance(labels, list | tuple | range):
        return labels
    labels = [label.item() if hasattr(label, "item") else label for label in labels]
    for label in labels:
        if isinstance(label, bool) or not isinstance(label, int | str):
            raise ValueError(f"{label!r} is neither a bus's index nor its name.")
    return labels


class PlacementKeys(Keys):
    device: Literal["house", "water-heater"] = Field(
        "house",
        description="A `house` with its air conditioner or heat pump, or a "
        "[`water-heater`](water-heaters.md).",
    )
    name: Name | None = Field(None, description="The ensemble's name: `ensemble-1` and so on.")
    units: int | None = Field(
        None, ge=1, le=MAX_UNITS, description="Number of air conditioners, heat pumps or tanks."
    )
    share: float | None = Field(
        None, gt=0, le=1, description="Instead of `units`: the share of the houses that have one."
    )
    buses: Annotated[list[int | str] | None, BeforeValidator(_bus_labels)] = Field(
        None, min_length=1, description="Bus indices or names; by default, where the houses are."
    )
    placement: Literal["load", "even"] | None = Field(
        None, description="By `load`, or `even`. It is `even` if `buses` is given, else `load`."
    )
    counts: list[Count] | None = Field(
        None, description="Instead of `units`: the number at each of `buses`."
    )
    home_table: FileOrFrame | None = Field(
        None,
        description="Instead of `units`: a [table](houses.md#a-table-of-homes) with a row for each "
        "home, which gives its `bus` and its own numbers.",
    )
    phase: Literal["random", "even", "a", "b", "c", "three"] | None = Field(
        None,
        description="`three` for three-phase units; or `random`, `even`, `a`, `b` or `c`, where "
        "the net does not show their houses' phases. By default, [by their size]"
        "(phases.md#each-units-phase).",
    )
    enrolled_share: float = Field(
        1.0,
        ge=0,
        le=1,
        description="The homes that [take part](planning.md#enrolment). The rest have units too, "
        "and follow their thermostats.",
    )
    already_in_load: bool | None = Field(
        None,
        description="Whether the feeder's load was [metered](planning.md#metered-load) with these "
        "units in it. Needed if `load_profile` is a power or an energy, and otherwise false.",
    )
    history: SeriesKeys | None = Field(
        None, description="Metered total power in MW, to fit `aggregate` to."
    )
    p_max_mw: SeriesKeys | None = Field(
        None, description="Caps on the ensemble's power, known in advance."
    )
    p_target_mw: TargetKeys | None = Field(
        None, description="A power to follow, up or down. An empty value or `nan` means no target."
    )
    const_z_p_percent: Percent = Field(
        0.0, description="Part of the units' active power that goes with the voltage squared."
    )
    const_i_p_percent: Percent = Field(0.0, description="Part of it that goes with the voltage.")
    const_z_q_percent: Percent = Field(
        0.0, description="As `const_z_p_percent`, for reactive power."
    )
    const_i_q_percent: Percent = Field(
        0.0, description="As `const_i_p_percent`, for reactive power."
    )


class HouseFileKeys(OtherLoad, Obedience, Houses):
    """What a house's file may hold."""

    @classmethod
    def _keys_of_a_file(cls) -> set[str]:
        return {*HouseFileKeys.model_fields}


class EnsembleKeys(OtherLoad, Obedience, Device, PlacementKeys):
    """What an `[[ensemble]]` of any device has. Each of `ENSEMBLES` adds one device's keys."""

    @model_validator(mode="before")
    @classmethod
    def _no_key_of_another_device(cls, data: Any) -> Any:
        for key in map(fold, data if isinstance(data, Mapping) else ()):
            owner = next((name for name, keys in ENSEMBLES.items() if key in keys.model_fields), "")
            if owner and key not in cls.model_fields:
                raise ValueError(f'{key} needs device = "{owner}". Set that, or remove {key}.')
        return data

    @property
    def placement_rule(self) -> str:
        return self.placement or ("even" if self.buses else "load")

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.counts is not None:
            if len(self.counts) != len(self.buses or ()):
                raise ValueError("counts needs buses, and one count for each of them.")
            if not 1 <= sum(self.counts) <= MAX_UNITS:
                raise ValueError(f"counts must add up to between 1 and {MAX_UNITS:,}.")
            if self.units not in (None, sum(self.counts)):
                raise ValueError(f"counts add up to {sum(self.counts)}, not to units. Drop one.")
        elif self.units is None and self.share is None and self.home_table is None:
            raise ValueError("give units, share, counts or home_table, to say how many there are.")
        if self.share is not None and (self.units or self.counts):
            raise ValueError("share sets the number of units. Drop units and counts, or share.")
        if self.share is not None and self.home_table:
            raise ValueError("home_table sets the number of units. Drop share.")
        if self.placement and (self.counts or self.share):
            raise ValueError("placement does not go with counts or share. Drop it.")
        if self.override_rate and self.model == "aggregate":
            raise ValueError(
                "override_rate needs indoor temperatures, which the aggregate model does not have. "
                'Set model = "thermal", or remove it.'
            )
        if self.history and (self.model != "aggregate" or self.history.file is None):
            raise ValueError('history needs a file of metered power, and model = "aggregate".')
        if self.history and 0 < self.enrolled_share < 1:
            raise ValueError(
                "history is the power of all units, and cannot be split by enrolled_share. Give "
                "the enrolled and the others an ensemble and a history each."
            )
        return self


class HouseEnsemble(HouseFileKeys, EnsembleKeys):  # type: ignore[misc]
    house: PathText | None = Field(  # type: ignore[assignment]
        None,
        description="A [preset](houses.md) or a house's file, whose keys those given here "
        "override. By default `detached`, or `detached-heat-pump` if it heats; but `one-node` "
        "where the ensemble gives its own R or C.",
    )


class TankEnsemble(WaterHeater, EnsembleKeys):
    pass


ENSEMBLES: dict[str, type[EnsembleKeys]] = {"house": HouseEnsemble, "water-heater": TankEnsemble}
"""The keys of an ensemble, by its `device`."""
ENSEMBLE_KEYS = list(dict.fromkeys(key for keys in ENSEMBLES.values() for key in keys.model_fields))


def ensemble_class(table: Any) -> type[EnsembleKeys]:
    """The keys of the device that a table names. Refuses one that there is not."""
    name = fold_keys(table).get("device", "house") if isinstance(table, Mapping) else "house"
    if fold(name) not in ENSEMBLES:
        raise InputError(f"there is no device {name!r:.40}. {suggest(name, ENSEMBLES)}")
    return ENSEMBLES[fold(name)]


def _of_its_device(table: Any) -> EnsembleKeys:
    return table if isinstance(table, EnsembleKeys) else ensemble_class(table).model_validate(table)


AnyEnsemble = SerializeAsAny[
    Annotated[HouseEnsemble | TankEnsemble, PlainValidator(_of_its_device)]
]


class PolicyKeys(Keys):
    """Other keys are the policy's options, and any of `[control]`."""

    model_config = ConfigDict(extra="allow")

    kind: str = Field(description="A built-in policy, or one of your own.")
    name: Name | None = Field(None, description="Its name in the results; by default, the kind.")

    @model_validator(mode="before")
    @classmethod
    def _storable_events(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        with located("event_times"):
            return {k: as_plain_data(v) if fold(k) == "event_times" else v for k, v in data.items()}


class ResultsKeys(Keys):
    elements: Literal["all", "watched"] = Field(
        "all",
        description="Whose every step is stored: `all` buses and branches, or only those that "
        "`watch` names, as `watched`. Each element's extremes always are.",
    )


class HostingKeys(Keys):
    confidence: float = Field(
        0.95, gt=0, lt=1, description="Chance that a new fleet of the reported size fits."
    )
    seeds: int = Field(20, ge=1, le=100_000, description="Fleets to try.")
    max_units: int = Field(100_000, ge=1, le=MAX_UNITS, description="Where the search gives up.")
    resolution: int = Field(1, ge=1, description="Only multiples of this are tried.")


_Growth = Annotated[float, Field(ge=-50, le=100, allow_inf_nan=False)]
_ONE_RATE: Any = TypeAdapter(_Growth)
_RATES: Any = TypeAdapter(Annotated[list[_Growth], Field(min_length=1, max_length=50)])


def _rates(value: Any) -> Any:
    """A plain union would report each mistake twice, once for each of its kinds."""
    listed = hasattr(value, "__len__") and not isinstance(value, str)
    return (_RATES if listed else _ONE_RATE).validate_python(value)


class DeferralKeys(Keys):
    growth_pct: Annotated[float | list[float], BeforeValidator(_rates)] = Field(
        2.0, description="Yearly growth of the feeder's load; or a list, for years 1, 2 and so on."
    )
    units_growth_pct: float = Field(
        0.0, ge=-50, le=1000, description="Yearly growth of the number of units."
    )
    years: int | None = Field(
        None,
        ge=0,
        le=50,
        description="The last year: by default 10, or the last that `growth_pct` lists. Year 0 is "
        "the scenario as it is.",
    )
    confidence: float = Field(
        0.95, gt=0, lt=1, description="Chance that a season keeps the limits at the share found."
    )
    seeds: int = Field(20, ge=1, le=100, description="Trials, each with a seed and a weather year.")
    weather: Annotated[
        list[WeatherYearKeys] | None, BeforeValidator(as_list), BeforeValidator(with_frames_packed)
    ] = Field(
        None,
        min_length=1,
        max_length=100,
        description="A weather series for each year on record. By default, only the scenario's.",
    )
    upgrade_cost: float | None = Field(
        None, gt=0, description="What the upgrade costs, in the money of year 0."
    )
    discount_pct: float | None = Field(
        None, ge=0, le=100, description="The yearly discount rate, net of inflation."
    )
    enrolment_cost: float | None = Field(None, ge=0, description="For each home, once.")
    incentive: float | None = Field(None, ge=0, description="For each enrolled home, each year.")

    @property
    def last_year(self) -> int:
        if self.years is not None:
            return self.years
        return len(self.growth_pct) if isinstance(self.growth_pct, list) else 10

    def growth_by(self, year: int) -> float:
        """The load of that year over that of year 0."""
        if isinstance(self.growth_pct, list):
            return prod((1 + rate / 100 for rate in self.growth_pct[:year]), start=1.0)
        return (1 + self.growth_pct / 100) ** year

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if isinstance(self.growth_pct, list) and len(self.growth_pct) < self.last_year:
            raise ValueError(
                f"growth_pct has rates up to year {len(self.growth_pct)}, and years is "
                f"{self.years}. Give a rate for each year, or remove years."
            )
        per_home = self.incentive if self.enrolment_cost is None else self.enrolment_cost
        money = {"upgrade_cost": self.upgrade_cost, "discount_pct": self.discount_pct}
        money["enrolment_cost or incentive"] = per_home
        if 0 < len(missing := [key for key, value in money.items() if value is None]) < len(money):
            raise ValueError(f"to tell whether it pays, also give {', and '.join(missing)}.")
        return self
