"""The files that a feeder may read: those within the folder above its master file's."""

import posixpath
from pathlib import Path, PureWindowsPath

from ....errors import InputError
from ....inputs.series.step1_bytes import InputFiles, read_file

_SHARED_SUFFIXES = (".dss", ".txt", ".csv", ".dat", ".dbl", ".sng")


class Tree:
    """Finds and reads the files that a script names.

    Paths are relative to the master file's folder. `names` has those that were read.
    """

    def __init__(self, source: str, files: InputFiles) -> None:
        self._files, self._source = files, source
        self._folder, self.master = posixpath.split(source.replace("\\", "/"))
        self.names = [source]

    def shown(self, path: str) -> str:
        return self._source if path == self.master else posixpath.join(self._folder, path)

    def find(self, written: str, folder: str) -> str:
        """The path that a file in `folder` means."""
        path = posixpath.normpath(posixpath.join(folder, written.replace("\\", "/")))
        parts = path.split("/")
        above = parts[0] == ".."
        hidden = any(part.startswith(".") for part in parts[above:])
        odd = above and not path.lower().endswith(_SHARED_SUFFIXES)
        if PureWindowsPath(written).anchor or ":" in path or hidden or odd:
            raise _outside(written)
        return path

    def read(self, path: str) -> bytes:
        name = self.shown(path)
        if path == self.master:
            return self._files.read(name)
        if name not in self._files.contents:
            self._files.put(name, read_file(self._on_disk(path)))
        self.names.append(name)
        return self._files.contents[name]

    def _on_disk(self, path: str) -> Path:
        """The file at `path` in any letter case, since feeders are written on Windows."""
        found = home = self._files.path_of(self._source).parent.resolve()
        for part in path.split("/"):
            alike = (entry for entry in found.glob("*") if entry.name.casefold() == part.casefold())
            found = found / part if (found / part).exists() else next(alike, found / part)
        if not found.resolve().is_relative_to(home.parent if path.startswith("../") else home):
            raise _outside(path)
        return found


def _outside(written: str) -> InputError:
    return InputError(
        f"{written!r:.100} is outside the feeder's own files, and is not read. Copy it beside the "
        "master file, and give its path from there."
    )
