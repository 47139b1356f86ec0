"""Runs code that a user wrote, and carries it to our other processes."""

from __future__ import annotations

import hashlib
import os
import pickle
import re
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from types import CodeType
from typing import Any

from testbed.errors import InputError

OUR_PACKAGES = ("cellcache", "testbed", "topologies", "controller")
# Frames in these places are on the way to the user's code, and no part of it.
_NOT_THEIRS = (os.path.dirname(__file__) + os.sep, "<frozen")
# cloudpickle marks each class that it carries whole with a random UUID.
_RANDOM_CLASS_ID = re.compile(rb"[0-9a-f]{12}4[0-9a-f]{3}[89ab][0-9a-f]{15}")


class WrongAnswer(InputError):
    """A scheme's method returned what cannot be. No frame of it is left by then, so this keeps its place."""

    def __init__(self, method: Callable[..., Any], cause: str) -> None:
        super().__init__(f"{getattr(method, '__name__', 'it')}() {cause}")
        code = getattr(method, "__code__", None)
        self.places = (
            [(_file_of(code, getattr(method, "__globals__", {})), code.co_firstlineno)] if code else []
        )


@contextmanager
def users_code(scheme: str, moment: Callable[[], str] = str) -> Iterator[None]:
    """Keep its prints out of the JSON on standard output, and turn its errors into one message.

    `moment` says what was going on when it failed, such as " at request 7".
    """
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        frames = [
            (_file_of(frame.f_code, frame.f_globals), line)
            for frame, line in traceback.walk_tb(error.__traceback__)
        ]
        places = [*frames, *(error.places if isinstance(error, WrongAnswer) else ())]
        theirs = [(file, line) for file, line in places if _is_theirs(file)]
        # The deepest line in the file that was entered first, so that a library's lines are passed over.
        place = next((f" ({file}, line {line})" for file, line in theirs[::-1] if file == theirs[0][0]), "")
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"the scheme {scheme!r} failed{moment()}{place}: {cause}") from error


def _file_of(code: CodeType, names: dict[str, Any]) -> str:
    """Code that has travelled in a pickle may have lost its file's name, but its module has not."""
    return (
        names.get("__file__", code.co_filename) if code.co_filename == "<dynamic-code>" else code.co_filename
    )


def _is_theirs(file: str) -> bool:
    in_standard_library = file.startswith(sysconfig.get_path("stdlib")) and "-packages" not in file
    return not in_standard_library and not file.startswith(_NOT_THEIRS)


def pack(value: object) -> bytes:
    """Pickle a value that may hold functions and classes from a script, a notebook or the working folder."""
    return pickle.dumps(([os.path.abspath(folder) for folder in sys.path], _pickled(value)))


def fingerprint(value: object) -> str:
    """The same for the same code and data in any process, as far as the pickle can tell."""
    return hashlib.sha256(_RANDOM_CLASS_ID.sub(b"", _pickled(value))).hexdigest()


def _pickled(value: object) -> bytes:
    """The user's own modules travel as they are now, since a script may have set a parameter in one.

    If one holds something that cannot be pickled, the other process imports them from their files instead.
    """
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    own = [module for name, module in list(sys.modules.items()) if name not in registered and _is_own(module)]
    with suppress(Exception), ExitStack() as by_value:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
            by_value.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(value)
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        name = getattr(value, "__name__", type(value).__name__)
        raise InputError(f"the scheme {name!r} cannot be sent to another process: {error}") from None


def _is_own(module: object) -> bool:
    """Whether the user wrote it, as opposed to installing it."""
    name, file = (getattr(module, "__dict__", {}).get(key) for key in ("__name__", "__file__"))
    if not (isinstance(name, str) and isinstance(file, str) and sys.modules.get(name) is module):
        return False
    is_ours = name.partition(".")[0] in OUR_PACKAGES
    return file.endswith(".py") and not is_ours and "-packages" not in file and _is_theirs(file)


def unpack(packed: bytes) -> Any:
    """The inverse of `pack`, in any process. The sender's import path goes after this process's own."""
    folders, value = pickle.loads(packed)
    sys.path.extend(folder for folder in folders if folder not in sys.path)
    return pickle.loads(value)
