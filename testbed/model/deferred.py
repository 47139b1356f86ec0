"""Fields of a dataclass whose values may be worked out when they are first read.

The labels and rates of a long trace outweigh its requests, and an online scheme needs neither.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

Value = TypeVar("Value")


class _Later(partial):
    pass


def later(function: Callable[..., Value], *arguments: Any) -> Value:
    """Stands for the function's result in a field that is `deferrable`. Readers only ever see the result."""
    return cast(Value, _Later(function, *arguments))


def unread(instance: object, name: str) -> Any:
    """What such a field holds, to hand on to another without working it out."""
    return vars(instance)[name]


def replaced(instance: Value, **changes: Any) -> Value:
    """As `dataclasses.replace`, which would work every field out."""
    return type(instance)(**(vars(instance) | changes))


def deferrable(*names: str) -> Callable[[type[Value]], type[Value]]:
    """Goes above `@dataclass`."""

    def decorate(kind: type[Value]) -> type[Value]:
        for name in names:
            setattr(kind, name, property(partial(_read, name), partial(_write, name)))
        return kind

    return decorate


def _read(name: str, instance: object) -> Any:
    if isinstance(value := unread(instance, name), _Later):
        _write(name, instance, value := value())
    return value


def _write(name: str, instance: object, value: Any) -> None:
    vars(instance)[name] = value
