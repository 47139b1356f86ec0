"""The first process of a lab's namespaces. When it ends, the kernel removes everything that the lab made."""

from __future__ import annotations

import os
import sys
import threading
import traceback
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any

from testbed.errors import CellcacheError
from testbed.model.progress import Progress

if TYPE_CHECKING:
    from testbed.model.plan import Plan


class _Caller(Progress):
    """Passes progress, and requests for plans, to the command that started this lab."""

    def __init__(self, channel: Connection) -> None:
        self._channel, self._lock = channel, threading.Lock()

    def send(self, kind: str, *values: Any) -> None:
        with self._lock:
            self._channel.send((kind, values))

    def ask(self, kind: str, *values: Any) -> Any:
        with self._lock:
            self._channel.send((kind, values))
            answer = self._channel.recv()
        if isinstance(answer, CellcacheError):
            raise answer
        return answer

    def say(self, line: str) -> None:
        self.ask("say", line)  # waits, so that the line comes before whatever the prompt prints next

    def warn(self, line: str) -> None:
        self.ask("warn", line)

    def update(self, task: str, done: float, total: float | None, note: str = "") -> None:
        self.send("update", task, done, total, note)

    def plan(self, scheme: str) -> Plan:
        return self.ask("plan", scheme)


def _serve(channel: Connection, caller: _Caller) -> None:
    from testbed.lab.assembly import assemble

    instance, folder, interactive, working_folder = channel.recv()
    os.chdir(working_folder)
    runner, versions = assemble(instance, folder, caller, caller.plan, all_veth=interactive)
    caller.send("result", versions)
    while True:
        command, plan, script = channel.recv()
        if command == "measure":
            caller.send("result", runner.measure(plan))
        else:
            from testbed.lab.shell.prompt import run_prompt

            caller.send("result", run_prompt(runner, plan, script, lambda: caller.ask("clear")))


def _end_with(parent_pipe: int) -> None:
    """Exit when the pipe from the command closes, which it does however the command ends."""
    os.read(parent_pipe, 1)
    os._exit(0)


def main() -> None:
    parent_pipe, descriptor = map(int, sys.argv[1:])
    for each in (parent_pipe, descriptor):
        os.set_inheritable(each, False)
    threading.Thread(target=_end_with, args=(parent_pipe,), daemon=True).start()
    channel = Connection(descriptor)
    caller = _Caller(channel)
    try:
        try:
            _serve(channel, caller)
        except (CellcacheError, OSError) as error:
            caller.send("error", str(error))
        except (EOFError, KeyboardInterrupt):
            pass
        except BaseException:  # Mininet raises bare exceptions, and exits
            caller.send("crash", traceback.format_exc())
    finally:
        os._exit(0)  # nothing needs tidying, and threads may be blocked on a daemon that hangs


if __name__ == "__main__":
    main()
