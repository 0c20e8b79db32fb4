"""Turns a feeder's script into commands that only describe a circuit.

OpenDSS never sees the files. Each command is written anew from whole names that are known to be
harmless, so no abbreviation, position or quoting can make it mean something else.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ....errors import InputError, located, suggest
from ..context import DssCommand, schema
from . import vocabulary as words
from .data_files import DataFiles, Read, inlined, number_in, rows_of
from .lines import Line, Lines, Parameter, by_name
from .tree import Tree

_PATIENCE = "set maxiterations=200 maxcontroliter=100"
_SOURCE = "vsource", "source"


@dataclass(frozen=True)
class Script:
    """A feeder's screened commands, and the settings that OpenDSS cannot tell from its defaults.

    `ratings` has the last `normamps` or `normhkva` that each `class.name` was given, or None for an
    expression. `voltage_limits` has the columns of pandapower's that the script sets. `mode` is
    `daily` or `yearly` if the script ends in that mode, and else empty.
    """

    commands: tuple[DssCommand, ...]
    places: tuple[tuple[str, float, float], ...]
    ratings: tuple[tuple[str, float | None], ...]
    voltage_limits: tuple[tuple[str, float], ...]
    mode: str
    has_yearly_shapes: bool
    warnings: tuple[str, ...]


def read_script(tree: Tree, played: Collection[str] = ("load", "sgen")) -> Script:
    """The screened script of a feeder. `played` has the tables whose own shapes a study plays."""
    writer = _Writer(tree, played)
    for line in Lines(tree):
        with located(line.place):
            writer.take(line)
    commands = tuple(writer.finished())
    if not any(command.text.startswith("new circuit.") for command in commands):
        raise InputError(f"{tree.shown(tree.master)} has no New Circuit. Name the master file.")
    warnings = ["The feeder's DOScmd is left out: a study runs no other program."]
    return Script(
        commands,
        tuple((bus, *xy) for bus, xy in writer.places.items()),
        tuple(writer.ratings.items()),
        tuple(writer.voltage_limits.items()),
        writer.mode,
        writer.has_yearly_shapes,
        tuple(warnings * writer.runs_programs),
    )


class _Definition(NamedTuple):
    """A `new`, `edit` or `batchedit` whose properties are named, but not yet screened."""

    verb: str
    target: tuple[str, str]
    arguments: list[Parameter]
    read: Read


class _Writer:
    """Writes a script's lines anew as screened commands.

    A shape's definition is put off until it is known whether anything plays it.
    """

    def __init__(self, tree: Tree, played: Collection[str]) -> None:
        self._tree, self._files, self._played = tree, DataFiles(), played
        self._class, self._last_of = _SOURCE[0], dict([_SOURCE])
        self._written: list[tuple[str | _Definition, str]] = []
        self.places: dict[str, tuple[float, float]] = {}
        self.runs_programs = False
        self._clear()

    def _clear(self) -> None:
        """Forget the circuit so far, as Clear does. Only the base frequency outlasts that."""
        self._written = [
            entry for entry in self._written if str(entry[0]).startswith("set defaultbasef")
        ]
        self._names: dict[str, list[str]] = {}
        self._opened: set[str] = set()
        self._on_generators: set[str] = set()
        self._needed_shapes: set[str] = set()
        self._tangled_classes: set[str] = set()  # one of their shapes can depend on any other
        self.ratings: dict[str, float | None] = {}
        self.voltage_limits: dict[str, float] = {}
        self.mode, self.has_yearly_shapes, self._grows = "", False, False

    @property
    def _active(self) -> tuple[str, str]:
        """The object that a continued line edits."""
        if self._class not in self._last_of:
            raise InputError(f"it continues no {self._class}. Define or name one first.")
        return self._class, self._last_of[self._class]

    def _activate(self, target: tuple[str, str]) -> None:
        self._class, self._last_of[target[0]] = target

    def take(self, line: Line) -> None:
        if line.verb in ("clear", "clearall"):
            self._clear()
        self._written += [(entry, line.place) for entry in self._translated(line)]

    def finished(self) -> Iterator[DssCommand]:
        for entry, place in self._written:
            if isinstance(entry, str):
                yield DssCommand(entry, place)
                continue
            kind, name = entry.target
            needed = name.lower() in self._needed_shapes
            needed |= kind in self._tangled_classes and bool(self._needed_shapes)
            needed = self._grows if kind == "growthshape" else needed
            with located(place):
                texts = self._texts(entry if needed else entry._replace(arguments=[]))
                yield from [DssCommand(text, place) for text in texts]

    def _translated(self, line: Line) -> Iterator[str | _Definition]:
        verb, arguments = line.verb, line.arguments

        def read(written: str) -> bytes:
            return self._tree.read(self._tree.find(written, line.folder))

        if verb in ("new", "edit", "batchedit", "more", "m", "~", ""):
            yield from self._definition(verb, arguments, read)
        elif verb in words.SWITCHING_COMMANDS or verb == "select":
            numbers = [_number(argument) for argument in arguments[1:]]
            self._activate(self._object(arguments))
            if verb in ("open", "close") and self._class in words.UNSWITCHABLE:
                if verb == "open" and any(map(int, numbers[1:])):
                    raise InputError(
                        f"OpenDSS cannot open one phase of a {self._class}. Write one for each "
                        "phase, and Disable that."
                    )
                verb, numbers = "disable" if verb == "open" else "enable", []
            if verb != "select" and not (verb == "enable" and self._class in words.PROTECTION):
                yield " ".join([verb, self._label(self._active), *numbers])
        elif verb in ("set", "solve"):
            yield from self._options(arguments, read)
            yield from ["solve"] * (verb == "solve")
        elif verb == "setkvbase":
            known = by_name(arguments, ("bus", "kvll", "kvln"), "parameter of SetkVBase")
            yield " ".join([verb, *(f"{argument.name}={argument.written()}" for argument in known)])
        elif verb in ("buscoords", "latlongcoords", "setbusxy") and arguments:
            rows = [[argument.value for argument in arguments]]
            self._place(rows if verb == "setbusxy" else rows_of(read(arguments[0].value)), verb)
        elif verb in words.PLAIN_COMMANDS:
            yield verb
        elif verb in words.RESHAPING_COMMANDS:
            raise _reshapes(verb)
        elif verb == "doscmd":
            self.runs_programs = True

    def _object(self, arguments: list[Parameter]) -> tuple[str, str]:
        if not arguments or not arguments[0].value:
            raise InputError("it names no object. Write one, such as Load.house.")
        kind, dot, name = arguments[0].value.partition(".")
        kind, name = (kind.lower(), name) if dot else (self._class, kind)
        if kind not in schema().classes and kind != "circuit":
            raise InputError(f"{kind!r:.60} is no OpenDSS class. {suggest(kind, schema().classes)}")
        return kind, name

    @staticmethod
    def _label(target: tuple[str, str]) -> str:
        return Parameter("", ".".join(target)).written()

    def _definition(
        self, verb: str, arguments: list[Parameter], read: Read
    ) -> Iterator[str | _Definition]:
        if verb in ("new", "edit", "batchedit"):
            target, arguments = self._object(arguments), arguments[1:]
        elif verb or "." not in arguments[0].name:
            target, verb = self._active, "edit"
        else:
            owner, _, name = arguments[0].name.rpartition(".")
            target, verb = self._object([Parameter("", owner)]), "edit"
            arguments = [arguments[0]._replace(name=name), *arguments[1:]]
        if target[0] == "circuit":
            yield from [f"new {self._label(target)}", _PATIENCE] * (verb == "new")
            target, verb = _SOURCE, "edit"
        self._activate(target)
        kind = target[0]
        named = list(by_name(arguments, schema().classes[kind], f"property of a {kind}"))
        if kind in words.SWITCHED_CLASSES:
            named = [self._off_generators(target, argument) for argument in named]
        self._note(definition := _Definition(verb, target, named, read))
        yield from [definition] if kind in words.TIME_SHAPES else self._texts(definition)

    def _off_generators(self, device: tuple[str, str], parameter: Parameter) -> Parameter:
        """Even a closed switch makes OpenDSS falsify a generator, so it is moved to the source."""
        name, value = ".".join(device).lower(), parameter.value.lower()
        if parameter.name in ("action", "state", "normal") and value.lstrip()[:1] in ("o", "t"):
            self._opened.add(name)
        elif parameter.name in ("monitoredobj", "switchedobj") and value.startswith("generator."):
            self._on_generators.add(name)
            parameter = parameter._replace(value=".".join(_SOURCE))
        if name in self._opened and name in self._on_generators:
            raise InputError(
                f"OpenDSS cannot open {name} at a generator. Remove it, and Disable the generator."
            )
        return parameter

    def _note(self, definition: _Definition) -> None:
        """Keep a definition's ratings, and the names of the shapes that it needs."""
        verb, (kind, name), arguments, _ = definition
        if verb == "new":
            self._names.setdefault(kind, []).append(name.lower())
        replaced = kind in words.TABLES and words.TABLES[kind] not in self._played
        for setting in arguments:
            value = setting.value.lower()
            if setting.name in words.RATINGS:
                names = [name.lower()]
                if verb == "batchedit":
                    names = _matching(name, self._names.get(kind, ()))
                self.ratings |= {f"{kind}.{each}": number_in(value) for each in names}
            elif setting.name in words.SHAPE_PROPERTIES and value != "none":
                self.has_yearly_shapes |= setting.name.endswith("yearly")
                if not (replaced and setting.name in words.POWER_SHAPES):
                    self._needed_shapes.add(value)
            elif setting.name == "useactual" and value[:1] in "yt":  # sets kW in a snapshot too
                self._needed_shapes.add(name.lower())
            if kind in ("loadshape", "tshape") and (setting.name == "like" or verb == "batchedit"):
                self._tangled_classes.add(kind)

    def _texts(self, definition: _Definition) -> Iterator[str]:
        verb, target, arguments, read = definition
        kept = [
            f"{parameter.name}={parameter.written()}"
            for named in arguments
            for parameter in self._screened(target, named, read)
        ]
        if kept or verb == "new":
            disabled = ["enabled=no"] * (target[0] in words.PROTECTION)
            yield " ".join([verb, self._label(target), *kept, *disabled])

    def _screened(self, target: tuple[str, str], setting: Parameter, read: Read) -> list[Parameter]:
        kind, name = target[0], setting.name
        if name in words.LIBRARIES and setting.value.lower() != "none":
            raise InputError(
                f"{name} would load a library, which is never done. Use a built-in model."
            )
        if name in words.LIBRARIES | words.IGNORED_PROPERTIES:
            return []
        if name == "action" and kind not in words.SWITCHED_CLASSES:
            action = words.ACTIONS.get((kind, setting.value[0].lower()))
            if action == "reduce":
                raise _reshapes(action)
            return [Parameter(name, action)] if action else []
        if name in words.COUNTS:
            _check_count(kind, setting)
        names_file = "IsFilename" in schema().classes[kind][name]["flags"]
        return self._files.expanded(target, setting, names_file, read)

    def _options(self, arguments: list[Parameter], read: Read) -> Iterator[str]:
        for option in by_name(arguments, schema().options, "option of Set"):
            name, value = option.name, option.value.lower()
            if name in words.OPTIONS:
                self._grows |= name == "year" and number_in(value) != 0
                yield f"set {name}={inlined(option, read).written()}"
            elif name in ("object", "element"):
                self._activate(self._object([option]))
            elif name in ("class", "type"):
                self._class = self._object([Parameter("", f"{value}.")])[0]
            elif name in words.VOLTAGE_LIMITS:
                if (limit_pu := number_in(value)) is None:
                    raise InputError(f"{name}={value:.20} is no plain number. Give it in pu.")
                self.voltage_limits[words.VOLTAGE_LIMITS[name]] = limit_pu
            elif name == "mode":
                self.mode = "yearly" if value[:1] == "y" else "daily" * value.startswith("da")
                yield "set mode=snapshot"  # any mode resets the controls, and so their switches
            elif name == "controlmode":
                yield f"set {name}={'off' if value.startswith('o') else 'static'}"
            elif name in words.ONLY_SO and value[:1] not in words.ONLY_SO[name][0]:
                raise InputError(words.ONLY_SO[name][1])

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
        return list(filter(re.compile(pattern, re.IGNORECASE).search, names))
    except re.error:  # OpenDSS will refuse it
        return []


def _check_count(kind: str, parameter: Parameter) -> None:
    """Refuse an odd count: OpenDSS trusts it, and would write past its arrays."""
    least = 2 if parameter.name == "windings" else 1
    most = 3 if parameter.name == "phases" and kind not in words.MANY_CONDUCTORS else 24
    if not (parameter.value.strip().isdecimal() and least <= int(parameter.value) <= most):
        raise InputError(
            f"{parameter.name}={parameter.value:.20} is not from {least} to {most}. Correct it."
        )


def _number(parameter: Parameter) -> str:
    if not parameter.value.isdecimal():
        raise InputError(f"{parameter.value!r:.40} is no terminal or conductor. Give its number.")
    return parameter.value
