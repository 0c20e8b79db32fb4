"""Turns a feeder's script into commands that only describe a circuit.

OpenDSS never sees the files. Each command is written anew from whole names that are known to be
harmless, so no abbreviation, position or quoting can make it mean something else.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ....errors import InputError, listing, located, suggest
from ..context import Command, schema
from . import vocabulary as words
from .data_files import DataFiles, Read, inlined, rows_of
from .lines import Line, Lines
from .tokens import Parameter, by_name
from .tree import Tree

_PATIENCE = "set maxiterations=200 maxcontroliter=100"
_SOURCE = "vsource", "source"


@dataclass(frozen=True)
class Script:
    """`rated` has the objects, as `class.name`, that were given a `normamps`.

    `with_pf` has the loads whose reactive power was last given as a power factor.
    """

    commands: tuple[Command, ...]
    places: tuple[tuple[str, float, float], ...]
    rated: frozenset[str]
    with_pf: frozenset[str]
    remarks: tuple[str, ...]


def read_script(tree: Tree, with_shapes: bool = False) -> Script:
    lines = list(Lines(tree))
    needed = {"loadshape"} if any(map(_uses_actual_power, lines)) else set()
    writer = _Writer(tree, {"loadshape", "tshape"} if with_shapes else needed)
    for line in lines:
        with located(line.place):
            writer.take(line)
    if not any(command.text.startswith("new circuit.") for command in writer.commands):
        raise InputError(f"{tree.shown(tree.master)} has no New Circuit. Name the master file.")
    remarks = [
        f"The feeder's {listing(writer.left_out, 4)} is left out: a study solves its own steps, "
        "and runs nothing else."
    ] * bool(writer.left_out)
    places = tuple((bus, *xy) for bus, xy in writer.places.items())
    named = frozenset(writer.rated), frozenset(name for name, pf in writer.has_pf.items() if pf)
    return Script(tuple(writer.commands), places, *named, tuple(remarks))


def _uses_actual_power(line: Line) -> bool:
    """Such a shape sets its loads' kW, even in a snapshot."""
    return any(
        len(name := own.name.rpartition(".")[2]) > 0
        and "useactual".startswith(name)
        and own.value[:1].lower() in ("y", "t")
        for own in line.given
    )


class _Writer:
    def __init__(self, tree: Tree, needed_shapes: set[str]) -> None:
        self._tree, self._files = tree, DataFiles()
        self._hollow = words.TIME_SHAPES - needed_shapes
        self._class, self._last_of = _SOURCE[0], dict([_SOURCE])
        self.commands: list[Command] = []
        self.places: dict[str, tuple[float, float]] = {}
        self.rated: set[str] = set()
        self.left_out: dict[str, None] = {}
        self.has_pf: dict[str, bool] = {}

    @property
    def _active(self) -> tuple[str, str]:
        """The object that a continued line edits."""
        if self._class not in self._last_of:
            raise InputError(f"it continues no {self._class}. Define or name one first.")
        return self._class, self._last_of[self._class]

    def _activate(self, target: tuple[str, str]) -> None:
        self._class, self._last_of[target[0]] = target

    def take(self, line: Line) -> None:
        if line.verb in ("clear", "clearall"):  # only the base frequency outlasts it
            self.commands = [c for c in self.commands if c.text.startswith("set defaultbasef")]
        self.commands += [Command(text, line.place) for text in self._written(line)]

    def _written(self, line: Line) -> Iterator[str]:
        verb, given = line.verb, line.given

        def read(written: str) -> bytes:
            return self._tree.read(self._tree.find(written, line.folder))

        if verb in ("new", "edit", "batchedit", "more", "m", "~", ""):
            yield from self._definition(verb, given, read)
        elif verb in words.SWITCHING_COMMANDS or verb == "select":
            numbers = [_number(own) for own in given[1:]]
            self._activate(self._object(given))
            if verb != "select" and not (verb == "enable" and self._class in words.PROTECTION):
                yield " ".join([verb, self._label(self._active), *numbers])
        elif verb in ("set", "solve"):
            yield from self._options(given, read)
            yield from ["solve"] * (verb == "solve")
        elif verb == "setkvbase":
            known = by_name(given, ("bus", "kvll", "kvln"), "parameter of SetkVBase")
            yield " ".join([verb, *(f"{own.name}={own.written()}" for own in known)])
        elif verb in ("buscoords", "latlongcoords", "setbusxy") and given:
            rows = [[own.value for own in given]]
            self._place(rows if verb == "setbusxy" else rows_of(read(given[0].value)), verb)
        elif verb in words.PLAIN_COMMANDS:
            yield verb
        elif verb in words.RESHAPING_COMMANDS:
            raise _reshapes(verb)
        elif verb == "doscmd":
            self.left_out["DOScmd"] = None

    def _object(self, given: list[Parameter]) -> tuple[str, str]:
        if not given or not given[0].value:
            raise InputError("it names no object. Write one, such as Load.house.")
        kind, dot, name = given[0].value.partition(".")
        kind, name = (kind.lower(), name) if dot else (self._class, kind)
        if kind not in schema().classes and kind != "circuit":
            raise InputError(f"{kind!r:.60} is no OpenDSS class. {suggest(kind, schema().classes)}")
        return kind, name

    @staticmethod
    def _label(target: tuple[str, str]) -> str:
        return Parameter("", ".".join(target)).written()

    def _definition(self, verb: str, given: list[Parameter], read: Read) -> Iterator[str]:
        if verb in ("new", "edit", "batchedit"):
            target, given = self._object(given), given[1:]
        elif verb or "." not in given[0].name:
            target, verb = self._active, "edit"
        else:
            owner, _, name = given[0].name.rpartition(".")
            target, verb = self._object([Parameter("", owner)]), "edit"
            given = [given[0]._replace(name=name), *given[1:]]
        if target[0] == "circuit":
            yield from [f"new {self._label(target)}", _PATIENCE] * (verb == "new")
            target, verb = _SOURCE, "edit"
        self._activate(target)
        kind = target[0]
        known = schema().classes[kind]
        kept = [
            f"{own.name}={own.written()}"
            for named in by_name(given, known, f"property of a {kind}")
            for own in self._screened(target, named, known[named.name], read)
        ]
        if kind == "load":
            self._note_power_factor(target[1].lower(), verb == "batchedit", kept)
        if kept or verb == "new":
            disabled = ["enabled=no"] * (kind in words.PROTECTION)
            yield " ".join([verb, self._label(target), *kept, *disabled])

    def _note_power_factor(self, name: str, is_pattern: bool, kept: list[str]) -> None:
        self.has_pf |= {} if is_pattern or name in self.has_pf else {name: False}
        if said := [own for own in kept if own.startswith(("pf=", "kvar="))]:
            names = _matching(name, self.has_pf) if is_pattern else [name]
            self.has_pf |= dict.fromkeys(names, said[-1].startswith("pf="))

    def _screened(
        self, target: tuple[str, str], given: Parameter, about: dict[str, Any], read: Read
    ) -> list[Parameter]:
        kind, name = target[0], given.name
        if name in words.LIBRARIES and given.value.lower() != "none":
            raise InputError(
                f"{name} would load a library, which is never done. Use a built-in model."
            )
        if kind in self._hollow or name in words.LIBRARIES | words.IGNORED_PROPERTIES:
            return []
        if name == "action" and kind not in words.SWITCHED_CLASSES:
            action = words.ACTIONS.get((kind, given.value[0].lower()))
            if action == "reduce":
                raise _reshapes(action)
            return [Parameter(name, action)] if action else []
        if name in words.COUNTS:
            _check_count(kind, given)
        if name == "normamps":
            self.rated.add(".".join(target).lower())
        return self._files.expanded(target, given, "IsFilename" in about["flags"], read)

    def _options(self, given: list[Parameter], read: Read) -> Iterator[str]:
        for own in by_name(given, schema().options, "option of Set"):
            name, value = own.name, own.value.lower()
            if name in words.OPTIONS:
                yield f"set {name}={inlined(own, read).written()}"
            elif name in ("object", "element"):
                self._activate(self._object([own]))
            elif name in ("class", "type"):
                self._class = self._object([Parameter("", f"{value}.")])[0]
            elif name == "seasonrating" and value[0] in "yt":
                self.left_out["SeasonRating"] = None
            elif name == "controlmode":
                yield f"set {name}={'off' if value.startswith('o') else 'static'}"
            elif name == "cktmodel" and not words.ONLY_SO[name].startswith(value):
                raise InputError("a positive-sequence model has no phases. Use the whole one.")
            elif name in words.ONLY_SO and not words.ONLY_SO[name].startswith(value):
                self.left_out[f"{name}={value:.20}"] = None

    def _place(self, rows: list[list[str]], verb: str) -> None:
        for bus, *xy in filter(None, rows):
            try:
                x, y = map(float, xy[:2])
            except ValueError:  # such as a header
                continue
            self.places[bus.lower()] = (y, x) if verb == "latlongcoords" else (x, y)


def _reshapes(verb: str) -> InputError:
    return InputError(
        f"{verb} is not run here. Run the script in OpenDSS, use Save Circuit, and name the master "
        "file that it writes."
    )


def _matching(pattern: str, names: Iterable[str]) -> list[str]:
    try:
        return list(filter(re.compile(pattern).search, names))
    except re.error:  # OpenDSS will refuse it
        return []


def _check_count(kind: str, given: Parameter) -> None:
    """OpenDSS trusts these, and writes past its arrays if they are odd."""
    least = 2 if given.name == "windings" else 1
    most = 3 if given.name == "phases" and kind not in words.MANY_CONDUCTORS else 24
    if not (given.value.strip().isdecimal() and least <= int(given.value) <= most):
        raise InputError(
            f"{given.name}={given.value:.20} is not from {least} to {most}. Correct it."
        )


def _number(given: Parameter) -> str:
    if not given.value.isdecimal():
        raise InputError(f"{given.value!r:.40} is no terminal or conductor. Give its number.")
    return given.value
