"""Hands a scenario's [parameters] to the classes and functions that take them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from inspect import Parameter, signature
from typing import Any

from testbed.errors import InputError, quoted

_FROM_THE_ENGINE = {"future", "seed"}


def keywords_of(code: Any, leading: int) -> dict[str, Parameter]:
    """The arguments that can be named, after the `leading` ones. Their keys are in lower case.

    What a partial has set is left out, so that two partials of one class stay apart.
    """
    try:
        parameters = list(signature(code).parameters.values())
    except (TypeError, ValueError):
        return {}
    named = [each for each in parameters[leading:] if each.kind is Parameter.POSITIONAL_OR_KEYWORD]
    named += [each for each in parameters if each.kind is Parameter.KEYWORD_ONLY]
    fixed = code.keywords if isinstance(code, partial) else {}
    ours = _FROM_THE_ENGINE if getattr(code, "__module__", "").startswith("testbed.schemes.") else ()
    return {each.name.lower(): each for each in named if each.name not in fixed and each.name not in ours}


def taken_by(scheme: str, code: Any, leading: int, given: Mapping[str, Any]) -> dict[str, Any]:
    """A text is refused where the default is a number or a truth value: even "no" would count as true."""
    taken = {}
    for key, parameter in keywords_of(code, leading).items():
        if key not in given:
            if parameter.default is Parameter.empty:
                raise InputError(
                    f"the scheme {scheme!r} needs a value for {parameter.name}: set parameters.{key}"
                )
        elif isinstance(given[key], str) and isinstance(parameter.default, int | float):
            kind = "true or false" if isinstance(parameter.default, bool) else "a plain number"
            raise InputError(
                f"parameters.{key}: the scheme {scheme!r} takes {kind}, not {quoted(given[key])}"
            )
        else:
            taken[parameter.name] = given[key]
    return taken
