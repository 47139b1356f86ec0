"""How to start a policy or a strategy. Every cache server imports this, so it needs no numpy."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from random import Random
from typing import Any, Generic, TypeVar

from testbed.users_code import pack, unpack

Made = TypeVar("Made")


@dataclass(frozen=True)
class Recipe(Generic[Made]):
    """A class with all that is needed to run it, in this process or another."""

    # The class or, once this has been pickled, its packed form. That is opened only where it starts,
    # because opening it in the process that defined the class would overwrite the class's attributes.
    code: Callable[..., Made] | bytes
    # The name of its compiled twin in testbed/simulation/compiled/, which the simulator prefers.
    twin: str | None = None
    seed: int = 0
    parameters: Mapping[str, Any] = field(default_factory=dict)  # keyword arguments

    def start(self, first: Any, stream: int | str, **further: Any) -> Made:
        """`first` is its first argument. Each `stream` draws its own random numbers."""
        make = unpack(self.code) if isinstance(self.code, bytes) else self.code
        return make(first, Random(f"{self.seed} {stream}"), **self.parameters, **further)

    def __reduce__(self) -> tuple[Any, ...]:
        packed = self.code if isinstance(self.code, bytes) else pack(self.code)
        return Recipe, (packed, self.twin, self.seed, self.parameters)
