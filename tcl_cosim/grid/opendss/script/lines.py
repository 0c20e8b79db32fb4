"""A script's words, and its lines in the order in which they run, through its redirects."""

import posixpath
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ....errors import InputError, located, suggest
from ....inputs.series.step1_bytes import decode
from ..context import schema
from .tree import Tree

_CLOSING = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
_QUOTED = "|".join(f"{re.escape(a)}[^{re.escape(b)}]*{re.escape(b)}?" for a, b in _CLOSING.items())
_TOKEN = re.compile(rf"\s*({_QUOTED}|(?:[^\s,=!/]|/(?!/))*)\s*(!|//|[,=]?)")
_PLAIN = re.compile(r"[^\s,=!@\"'(\[{](?:[^\s,=!/]|/(?!/))*")


class Parameter(NamedTuple):
    """One value on a line of a script.

    `name` is empty if it is given by position. `quote` is the mark that opens the value.
    """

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
    """The parameters of a line, up to any comment."""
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
    """The `known` name that `word` abbreviates.

    As in OpenDSS, it is the first that begins so, unless one is just that.
    """
    word = word.lower()
    if word in known:
        return word
    if word and (name := next((name for name in known if name.startswith(word)), None)):
        return name
    raise InputError(f"{word!r:.60} is no {what}. {suggest(word, known)}")


def by_name(arguments: Sequence[Parameter], known: Iterable[str], what: str) -> Iterator[Parameter]:
    """The arguments with whole names. One given by position follows the one before it."""
    names, at = list(known), -1
    for name, value, quote in arguments:
        at = names.index(completed(name, known, what)) if name else at + 1
        if not value:  # OpenDSS stops reading there
            return
        if at == len(names):
            raise InputError(f"{value!r:.60} is one value too many. Give its name, or remove it.")
        yield Parameter(names[at], value, quote)


_MOST_LINES, _MOST_DEPTH, _LONGEST_VARIABLE = 2_000_000, 40, 100_000
_VARIABLE = re.compile(r"(?<![^\s\[({\"',|=])@\w+")


@dataclass(frozen=True)
class Line:
    """One command of a script, with its place and its file's folder.

    `verb` is a whole command's name, or empty for `class.name.property=value`.
    """

    verb: str
    arguments: list[Parameter]
    place: str
    folder: str


class Lines:
    """A script's lines in running order, with redirects followed and variables filled in."""

    def __init__(self, tree: Tree) -> None:
        self._tree, self._count, self._folder = tree, 0, ""
        self._variables: dict[str, Parameter] = {}

    def __iter__(self) -> Iterator[Line]:
        return self._of_file(self._tree.master, self._tree.read(self._tree.master), ())

    def _of_file(self, path: str, content: bytes, within: tuple[str, ...]) -> Iterator[Line]:
        self._folder, shown = posixpath.dirname(path), self._tree.shown(path)
        with located(shown):
            text = text_of(content)
        for number, written in _uncommented(text):
            with located(place := f"{shown}, line {number}"):
                line = self._line(written, place)
                nested = line and self._nested(line, (*within, path))
            if line and nested:
                yield from self._of_file(*nested, (*within, path))
                self._folder = line.folder if line.verb == "redirect" else self._folder
            elif line and line.verb == "var":
                self._variables |= {
                    variable.name: variable for variable in line.arguments if variable.name
                }
            elif line:
                yield line

    def _line(self, written: str, place: str) -> Line | None:
        if (count := self._count + 1) > _MOST_LINES:
            raise InputError(f"the script runs to over {_MOST_LINES:,} lines. Cut it down.")
        self._count, written = count, written.replace("\t", " ").replace("\xa0", " ")
        arguments = [self._substituted(word) for word in parameters(written)]
        if not all((word.name + word.value).isprintable() for word in arguments):
            raise InputError("it has a control character. Remove it.")
        if not arguments or not arguments[0].value:
            return None
        if arguments[0].name:
            return Line("", arguments, place, self._folder)
        verb = completed(arguments[0].value, schema().commands, "OpenDSS command")
        return Line(verb, arguments[1:], place, self._folder)

    def _substituted(self, parameter: Parameter) -> Parameter:
        def value_of(match: re.Match[str]) -> str:
            known = self._variables.get(match[0].lower())
            return known.value if known else match[0]

        if "@" not in parameter.value:
            return parameter
        if whole := self._variables.get(parameter.value.lower()):
            return whole._replace(name=parameter.name)
        if len(value := _VARIABLE.sub(value_of, parameter.value)) > _LONGEST_VARIABLE:
            raise InputError("its variables make too long a value. Write it out.")
        return parameter._replace(value=value)

    def _nested(self, line: Line, within: tuple[str, ...]) -> tuple[str, bytes] | None:
        if line.verb not in ("redirect", "compile"):
            return None
        if not line.arguments:
            raise InputError(f"{line.verb} names no file. Add one.")
        written = line.arguments[0].value
        path = self._tree.find(written + ".dss" * ("." not in written), line.folder)
        if path in within or len(within) > _MOST_DEPTH:
            raise InputError(f"{written} leads back to itself. Remove this {line.verb}.")
        return path, self._tree.read(path)


def text_of(content: bytes) -> str:
    """A script file's text.

    Some published feeders have a stray NUL at the end of a line, which OpenDSS reads past.
    """
    few = content.count(0) < len(content) / 10  # UTF-16 has many
    try:
        return decode(content.replace(b"\0", b"") if few else content)
    except InputError:
        raise InputError("this is not a text file. Save it as plain text.") from None


def _uncommented(text: str) -> Iterator[tuple[int, str]]:
    """The lines outside block comments, with their numbers.

    A block comment begins at the start of a line, and takes the whole of its last one.
    """
    commented = False
    for number, line in enumerate(text.split("\n"), 1):
        commented |= line.startswith("/*")
        if not commented:
            yield number, line
        commented &= "*/" not in line
