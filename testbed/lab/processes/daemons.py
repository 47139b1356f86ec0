"""Every daemon has one handle and one log, and is stopped by that handle, in reverse order."""

from __future__ import annotations

import os
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from testbed.errors import CellcacheError
from testbed.output import give_to_caller, make_folder

PACKAGE_ROOT = Path(__file__).resolve().parents[3]
_LOG_TAIL = 6
T = TypeVar("T")


class LabError(CellcacheError):
    pass


def run_tool(command: Sequence[str], timeout: float, lines: Sequence[str] = ()) -> str:
    """Raises subprocess.TimeoutExpired, so that the caller can name the daemon that kept the tool waiting."""
    text = "".join(line + "\n" for line in lines)
    done = subprocess.run(
        command, input=text, capture_output=True, text=True, errors="replace", timeout=timeout
    )
    if done.returncode:
        raise LabError(f"`{' '.join(command[:4])}` failed: {done.stderr.strip() or done.stdout.strip()}")
    return done.stdout


class Daemon:
    def __init__(
        self,
        title: str,
        command: Sequence[str],
        log: Path,
        env: Mapping[str, str],
        descriptors: Sequence[int] = (),
    ) -> None:
        self.title, self.log = title, log
        make_folder(log.parent)
        with log.open("ab") as output:
            give_to_caller(log)
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=PACKAGE_ROOT,  # `python -m` looks here first, and not among the user's files
                env={**os.environ, **env},
                pass_fds=descriptors,
                start_new_session=True,  # Ctrl-C at the prompt is not for it
            )

    def failure(self, what: str) -> LabError:
        lines = self.log.read_text(errors="replace").splitlines()[-_LOG_TAIL:]
        return LabError("\n  ".join([f"{self.title} {what}. {self.log} ends:", *(lines or ["(nothing)"])]))

    def check(self) -> None:
        if (status := self.process.poll()) is not None:
            raise self.failure(
                f"was killed by {_signal_name(-status)}" if status < 0 else f"exited with status {status}"
            )

    def unresponsive(self, seconds: float) -> LabError:
        """The error for a daemon that did not answer. One that has just died gives that as the cause."""
        try:
            self.process.wait(0.5)
            self.check()
        except subprocess.TimeoutExpired:
            pass
        return self.failure(f"hangs: it gave no answer in {seconds:.0f} s")

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _signal_name(number: int) -> str:
    return signal.Signals(number).name if number in list(signal.Signals) else f"signal {number}"


class Supervisor:
    def __init__(self, logs: Path, timeout: float) -> None:
        self.timeout = timeout
        self.start_timeout = 12 * timeout  # many interpreters may be starting on few cores
        self._logs = logs
        self._daemons: list[Daemon] = []

    def start(
        self,
        title: str,
        log: str,
        command: Sequence[str],
        env: Mapping[str, str] | None = None,
        descriptors: Sequence[int] = (),
    ) -> Daemon:
        self._daemons.append(
            daemon := Daemon(title, command, self._logs / f"{log}.log", env or {}, descriptors)
        )
        return daemon

    def stop(self, daemon: Daemon, sign: signal.Signals = signal.SIGKILL) -> None:
        self._daemons.remove(daemon)
        daemon.process.send_signal(sign)
        try:
            daemon.process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            daemon.process.kill()
            daemon.process.wait()

    def stop_all(self) -> None:
        while self._daemons:
            self.stop(self._daemons[-1])

    def check(self) -> None:
        for daemon in list(self._daemons):
            if daemon.process.poll() is not None and daemon in self._daemons:
                daemon.check()

    def cpu_seconds(self) -> dict[str, float]:
        """The processor time that each running daemon has used, by its title."""
        return {each.title: each.cpu_seconds() for each in self._daemons if each.process.returncode is None}

    def wait_for(self, daemon: Daemon, probe: Callable[[], T | None], seconds: float) -> T:
        """Poll until `probe` gives something, or blame `daemon`."""
        deadline, pause = time.monotonic() + seconds, 0.002
        while not (answer := probe()):
            self.check()
            if time.monotonic() > deadline:
                raise daemon.unresponsive(seconds)
            time.sleep(pause := min(0.05, pause * 1.5))
        return answer
