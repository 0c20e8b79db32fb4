"""Splits a line of OpenDSS into its parameters, and writes them so that they split the same way."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ....errors import InputError, suggest

_CLOSING = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
_QUOTED = "|".join(f"{re.escape(a)}[^{re.escape(b)}]*{re.escape(b)}?" for a, b in _CLOSING.items())
_TOKEN = re.compile(rf"\s*({_QUOTED}|(?:[^\s,=!/]|/(?!/))*)\s*(!|//|[,=]?)")
_PLAIN = re.compile(r"[^\s,=!@\"'(\[{](?:[^\s,=!/]|/(?!/))*")


class Parameter(NamedTuple):
    """`name` is empty if it is given by position. `quote` is the mark that opens the value."""

    name: str
    value: str
    quote: str = ""

    def written(self) -> str:
        """The value, as one token whatever it holds."""
        if self.value.startswith("@"):
            raise InputError(f"{self.value!r:.60} is no variable. Define it with Var first.")
        if not self.quote and _PLAIN.fullmatch(self.value) and not self.value.startswith("//"):
            return self.value
        for opening in (self.quote or '"', *_CLOSING):
            if _CLOSING[opening] not in self.value:
                return f"{opening}{self.value}{_CLOSING[opening]}"
        raise InputError(f"{self.value!r:.60} has every kind of bracket and quote. Simplify it.")


def parameters(line: str) -> list[Parameter]:
    """Up to any comment."""
    found, name, at, line = [], "", 0, line.rstrip()
    while at < len(line):
        match = _TOKEN.match(line, at)
        assert match is not None
        (token, end), at = match.groups(), match.end()
        quote = token[0] if token[:1] in _CLOSING else ""
        value = token[1:].removesuffix(_CLOSING[quote]) if quote else token
        if end == "=" and not name:
            name = value.lower()
            continue
        if value or quote or name or end == ",":
            found.append(Parameter(name, value, quote))
        if end in ("!", "//"):
            break
        name = ""
    return found


def completed(word: str, known: Iterable[str], what: str) -> str:
    """As OpenDSS takes an abbreviation: the first that begins so, unless one is just that."""
    word = word.lower()
    if word in known:
        return word
    if word and (name := next((name for name in known if name.startswith(word)), None)):
        return name
    raise InputError(f"{word!r:.60} is no {what}. {suggest(word, known)}")


def by_name(given: Sequence[Parameter], known: Iterable[str], what: str) -> Iterator[Parameter]:
    """With whole names. One given by position follows the one before it."""
    names, at = list(known), -1
    for name, value, quote in given:
        at = names.index(completed(name, known, what)) if name else at + 1
        if not value:  # OpenDSS stops reading there
            return
        if at == len(names):
            raise InputError(f"{value!r:.60} is one value too many. Give its name, or remove it.")
        yield Parameter(names[at], value, quote)
