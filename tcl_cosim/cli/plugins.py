"""Runs a user's own Python file, so that it can register policies."""

import sys
import traceback
from pathlib import Path
from types import ModuleType

import cloudpickle

from ..errors import InputError
from ..inputs.series.step1_bytes import read_file


def load_plugin(path: Path) -> None:
    source = read_file(path)
    module = ModuleType(f"tcl_cosim_plugin_{path.stem}".replace(".", "_"))
    module.__file__ = str(path.absolute())
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == module.__file__]
        place = f"{path}{lines[-1] if lines else ''}"
        raise InputError(f"{place}: {type(error).__name__}: {error}. Mend the file.") from None
    cloudpickle.register_pickle_by_value(module)  # workers cannot import it
