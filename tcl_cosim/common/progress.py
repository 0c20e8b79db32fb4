"""Lets work deep within a run say what it is busy with, to whoever shows progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LISTENER: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def busy_with(text: str) -> None:
    """Say what the run is doing now, to any listener."""
    if listener := _LISTENER.get():
        listener(text)


@contextmanager
def reporting_to(listener: Callable[[str], None]) -> Iterator[None]:
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)
