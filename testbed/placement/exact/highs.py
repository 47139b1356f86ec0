"""HiGHS, loaded from arrays and run so that Ctrl-C is still heard."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from testbed.model.arrays import Floats

Range = tuple[Floats, Floats]
GRACE_SECONDS = 1.0  # seconds that an interrupted HiGHS gets to hand back what it has


def load(costs: Floats, matrix: sparse.spmatrix, rows: Range, columns: Range, integers: int = 0) -> Any:
    """A minimisation whose first `integers` columns are integer."""
    highs, entries = highspy.Highs(), sparse.csr_matrix(matrix)
    highs.setOptionValue("output_flag", False)
    highs.addVars(len(costs), *columns)
    highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
    highs.addRows(entries.shape[0], *rows, entries.nnz, entries.indptr[:-1], entries.indices, entries.data)
    if integers:
        highs.changeColsIntegrality(
            integers, np.arange(integers, dtype=np.int32), np.ones(integers, np.uint8)
        )
    return highs


def run(highs: Any, tick: Callable[[], None] = lambda: None, seconds: float = math.inf) -> bool:
    """Solve in another thread, calling `tick` now and then. An exception here asks HiGHS to stop.

    Some phases of HiGHS ignore both that request and its time limit. False means that it is still running in
    one, and that its results must not be read.
    """
    deadline = time.monotonic() + seconds
    stop, finished = threading.Event(), threading.Event()

    def interrupt_if_asked(event: Any) -> None:
        if stop.is_set():
            event.interrupt()

    def work() -> None:
        try:
            highs.run()
        finally:
            finished.set()

    highs.cbMipInterrupt.subscribe(interrupt_if_asked)
    # HiGHS keeps a pool of workers for each calling thread, which would not survive a fork.
    highs.setOptionValue("threads", 1)
    threading.Thread(target=work, daemon=True).start()
    try:
        while not finished.wait(0.1) and time.monotonic() < deadline:
            tick()
    finally:
        stop.set()
        finished.wait(GRACE_SECONDS)
    return finished.is_set()
