"""Writes the Parquet files, a block of steps at a time."""

from base64 import b64encode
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
        self._labels: dict[str, pa.Table] = {}  # of the rows of each file's longest block

    def append(
        self,
        name: str,
        policy: str,
        times: pa.Array,
        labels: dict[str, pa.Array],
        values: dict[str, Array],
    ) -> None:
        """Add steps. `labels` are by element, and `values` are `(steps, elements)`."""
        steps, elements = next(iter(values.values())).shape
        if len(self._labels.get(name, ())) < steps * elements or not elements:
            self._labels[name] = pa.table(labels).take(np.tile(np.arange(elements), steps))
        table = pa.table(
            {
                "time": times.take(np.arange(steps).repeat(elements)),
                **{key: self._labels[name][key][: steps * elements] for key in labels},
                **{key: _with_nulls(v.ravel()) for key, v in values.items()},
            }
        )
        self._write(name, policy, table, next(iter(values)))

    def copy(self, path: Path, without_policy: str) -> None:
        """Take over the other policies' rows from an earlier file."""
        with pq.ParquetFile(path) as file:
            first = next(f.name for f in file.schema_arrow if pa.types.is_floating(f.type))
            for group in range(file.num_row_groups):
                table = file.read_row_group(group)
                if len(table) and (policy := table["policy"][0].as_py()) != without_policy:
                    self._write(path.stem, policy, table.drop_columns("policy"), first)

    def _write(self, name: str, policy: str, table: pa.Table, first: str) -> None:
        """The policy's name is written as a code, which is quicker, and read back as plain text."""
        codes = pa.DictionaryArray.from_arrays(np.zeros(len(table), np.int32), [policy], safe=False)
        coded = table.add_column(0, "policy", codes)
        # Labels are never empty, and then take no flag for it.
        stored = pa.schema(f.with_nullable(pa.types.is_floating(f.type)) for f in coded.schema)
        if name not in self._writers:
            self._writers[name] = pq.ParquetWriter(
                self._folder / f"{name}.parquet",
                stored,
                compression="zstd",
                compression_level={first: -3},  # its low digits are noise, which no effort shrinks
                use_dictionary=["policy", *(f.name for f in table.schema if f.type == pa.string())],
                write_statistics=["policy", "time"],
                use_byte_stream_split=[first],
                write_batch_size=2**16,
                max_rows_per_page=2**20,
                store_schema=False,
            )
            as_read = stored.set(0, pa.field("policy", pa.string(), nullable=False)).serialize()
            self._writers[name].add_key_value_metadata({"ARROW:schema": b64encode(as_read)})
        if len(table):
            rows = pa.table(coded.columns, schema=stored)
            self._writers[name].write_table(rows, row_group_size=len(rows))

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()


def _with_nulls(values: Array) -> pa.Array:
    """NaN is stored as null. Arrow looks for it far more slowly than numpy does."""
    return pa.array(values, from_pandas=bool(np.isnan(values).any()))
