"""Users' own schemes: a function or a class, given as an object, as `module:name`, or by an entry point."""

from __future__ import annotations

import importlib
import importlib.util
import os
import sys
from collections.abc import Callable
from difflib import get_close_matches
from functools import partial, reduce
from importlib.metadata import EntryPoint, entry_points
from inspect import Parameter, Signature, getattr_static, isfunction, signature
from types import CodeType
from typing import Any

from testbed.errors import InputError, suggestion
from testbed.formatting import printable, shortened
from testbed.model.policy import Policy
from testbed.model.recipe import Recipe
from testbed.model.strategy import Strategy
from testbed.schemes.online import PolicyScheme, StrategyScheme
from testbed.schemes.parameters import keywords_of
from testbed.schemes.periodic.scoring_agent import AgentScheme, ScoringAgent
from testbed.schemes.scheme import Scheme
from testbed.schemes.static import FunctionScheme
from testbed.users_code import WrongAnswer, users_code

GROUP = "cellcache.schemes"


def installed_schemes() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=GROUP)}


def load_scheme(name: str) -> Scheme:
    """The scheme that `module:name`, or an installed entry point, names."""
    with users_code(name):
        if ":" in name:
            module, _, attribute = name.partition(":")
            code = reduce(getattr, attribute.split("."), _import(module))
        else:
            code = installed_schemes()[name].load()
    return users_scheme(name, code)


def name_of(code: Any) -> str:
    """A partial is named with its arguments, so that two of them can be told apart."""
    if isinstance(code, ScoringAgent):
        return name_of(code.act)
    if not isinstance(code, partial):
        return str(getattr(code, "__name__", "custom"))
    arguments = [*map(repr, code.args), *(f"{key}={value!r}" for key, value in code.keywords.items())]
    return printable(shortened(f"{name_of(code.func)}({', '.join(arguments)})", 80))


def users_scheme(name: str, code: Any) -> Scheme:
    if isinstance(code, ScoringAgent):
        if not callable(code.act):
            raise InputError(f"the agent {name!r} needs a function from an observation to scores")
        return AgentScheme(name=name, agent=code)
    kind = code.func if isinstance(code, partial) else code
    if isinstance(kind, type) and issubclass(kind, Policy):
        _check_signatures(name, kind, Policy)
        return PolicyScheme(name=name, eviction=Recipe(code), warnings=_unused_hooks(name, kind, Policy))
    if isinstance(kind, type) and issubclass(kind, Strategy):
        _check_signatures(name, kind, Strategy)
        return StrategyScheme(name=name, strategy=Recipe(code), warnings=_unused_hooks(name, kind, Strategy))
    if isinstance(kind, type) and hasattr(kind, "evict"):
        raise InputError(f"the scheme {name!r} evicts, so it must be a subclass of cellcache.Policy")
    if isinstance(kind, type) and "__call__" not in dir(kind) and {"serve", "keep"} & set(dir(kind)):
        raise InputError(
            f"the scheme {name!r} serves or keeps, so it must be a subclass of cellcache.Strategy"
        )
    if isinstance(code, Policy | Strategy):
        raise InputError(f"give the class {type(code).__name__} itself: each run makes its own instances")
    if not callable(code):
        raise InputError(f"the scheme {name!r} is not a function, nor a subclass of Policy or Strategy")
    if isinstance(code, type) and "__call__" in dir(code):  # its instances are the functions
        return FunctionScheme(name=name, function=_through_an_instance(code))
    return FunctionScheme(name=name, function=code)


def _through_an_instance(kind: type) -> Callable[..., Any]:
    """The function takes the problem, and then the keyword arguments of the class."""

    def place(problem: Any, **parameters: Any) -> Any:
        return kind(**parameters)(problem)

    keywords = [each.replace(kind=Parameter.KEYWORD_ONLY) for each in keywords_of(kind, 0).values()]
    vars(place)["__signature__"] = Signature([Parameter("problem", Parameter.POSITIONAL_ONLY), *keywords])
    return place


def _check_signatures(name: str, kind: type, base: type) -> None:
    """Otherwise the first call would fail in our code, with no line of the user's to show.

    `on_remove` is left alone, since most runs never call it.
    """
    for hook, original in vars(base).items():
        method = getattr_static(kind, hook)
        if hook[0] != "_" and hook != "on_remove" and isfunction(original) and isfunction(method):
            arguments = list(signature(original).parameters)
            with users_code(name):
                try:
                    signature(method).bind(*arguments)
                except TypeError:
                    raise WrongAnswer(method, f"must take ({', '.join(arguments)})") from None


def _unused_hooks(name: str, kind: type, base: type) -> tuple[str, ...]:
    """Warns of methods that look like misspelt hooks, since the default would silently run in their place."""
    hooks = [each for each in vars(base) if not each.startswith("_") and callable(getattr(base, each))]
    unwritten = [hook for hook in hooks if getattr(kind, hook) is getattr(base, hook)]
    others = [each for each in dir(kind) if not hasattr(base, each) and callable(getattr(kind, each, None))]
    methods = [getattr_static(kind, each) for each in dir(kind)]
    called = {word for method in methods if isfunction(method) for word in _names_in(method.__code__)}
    others = [method for method in others if method not in called]  # those are its own helpers
    return tuple(
        f"{name} has {method}, which no cache calls{suggestion(method, hooks)}"
        for method in others
        if method.startswith("on_")
        or (method[0] != "_" and get_close_matches(method, unwritten, cutoff=0.85))
    )


def _names_in(code: CodeType) -> set[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*map(_names_in, inner))


def _import(module: str) -> Any:
    """An installed module or, failing that, one in the working folder."""
    if module not in sys.modules and importlib.util.find_spec(module.partition(".")[0]) is None:
        sys.path.append(os.getcwd())
        importlib.invalidate_caches()
    return importlib.import_module(module)
