"""Moves columns between numpy or Python and Arrow.

pyarrow's own converters import pandas, which takes longer than reading a few million requests.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray


def from_numbers(values: NDArray[Any]) -> pa.Array:
    values = np.ascontiguousarray(values)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])


def to_numbers(values: pa.Array, dtype: DTypeLike) -> NDArray[Any]:
    """A read-only view of an array that has this type and no nulls."""
    if not len(values):
        return np.zeros(0, dtype)
    return np.frombuffer(values.buffers()[1], dtype, values.offset + len(values))[values.offset :]


def from_texts(texts: Sequence[str]) -> pa.Array:
    """The result holds bytes, because an id from a log need not be UTF-8."""
    joined = "".join(texts)
    parts = texts if joined.isascii() else [_encoded(text) for text in texts]
    offsets = np.zeros(len(texts) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, parts), np.int64, len(texts)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(_encoded(joined))]
    return pa.Array.from_buffers(pa.large_binary(), len(texts), buffers)


def to_texts(values: pa.Array) -> list[str]:
    try:
        return values.cast(pa.large_string()).to_pylist()
    except pa.ArrowInvalid:
        return [value.decode("utf-8", "surrogateescape") for value in values.to_pylist()]


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")
