"""How set-up speaks and runs installers: all on standard error, so that --json stays clean."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence

from testbed.bootstrap.machine import search_path
from testbed.errors import CellcacheError


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def attempt(
    command: Sequence[str], env: Mapping[str, str] | None = None, keep_open: Sequence[int] = ()
) -> bool:
    done = subprocess.run(
        command,
        env={**os.environ, "PATH": search_path(), **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=2,
        pass_fds=keep_open,
        umask=0o022,  # what root installs, the user must be able to read
    )
    return done.returncode == 0


def failure(command: Sequence[str]) -> CellcacheError:
    return CellcacheError(
        f"set-up failed at `{shlex.join(command)}`, for the reason above. "
        "It needs the network once; start it again to carry on."
    )


def succeeds(command: Sequence[str]) -> bool:
    """A silent probe."""
    try:
        return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).returncode == 0
    except OSError:
        return False
