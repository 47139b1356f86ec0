"""A result's tables as pandas DataFrames, with the same columns and types from memory as from its folder."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.results.files import cell_text
from testbed.results.tables import Labelled

# The columns that hold labels. Those stay text, even where they read like "007" or "NA".
TEXT = ("scheme", "station", "item", "peer", "source", "target", "direction")
# A coded share can leave a fraction of a byte, so these are floats whether or not one did.
FRACTIONAL = (
    "local_bytes",
    "peer_bytes",
    "origin_bytes",
    "predicted_byte_hops",
    "delivered_byte_hops",
    "latency_seconds",
    "predicted_latency_seconds",
    "utilisation",
)


def frame_of_rows(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> pd.DataFrame:
    """A figure that does not apply becomes NaN."""
    cells = [[np.nan if cell is None else cell for cell in row] for row in rows]
    return pd.DataFrame(cells, columns=list(columns))


def frame_of_columns(columns: Mapping[str, NDArray | Labelled]) -> pd.DataFrame:
    def cells(name: str, column: NDArray | Labelled) -> Any:
        if not isinstance(column, Labelled):
            return column.astype(np.int64) if column.dtype.kind == "i" else column
        if name not in TEXT:
            return np.array(column.labels)[column.codes]
        return pd.Series(np.array([*column.labels, np.nan], object)[column.codes], dtype=_text_type())

    return pd.DataFrame({name: cells(name, column) for name, column in columns.items()})


def read_frame(path: Path) -> pd.DataFrame:
    types = dict.fromkeys(TEXT, _text_type()) | dict.fromkeys(FRACTIONAL, float)
    try:
        frame = pd.read_csv(path, dtype=types, keep_default_na=False, na_values=[""])
    except OSError as error:
        raise InputError(str(error.strerror).lower(), path) from None
    except ValueError as error:
        raise InputError(f"this table is damaged: {error}", path) from None
    for name in frame.columns.intersection(TEXT):
        guarded = {cell: text for cell in frame[name].dropna().unique() if (text := cell_text(cell)) != cell}
        if guarded:
            frame[name] = frame[name].replace(guarded)
    return frame


def stacked(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One frame, whose first column names the scheme."""
    if not frames:
        return pd.DataFrame(columns=["scheme"])
    return pd.concat(frames, names=["scheme"]).reset_index(level=0).reset_index(drop=True)


def _text_type() -> Any:
    """What this version of pandas gives to strings."""
    return pd.Series(["text"]).dtype
