"""Events that are listed one by one, as `event_times` gives them."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from os import PathLike, fspath
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, PlainSerializer, PlainValidator, TypeAdapter, model_validator

from ..common.arrays import Array
from ..common.clock import Clock
from ..common.keys import Keys, fold, plain
from ..errors import InputError, listing

_HAS_TIME = re.compile(r"\d[t ]\d")


def _moment(value: Any) -> datetime:
    with suppress(ValueError):
        if isinstance(value, str | date | np.datetime64) and _HAS_TIME.search(fold(value)):
            moment = datetime.fromisoformat(fold(value).upper())
            if 1900 <= moment.year <= 2200:
                return moment
    raise ValueError(f"must be a date and time, such as 2024-07-15T16:00:00, not {value!s:.40}.")


Moment = Annotated[datetime, BeforeValidator(_moment)]


class EventTime(Keys):
    """One event. A time with no offset from UTC is on the study's clock."""

    start: Moment
    end: Moment

    @model_validator(mode="before")
    @classmethod
    def _pair(cls, data: Any) -> Any:
        is_pair = isinstance(data, list | tuple) and len(data) == 2
        return {"start": data[0], "end": data[1]} if is_pair else data

    @model_validator(mode="after")
    def _within_a_day(self) -> Self:
        if bool(self.start.tzinfo) != bool(self.end.tzinfo):
            raise ValueError("give both start and end an offset from UTC, or neither.")
        if not timedelta() < self.end - self.start <= timedelta(days=1):
            raise ValueError(
                f"the event from {self.start} ends at {self.end}. It must end after it starts, "
                "and within a day."
            )
        return self


_EVENTS = TypeAdapter(list[EventTime])


def start_and_end(names: Sequence[Any]) -> tuple[int, int]:
    """The positions of the columns with the events' starts and ends."""
    found = []
    for word, pattern in (("start", "start|begin|from"), ("end", "end|stop|until|to")):
        exact = [k for k, name in enumerate(names) if plain(name) == word]
        found.append(
            exact
            or [k for k, n in enumerate(names) if re.search(rf"\b({pattern})(\b|time)", plain(n))]
        )
    if any(len(columns) != 1 for columns in found):
        raise InputError(f"it needs a column 'start' and a column 'end', and has {listing(names)}.")
    return found[0][0], found[1][0]


def as_plain_data(value: Any) -> Any:
    """A pandas frame of events as a list, and a path as text, so that a scenario can be stored."""
    if not isinstance(value, pd.DataFrame):
        return fspath(value) if isinstance(value, PathLike) else value
    table = value.reset_index() if value.index.name else value
    rows = table.iloc[:, list(start_and_end(list(table.columns)))].itertuples(index=False)
    return [{"start": str(start), "end": str(end)} for start, end in rows]


def _file_or_events(value: Any) -> str | list[EventTime] | None:
    if (value := as_plain_data(value)) is None or isinstance(value, str):
        return value
    return _EVENTS.validate_python([value] if isinstance(value, Mapping) else value)


def _stored(value: str | list[EventTime] | None) -> Any:
    return _EVENTS.dump_python(value, mode="json") if isinstance(value, list) else value


EventTimes = Annotated[
    str | list[EventTime] | None, PlainValidator(_file_or_events), PlainSerializer(_stored)
]
"""The events, or the name of a file that is still to be read."""


def spans_s(events: Sequence[EventTime], clock: Clock) -> Array:
    """`(events, 2)`: when each begins and ends, in seconds of the `clock`, and in order of time."""
    spans = np.array([[seconds_on(clock, e.start), seconds_on(clock, e.end)] for e in events])
    order = np.argsort(spans.reshape(-1, 2)[:, 0], kind="stable")
    spans = spans.reshape(-1, 2)[order]
    for k in np.flatnonzero(spans[1:, 0] < spans[:-1, 1]):
        raise InputError(
            f"the events from {events[order[k]].start} and from {events[order[k + 1]].start} "
            "overlap. Join them, or remove one."
        )
    return spans


def seconds_on(clock: Clock, moment: datetime) -> float:
    if clock.zone is None and moment.utcoffset() == timedelta():
        raise InputError(
            "its times are in UTC, and the local zone is not known. Set timezone, or give the "
            "local times."
        )
    zone = (moment.tzinfo or clock.zone) if clock.zone else UTC
    return moment.replace(tzinfo=zone).timestamp() - clock.origin_s
