"""The errors and the warning that users can catch."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """With the characters that a terminal would obey spelt out, since names come from files."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


class TclCosimError(Exception):
    """The base of every error that this package raises on purpose.

    Example:
        >>> try:
        ...     tcl_cosim.run("no-such-study")
        ... except tcl_cosim.TclCosimError as error:
        ...     message = str(error)
    """

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(TclCosimError, ValueError):
    """Something that you gave is wrong. The message names the file, the place and the remedy.

    Example:
        >>> tcl_cosim.Scenario.load("summer-peak").replace({"time.hours": -1})
        Traceback (most recent call last):
        tcl_cosim.errors.InputError: summer-peak: time.hours: must be greater than 0, not -1.
    """


class RunError(TclCosimError, RuntimeError):
    """The input was acceptable, but the computation failed, as when your controller raises.

    Example:
        >>> try:
        ...     results = tcl_cosim.run("study.toml")
        ... except tcl_cosim.RunError as error:
        ...     print(error)
    """


class TclCosimWarning(UserWarning):
    """The result is valid, but may not mean what you expect. Results keep these in `warnings`.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore", tcl_cosim.TclCosimWarning)
        ...     said = tcl_cosim.run("study.toml").warnings
    """

    def __str__(self) -> str:
        return printable(super().__str__())


def did_you_mean(word: object, choices: Iterable[object]) -> str:
    """A sentence offering the nearest of `choices`, or nothing if none is near."""
    by_folded = _by_folded(choices)
    nearest = get_close_matches(str(word).casefold(), by_folded, n=1)
    return f"Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""


def suggest(word: object, choices: Iterable[object]) -> str:
    """A sentence offering the nearest of `choices`, or listing them."""
    distinct = _by_folded(choices).values()
    return did_you_mean(word, distinct) or f"Choose from: {listing(distinct, most=30)}."


def _by_folded(choices: Iterable[object]) -> dict[str, str]:
    return {str(choice).casefold(): str(choice) for choice in choices}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(items: Iterable[object], most: int = 12) -> str:
    """The first `most` items, joined with commas."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


class Problems:
    """Gathers input errors, so that the user sees them all at once."""

    def __init__(self) -> None:
        self.found: list[str] = []

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.found.append(f"{place}: {error}")

    def report(self, origin: str) -> None:
        """Raise one InputError for all that was found in `origin`, if anything was."""
        if len(self.found) == 1:
            raise InputError(f"{origin}: {self.found[0]}")
        if self.found:
            lines = "".join(f"\n  - {problem}" for problem in self.found)
            raise InputError(f"{origin} has {len(self.found)} problems:{lines}")
