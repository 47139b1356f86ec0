"""The per-request CSV, formatted by compiled code so that millions of rows stay cheap."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from pathlib import Path

import numpy as np
from numba import njit
from numpy.typing import NDArray

from testbed.model.arrays import Floats, Ints
from testbed.model.instance import Instance
from testbed.model.outcome import Outcome, Transfers
from testbed.output import writing
from testbed.results.files import csv_cell
from testbed.results.summary import transfer_kinds

BLOCK_BYTES = 1 << 23
NUMBER_WIDTH = 28  # a sign, 19 digits, a point, 6 decimals and a comma
COMMA, NEWLINE, POINT, MINUS, ZERO = b",\n.-0"


def write_requests(path: Path, instance: Instance, outcome: Outcome) -> None:
    workload, measurement = instance.workload, outcome.measurement
    requests, stations = workload.requests, instance.network.stations
    transfers = outcome.predicted if measurement is None else measurement.delivered
    local, peer, origin = (
        np.bincount(transfers.requests, sizes, len(requests)) for sizes in transfer_kinds(instance, transfers)
    )
    asked = np.bincount(requests.items, minlength=len(workload.items)) > 0
    labels = ["", "false", "true", *stations, *compress(workload.items, asked.tolist())]
    first_station, first_item = 3, 3 + len(stations)
    peers = _peers(instance, transfers)
    words = {
        "station": requests.stations + first_station,
        "item": (first_item + np.cumsum(asked) - 1)[requests.items],
        "peer": np.where(peers < 0, 0, peers + first_station),
    }
    columns = {
        "request": np.arange(len(requests)),
        "station": words["station"],
        "item": words["item"],
        "bytes": workload.sizes[requests.items],
        "local_bytes": local,
        "peer_bytes": peer,
        "origin_bytes": origin,
        "peer": words["peer"],
        "predicted_byte_hops": _byte_hops(instance, outcome.predicted),
    }
    if measurement is not None:
        words["succeeded"] = measurement.succeeded + 1
        columns["delivered_byte_hops"] = _byte_hops(instance, transfers)
        columns["latency_seconds"] = measurement.latencies
        columns["succeeded"] = words["succeeded"]
        columns["retries"] = measurement.retries
    _write(path, columns, np.array([name in words for name in columns]), labels)


def _byte_hops(instance: Instance, transfers: Transfers) -> NDArray:
    hops = instance.network.hops[transfers.targets, transfers.sources]
    return np.bincount(transfers.requests, transfers.sizes * hops, len(instance.workload.requests))


def _peers(instance: Instance, transfers: Transfers) -> Ints:
    """The station that sent each request the most, or -1 where no other station sent any."""
    rows = np.flatnonzero(
        (transfers.sources != transfers.targets) & (transfers.sources < len(instance.network.stations))
    )
    largest = np.zeros(len(instance.workload.requests))
    np.maximum.at(largest, transfers.requests[rows], transfers.sizes[rows])
    rows = rows[transfers.sizes[rows] == largest[transfers.requests[rows]]]
    peers = np.full(len(largest), -1)
    np.maximum.at(peers, transfers.requests[rows], transfers.sources[rows].astype(np.int64))
    return peers


def _write(
    path: Path, columns: dict[str, NDArray], is_label: NDArray[np.bool_], labels: Sequence[str]
) -> None:
    """A column marked `is_label` holds positions in `labels`."""
    encoded = [csv_cell(label).encode() for label in labels]
    letters = np.frombuffer(b"".join(encoded), np.uint8)
    starts = np.cumsum([0, *map(len, encoded)])
    widest = len(columns) * NUMBER_WIDTH + int(is_label.sum() * np.diff(starts).max())
    block = max(BLOCK_BYTES // widest, 1)
    buffer = np.empty(block * widest, np.uint8)
    with writing(path) as file:
        file.write(",".join(columns).encode() + b"\n")
        for start in range(0, len(columns["request"]), block):
            cells = np.array([column[start : start + block] for column in columns.values()], np.float64)
            file.write(buffer[: _format_rows(cells, is_label, letters, starts, buffer)].data)


@njit(cache=True, nogil=True)
def _format_rows(
    cells: Floats,
    is_label: NDArray[np.bool_],
    letters: NDArray[np.uint8],
    starts: Ints,
    out: NDArray[np.uint8],
) -> int:
    end = 0
    for row in range(cells.shape[1]):
        for column in range(cells.shape[0]):
            value = cells[column, row]
            if is_label[column]:
                for position in range(starts[int(value)], starts[int(value) + 1]):
                    out[end] = letters[position]
                    end += 1
            elif abs(value) < 2.0**63:  # NaN leaves the cell empty
                if value < 0:
                    out[end] = MINUS
                    end += 1
                whole = int(abs(value))
                millionths = int((abs(value) - whole) * 1e6 + 0.5)
                end = _put_digits(whole + millionths // 10**6, 1, out, end)
                if millionths % 10**6:
                    out[end] = POINT
                    end = _put_digits(millionths, 6, out, end + 1)
                    while out[end - 1] == ZERO:
                        end -= 1
            out[end] = COMMA
            end += 1
        out[end - 1] = NEWLINE
    return end


@njit(cache=True, nogil=True, inline="always")
def _put_digits(number: int, width: int, out: NDArray[np.uint8], start: int) -> int:
    """Writes at least `width` digits, and returns where they end."""
    length, limit = 1, 10
    while length < 19 and number >= limit:
        length, limit = length + 1, limit * 10
    end = start + max(length, width)
    for position in range(end - 1, start - 1, -1):
        out[position] = ZERO + number % 10
        number //= 10
    return end
