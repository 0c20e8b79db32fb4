"""Reads the files of a results folder, as they were when it was opened."""

import io
import json
import warnings as python_warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..common.arrays import Array
from ..common.clock import parse_zone
from ..errors import InputError, TclCosimWarning
from .csv_files import parse_csv
from .folder import contents_of, describe, files_in, shortfall
from .upgrading import upgraded_table

_EAGER_BYTES = 8 * 2**20


class StoredFiles:
    """The files of one results folder, each checked against run.json when it is first read."""

    def __init__(self, folder: Path, metadata: dict[str, Any]) -> None:
        self.folder, self.metadata = folder, metadata
        self._zone = parse_zone(metadata["timezone"]) if metadata.get("timezone") else None
        # Small files are read now, so that they outlive the folder. Large ones wait for their use.
        self._changes: dict[str, str | None] = {}
        self._contents: dict[str, bytes | tuple[int, int]] = {}
        for name in files_in(metadata):
            try:
                size, _ = mark = self._mark(name)
                self._contents[name] = mark if size > _EAGER_BYTES else (folder / name).read_bytes()
            except OSError as error:
                raise self._damaged(name, error) from None

    def _mark(self, name: str) -> tuple[int, int]:
        status = (self.folder / name).stat()
        return status.st_size, status.st_mtime_ns

    def _damaged(self, name: str, error: Exception) -> InputError:
        return InputError(
            f"{self.folder / name} cannot be read ({error!s:.200}). Restore it, or run again."
        )

    @property
    def noticed(self) -> list[str]:
        """A warning for each file that was found to be edited."""
        return list(filter(None, self._changes.values()))

    def check(self) -> None:
        """Compare every file with what run.json says of it. One that is cut short is an error."""
        for name in self._contents:
            self._change(name)

    def _change(self, name: str) -> str | None:
        written, content = self.metadata.get("files", {}).get(name), self._contents[name]
        if isinstance(content, tuple) and (
            not (self.folder / name).exists() or self._mark(name) != content
        ):
            raise InputError(
                f"{self.folder / name} has changed since these results were loaded. Load them "
                "again, and give each run its own folder."
            )
        if written and name not in self._changes:
            path = self.folder / name
            found = describe(name, [content]) if isinstance(content, bytes) else contents_of(path)
            if left := shortfall(found, written):
                raise InputError(f"{path} is cut short: it has {left}. Restore it, or run again.")
            warning = f"{name} has been changed since the {self.metadata['kind']} wrote it."
            self._changes[name] = None if found == written else warning
        return self._changes.get(name)

    def _open(self, name: str) -> IO[bytes]:
        known, content = name in self._changes, self._contents[name]
        if (change := self._change(name)) and not known:
            python_warnings.warn(change, TclCosimWarning, stacklevel=6)
        if isinstance(content, bytes):
            return io.BytesIO(content)
        return (self.folder / name).open("rb")

    def table(self, name: str) -> pd.DataFrame:
        return upgraded_table(name, self._as_stored(name))

    def _as_stored(self, name: str) -> pd.DataFrame:
        with self._open(name) as file:
            try:
                if name.endswith(".csv"):
                    return parse_csv(file, self._zone, self.metadata.get("text_keys", ()))
                table = pq.read_table(file).to_pandas()
                if self._zone:
                    table["time"] = table.time.dt.tz_convert(self._zone)
                return table
            except (ValueError, OSError, pa.ArrowException) as error:
                raise self._damaged(name, error) from None

    @cached_property
    def network(self) -> dict[str, Any]:
        with self._open("network.json") as file:
            return json.load(file)

    def blocks(self, name: str, column: str, elements: int) -> Iterator[tuple[str, Array]]:
        """A policy, and `column` for its next `(steps, elements)`, without loading the file."""
        with self._open(name) as file:
            parquet = pq.ParquetFile(file, read_dictionary=["policy"])
            for group in range(parquet.num_row_groups if elements else 0):
                table = parquet.read_row_group(group, ["policy", column])
                yield table["policy"][0].as_py(), table[column].to_numpy().reshape(-1, elements)
