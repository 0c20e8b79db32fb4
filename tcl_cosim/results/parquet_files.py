"""Writes the Parquet files, a block of steps at a time."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..common.arrays import Array


class ParquetFiles:
    """A run's open Parquet files. A row group is whole steps of one policy, for streaming."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._writers: dict[str, pq.ParquetWriter] = {}

    def append(
        self,
        name: str,
        policy: str,
        times: pa.Array,
        labels: dict[str, pa.Array],
        values: dict[str, Array],
    ) -> None:
        """Add steps. `labels` are by element, and `values` are `(steps, elements)`."""
        step, element = np.indices(next(iter(values.values())).shape).reshape(2, -1)
        table = pa.table(
            {
                "policy": pa.repeat(policy, len(step)),
                "time": times.take(step),
                **{key: label.take(element) for key, label in labels.items()},
                **{key: pa.array(v.ravel(), from_pandas=True) for key, v in values.items()},
            }
        )
        self._write(name, table, next(iter(values)))

    def copy(self, path: Path, without_policy: str) -> None:
        """Take over the other policies' rows from an earlier file."""
        with pq.ParquetFile(path) as file:
            first = next(f.name for f in file.schema_arrow if pa.types.is_floating(f.type))
            for group in range(file.num_row_groups):
                table = file.read_row_group(group)
                if len(table) and table["policy"][0].as_py() != without_policy:
                    self._write(path.stem, table, first)

    def _write(self, name: str, table: pa.Table, first: str) -> None:
        if name not in self._writers:
            self._writers[name] = pq.ParquetWriter(
                self._folder / f"{name}.parquet",
                table.schema,
                compression="zstd",
                use_dictionary=[f.name for f in table.schema if not pa.types.is_floating(f.type)],
                write_statistics=["policy", "time"],
                use_byte_stream_split=[first],
            )
        if len(table):
            self._writers[name].write_table(table, row_group_size=len(table))

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()
