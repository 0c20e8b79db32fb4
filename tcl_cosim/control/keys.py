"""The keys of `[control]`."""

from contextlib import suppress
from datetime import date
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..common.arrays import Array
from ..common.keys import Keys, as_list

GAMMA_RANGE = 1e-12, 1e9
USUAL_PRICE, USUAL_GAMMA = 60.0, 0.001
"""A size of prices per MWh, and the default γ at that size."""
_SPIKE = 5  # times the upper quartile
TARGETS = {
    "target_saving_pct": "saving_pct",
    "target_discomfort_kh": "discomfort_kh",
    "target_deviation_c": "deviation_rms_c",
}
AIMS = ("gamma", *TARGETS)
"""The ways to say how hard a policy works. Setting one replaces the others."""
EVENT_KEYS = "event_days", "event_above_c", "event_below_c", "event_above_pct", "max_events"


def _whole_day(value: Any) -> date:
    """pydantic would take a number as seconds from 1970."""
    with suppress(ValueError):
        if isinstance(value, str | date):
            return date.fromisoformat(str(value).strip().removesuffix(" 00:00:00"))
    raise ValueError(f"must be a date with no time, such as 2024-07-15, not {value!s:.40}.")


Day = Annotated[date, BeforeValidator(_whole_day)]


class Control(Keys):
    gamma: float | None = Field(
        None,
        ge=GAMMA_RANGE[0],
        le=GAMMA_RANGE[1],
        description="γ: currency per unit per nat of departure from the default behaviour. By "
        "default 0.001 for prices of 60 per MWh, and [in proportion](models.md#the-default-γ) for "
        "others.",
    )
    target_saving_pct: float | None = Field(
        None, gt=0, description="Instead of `gamma`: find the γ that gives this `saving_pct`."
    )
    target_discomfort_kh: float | None = Field(
        None, gt=0, description="Instead of `gamma`: find the γ that gives this `discomfort_kh`."
    )
    target_deviation_c: float | None = Field(
        None,
        gt=0,
        description="Instead of `gamma`: find the γ, or another policy's strength, that gives this "
        "`deviation_rms_c`.",
    )
    stagger_minutes: float = Field(
        0.0,
        ge=0,
        le=360,
        description="Each unit follows the plan with its own delay, spread evenly over this time.",
    )
    grid_aware: bool = Field(False, description="Plan within the feeder's limits.")
    violation_chance: float = Field(
        0.05,
        gt=0,
        le=0.5,
        description="Allowed chance, per step, of passing a planned limit. It sets the "
        "[margin](grid-aware.md#the-margin).",
    )
    event_days: Annotated[list[Day] | None, BeforeValidator(as_list)] = Field(
        None, description="Control acts only on these [dates](planning.md#event-days)."
    )
    event_above_c: float | None = Field(
        None, ge=-60, le=60, description="It acts only on days that are forecast to be hotter."
    )
    event_below_c: float | None = Field(
        None, ge=-60, le=60, description="It acts only on days that are forecast to be colder."
    )
    event_above_pct: float | None = Field(
        None,
        gt=0,
        description="It acts only on days whose watched loading, with no control, is forecast to "
        "be higher. With several of these four keys, any one calls an event.",
    )
    max_events: int | None = Field(None, ge=0, description="The most event days in a year.")
    replan_hours: float = Field(24.0, ge=0.05, le=168, description="Time between plans.")
    lookahead_hours: float = Field(
        12.0, ge=0, le=168, description="How far a plan reaches past the next one."
    )

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        given = [k for k in AIMS if getattr(self, k) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} each set γ. Keep one of them.")
        return self


def target_of(control: Control) -> tuple[str, float] | None:
    """The target's key and its value."""
    return next(((key, value) for key in TARGETS if (value := getattr(control, key))), None)


def calls_events(control: Control) -> bool:
    """Whether control is confined to event days."""
    return any(getattr(control, key) is not None for key in EVENT_KEYS)


def events_by_weather(control: Control) -> bool:
    return control.event_above_c is not None or control.event_below_c is not None


def with_gamma(control: Control, gamma: float | None) -> Control:
    """These keys of `[control]` with this γ, and no target."""
    return control.model_copy(update={**dict.fromkeys(TARGETS), "gamma": gamma})


def price_size(prices: Array) -> float:
    """The mean magnitude of prices, which scales with their currency.

    A spike counts as no more than five times the upper quartile, so that an hour of scarcity does
    not raise the price of comfort with it. Prices that are all zero have no currency to follow.
    """
    sizes = np.abs(prices)
    if not sizes.any():
        return USUAL_PRICE
    quartile = np.quantile(sizes[sizes > 0], 0.75, method="inverted_cdf")
    return float(np.minimum(sizes, _SPIKE * quartile).mean())


def in_proportion(usual: float, size: float) -> float:
    """A price on comfort for prices of this `size`, from its value at `USUAL_PRICE`.

    It has the six digits that are printed, so that it can be copied.
    """
    return float(f"{np.clip(usual * size / USUAL_PRICE, *GAMMA_RANGE):g}")
