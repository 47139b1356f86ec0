"""Hands a scenario's [parameters] to the classes and functions that take them."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

_BY_NAME = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
_FROM_THE_ENGINE = {"future", "seed"}


def keywords_of(code: Any, leading: int) -> dict[str, str]:
    """The arguments after the `leading` ones, by their keys, which are in lower case.

    What a partial has set is left out, so that two partials of one class stay apart.
    """
    try:
        parameters = list(inspect.signature(code).parameters.values())[leading:]
    except (TypeError, ValueError):
        return {}
    fixed = code.keywords if isinstance(code, partial) else {}
    ours = _FROM_THE_ENGINE if getattr(code, "__module__", "").startswith("testbed.") else ()
    names = (each.name for each in parameters if each.kind in _BY_NAME)
    return {name.lower(): name for name in names if name not in fixed and name not in ours}


def taken_by(code: Any, leading: int, parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {name: parameters[key] for key, name in keywords_of(code, leading).items() if key in parameters}
