"""Lets work deep within a run say what it is busy with, to whoever shows progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LISTENERS: ContextVar[tuple[Callable[[str], None], ...]] = ContextVar("listeners", default=())


def busy_with(text: str) -> None:
    """Say what the run is doing now to any listeners, the latest first. One may stop the run."""
    for listener in _LISTENERS.get():
        listener(text)


@contextmanager
def reporting_to(listener: Callable[[str], None]) -> Iterator[None]:
    token = _LISTENERS.set((listener, *_LISTENERS.get()))
    try:
        yield
    finally:
        _LISTENERS.reset(token)
