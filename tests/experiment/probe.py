"""A user's scheme that tests steer through files in the folder $PROBE. A point is known by its capacity."""

import os
import signal
import time
from pathlib import Path

import numpy as np


def scheme(problem):
    folder, capacity = Path(os.environ["PROBE"]), int(problem.capacities[0])
    with (folder / "calls").open("a") as calls:
        calls.write(f"{capacity} {os.getpid()} {os.getppid()}\n")
    if (folder / f"raise-{capacity}").exists():
        raise RuntimeError("told to fail")
    if (folder / f"crash-{capacity}").exists():
        os.kill(os.getpid(), signal.SIGKILL)
    deadline = time.monotonic() + 120
    while (folder / f"hold-{capacity}").exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    return np.tile(np.cumsum(problem.sizes) <= capacity, (len(problem.stations), 1)).astype(float)
