"""A Parquet file as the CSV text of the same table, so that every reader of tables takes it."""

from __future__ import annotations

import csv
from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from testbed.errors import InputError, located, quoted
from testbed.inputs import limits

BYTES_AT_ONCE = 1 << 23
CELLS_AT_ONCE = 1 << 22  # Each batch copies its dictionaries, so batches are large.
NUMBER_WIDTH = 40


def parquet_as_csv(file: BinaryIO, most: int) -> Iterator[bytes]:
    """A nested field becomes a column such as `request.uri`. Lists are left out."""
    try:
        with located(file.name):
            for number, part in enumerate(part for batch in _batches(file, most) for part in _parts(batch)):
                text = pa.BufferOutputStream()
                pyarrow.csv.write_csv(part, text, pyarrow.csv.WriteOptions(include_header=not number))
                yield text.getvalue().to_pybytes()
    except (pa.ArrowException, UnicodeError) as error:
        raise OSError(str(error)) from None


def _batches(file: BinaryIO, most: int) -> Iterator[pa.RecordBatch]:
    metadata = pyarrow.parquet.read_metadata(file)
    groups = range(metadata.num_row_groups)
    if (size := sum(metadata.row_group(group).total_byte_size for group in groups)) > most:
        raise InputError(f"expands to {size:,} bytes, which is over the limit")
    leaves = [metadata.schema.column(number) for number in range(metadata.num_columns)]
    paths = [leaf.path for leaf in leaves if not leaf.max_repetition_level]
    if any(path.count(".") >= limits.NESTING for path in paths):
        raise InputError(f"is nested more than {limits.NESTING} deep, which is the limit")
    # As dictionaries, texts stay small until their length is known. Each group has its own dictionaries.
    reader = pyarrow.parquet.ParquetFile(file, metadata=metadata, read_dictionary=paths)
    rows = CELLS_AT_ONCE // max(len(paths), 1) + 1
    for group in groups:
        yield from reader.iter_batches(rows, [group], paths, use_threads=False)


def _parts(batch: pa.RecordBatch) -> list[pa.RecordBatch]:
    """The batch in flat columns, and in parts whose text is of a bounded length."""
    table = pa.Table.from_batches([batch])
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    columns = [_writable(column.combine_chunks()) for column in table.columns]
    widths = list(map(_width, columns))
    if max(widths, default=0) > csv.field_size_limit():
        name = quoted(table.column_names[widths.index(max(widths))])
        raise InputError(
            f"a field of column {name} is over the limit of {csv.field_size_limit():,} characters"
        )
    return pa.table(columns, table.column_names).to_batches(BYTES_AT_ONCE // (sum(widths) + 1) + 1)


def _writable(column: pa.Array) -> pa.Array:
    """The column in a type whose text reads back as the same value, on one line."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return pa.DictionaryArray.from_arrays(column.indices, _writable(column.dictionary))
    if isinstance(kind, pa.BaseExtensionType):
        return _writable(column.storage)
    if pa.types.is_duration(kind):
        return pc.divide(column.cast(pa.duration("ns")).cast(pa.int64()).cast(pa.float64(), safe=False), 1e9)
    if pa.types.is_timestamp(kind):
        return column.cast(pa.timestamp(kind.unit))  # in UTC, which needs no database of time zones
    if pa.types.is_floating(kind):
        return pc.if_else(pc.is_nan(column), pa.NA, column)
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind):
        texts = [None if raw is None else raw.decode(errors="backslashreplace") for raw in column.to_pylist()]
        return _writable(pa.array(texts, pa.string()))
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        letters = bytes(column.buffers()[2] or b"")
        if any(letter in letters for letter in b"\r\n\0"):
            return pc.replace_substring_regex(column, r"[\r\n\x00]", " ")
    return column


def _width(column: pa.Array) -> int:
    values = column.dictionary if pa.types.is_dictionary(column.type) else column
    if pa.types.is_string(values.type) or pa.types.is_large_string(values.type):
        return pc.max(pc.binary_length(values)).as_py() or 0
    return NUMBER_WIDTH
