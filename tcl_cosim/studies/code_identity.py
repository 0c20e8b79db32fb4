"""Tells whether a study's code is that of an earlier run, so that its stored cases still hold.

A user's policy is followed to everything that it can reach: base classes, helper functions, their
modules, and the values of their variables. Where that cannot settle what it will do, as when it
reads a file while it runs, it has no identity, and its cases are run again.
"""

import dis
import hashlib
import io
import pickle
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

_KNOWN_BY_VERSION = re.compile(
    "_?(tcl_cosim|numpy|scipy|pandas|pandapower|cvxpy|pydantic|pydantic_core|annotated_types|abc"
    "|bisect|builtins|collections|contextlib|copy|copyreg|dataclasses|datetime|enum|functools|heapq"
    "|itertools|logging|math|operator|os|pathlib|posix|nt|random|re|reprlib|statistics|time|types"
    "|typing|warnings|zoneinfo|__future__)"
)
"""Libraries for which the package versions of a run stand, Python's among them."""
_READS_OUTSIDE = re.compile(
    r"open|read(_\w+)?|load(txt|mat|_npz)?|from(file|regex|_json|_excel|_pickle)|genfromtxt|memmap"
    r"|(Excel|netcdf_)[fF]ile|HDFStore|exists|is_?file|listdir|scandir|iterdir|r?glob|stat"
    r"|environ|getenv|popen|system|input|eval|exec|globals|__import__"
)
"""Their ways to read files, the environment, or code that no name leads to."""
_MADE_AT_RUN_TIME = 1 << 9  # Py_TPFLAGS_HEAPTYPE


class Unprovable(Exception):
    """Says what keeps the code from being identified."""


def package_hash() -> str:
    """A hash of this package, since a clone can change while its version stays."""
    files = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def identity_of(policy: type) -> str:
    """A hash that changes with anything that a user's policy can reach."""
    try:
        _Describer(description := io.BytesIO()).dump(policy)
    except Unprovable:
        raise
    except Exception as error:  # pickling a user's objects may raise anything
        raise Unprovable(f"holds a value that cannot be compared ({error!s:.80})") from None
    return hashlib.sha256(description.getvalue()).hexdigest()


class _Describer(pickle.Pickler):
    """pickle writes code by its name alone. This writes its content, and is never read back."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=4)
        self.fast = True  # no memo, which would tell equal values apart by their addresses
        self._seen: dict[int, tuple[int, Any]] = {}

    def persistent_id(self, value: Any) -> Any:
        """What is written in the place of `value`, or None to write it as pickle does."""
        if isinstance(value, set | frozenset):
            return "set", sorted(value, key=repr)
        if isinstance(value, staticmethod | classmethod):
            return type(value), value.__func__
        if isinstance(value, property):
            return property, value.fget, value.fset
        if isinstance(value, cached_property):
            return cached_property, value.func
        if isinstance(value, CodeType):
            return _of_code(value)
        if not (isinstance(value, ModuleType | type) or _is_routine(value)):
            return None
        if id(value) in self._seen:
            return "seen", self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value
        if isinstance(value, ModuleType):
            return _of_module(value)
        if isinstance(value, type):
            return _of_class(value)
        return _of_function(value) if isinstance(value, FunctionType) else _of_routine(value)


def _is_routine(value: Any) -> bool:
    """Whether it is a function of any kind. A bound method is not: pickle writes its object."""
    unbound = isinstance(getattr(value, "__self__", None), ModuleType | None)
    return callable(value) and hasattr(value, "__qualname__") and unbound


def _is_known(module: str | None) -> bool:
    return bool(_KNOWN_BY_VERSION.fullmatch((module or "").partition(".")[0]))


def _file_of(module: str) -> bytes:
    """Workers import a module afresh, so its file counts beside what this process has loaded.

    They are sent the code of the main program, whose other lines may change freely.
    """
    file = getattr(sys.modules.get(module), "__file__", None) if module != "__main__" else None
    with suppress(OSError):
        return hashlib.sha256(Path(file).read_bytes()).digest() if file else b""
    return b""


def _members(owner: Any) -> dict[str, Any]:
    """A module's or class's attributes, without what Python, abc and pydantic keep there."""
    return {
        name: value
        for name, value in vars(owner).items()
        if callable(value)
        or isinstance(value, classmethod)
        or name == "__private_attributes__"
        or not name.startswith(("__", "_abc_"))
    }


def _of_module(module: ModuleType) -> Any:
    name = module.__name__
    if _is_known(name):
        return name
    if name.partition(".")[0] in sys.stdlib_module_names:
        raise Unprovable(f"uses {name}")
    return name, _file_of(name), _members(module)


def _of_class(kind: type) -> Any:
    name = kind.__module__, kind.__qualname__
    # A class that is made by a call may name the library that made it as its module.
    listed = getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind
    if _is_known(kind.__module__) and (listed or not kind.__flags__ & _MADE_AT_RUN_TIME):
        return name
    return name, _file_of(kind.__module__), type(kind), kind.__bases__, _members(kind)


def _of_function(function: FunctionType) -> Any:
    module, code = function.__globals__.get("__name__", ""), function.__code__
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    if _is_known(module):  # a library's decorator keeps the user's function in its closure
        return _known_name(module, code.co_name), closure
    used = {}
    for step in _instructions(code):
        if step.opname == "IMPORT_NAME" and not _is_known(step.argval):
            raise Unprovable(f"imports {step.argval} inside {function.__qualname__}")
        if step.opcode in dis.hasname and _READS_OUTSIDE.fullmatch(step.argval):
            raise Unprovable(f"uses {step.argval} in {function.__qualname__}")
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
            used[step.argval] = function.__globals__[step.argval]
    defaults = function.__defaults__, function.__kwdefaults__
    return _file_of(module), code, defaults, closure, used, vars(function)


def _of_routine(routine: Any) -> Any:
    """Describes a function that is compiled, or that wraps another as `functools.cache` does."""
    if "__wrapped__" in getattr(routine, "__dict__", ()):
        return type(routine), vars(routine)
    module = getattr(routine, "__module__", None) or type(routine).__module__
    if not _is_known(module):
        raise Unprovable(f"uses {module}.{routine.__qualname__}")
    return _known_name(module, routine.__qualname__)


def _known_name(module: str, name: str) -> str:
    if _READS_OUTSIDE.fullmatch(name):
        raise Unprovable(f"uses {name}")
    return f"{module}.{name}"


def _of_code(code: CodeType) -> Any:
    """Describes code without its file and lines, which change whenever a notebook's cell is run."""
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_varnames, code.co_flags
    return code.co_code, code.co_consts, code.co_names, code.co_exceptiontable, arguments


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """The code's instructions, with those of its inner functions and comprehensions."""
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)
