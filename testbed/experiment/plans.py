"""Chooses the schemes of a comparison, and gives each a name of its own."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from testbed.errors import InputError, listed, located, quoted
from testbed.inputs.placement_file import read_placement
from testbed.model.instance import Instance
from testbed.model.plan import OnlinePlan, Plan
from testbed.model.problem import Problem
from testbed.model.progress import Progress
from testbed.schemes.online import OnlineScheme
from testbed.schemes.registry import SchemeLike, built_in, find_scheme
from testbed.schemes.scheme import Scheme
from testbed.schemes.static import GivenPlacement
from testbed.users_code import pack

DEFAULT_SCHEMES = ("lru", "local", "ip", "fptas", "coded")
# A path is a placement file. A mapping gives each scheme its name in the results.
Choice = SchemeLike | Path
Choices = Choice | Iterable[Choice] | Mapping[str, Choice] | None
NamedChoice = tuple[str | None, Choice]


def make_plan(instance: Instance, scheme: SchemeLike, progress: Progress) -> Plan:
    return find_scheme(scheme).plan(instance, progress)


def lab_plan(instance: Instance, scheme: SchemeLike, progress: Progress) -> Plan:
    """A user's policy is simulated first, so that a slip shows its line, and not a dead cache server."""
    plan = make_plan(instance, scheme, progress)
    if isinstance(plan, OnlinePlan) and plan.eviction.kernel is None:
        from testbed.simulation.predict import predict

        predict(instance, plan)
        pack(plan.eviction.policy)  # raises if it cannot travel to the servers
    return plan


def listed_choices(choices: Choices) -> list[NamedChoice]:
    """Each choice with the name that the user gave it, if any. No choice at all means the default schemes."""
    if isinstance(choices, Mapping):
        for name in choices:
            if not (isinstance(name, str) and name.strip() and name.isprintable()):
                raise InputError(f"a scheme's name must be printable text, not {quoted(name)}")
            if name in built_in() and not (isinstance(choices[name], str) and choices[name] == name):
                raise InputError(f"{name!r} is the name of a built-in scheme: give yours another")
        pairs: list[NamedChoice] = list(choices.items())
    elif isinstance(choices, Iterable) and not isinstance(choices, str) and not hasattr(choices, "shape"):
        pairs = [(None, choice) for choice in choices]
    else:
        pairs = [] if choices is None else [(None, choices)]  # type: ignore[list-item]
    # The same name, file or object twice is one scheme.
    once = {
        (name, given if isinstance(given, str | Path) else id(given)): (name, given) for name, given in pairs
    }
    return list(once.values()) or [(None, name) for name in DEFAULT_SCHEMES]


def choose_schemes(
    choices: Sequence[NamedChoice],
    problem: Problem,
    baseline: str | None = None,
    progress: Progress | None = None,
) -> list[Scheme]:
    """Checks every name and placement now, so that a slip in the last does not wait for the others to run."""
    # Names that the user spelled out stay as they are; those of files, functions and classes make way.
    spelled = [name or (given if isinstance(given, str) else None) for name, given in choices]
    taken = set(filter(None, spelled))
    taken |= {
        name for name, ours in built_in().items() if ours.released_first and isinstance(ours, OnlineScheme)
    }
    schemes = []
    for name, (_, given) in zip(spelled, choices, strict=True):
        scheme = find_scheme(read_placement(given, problem, progress) if isinstance(given, Path) else given)
        if isinstance(scheme, GivenPlacement) and not isinstance(given, Path):
            scheme.solve(problem)
        if name is None:
            suffix = "file" if isinstance(given, Path) else "own"
            further = (f"{scheme.name} ({suffix} {copy})" for copy in itertools.count(2))
            names = itertools.chain([scheme.name, f"{scheme.name} ({suffix})"], further)
            taken.add(name := next(each for each in names if each not in taken))
        schemes.append(replace(scheme, name=name))
    if baseline is not None and baseline not in [scheme.name for scheme in schemes]:
        schemes.append(baseline_scheme(baseline, [scheme.name for scheme in schemes]))
    return schemes


def baseline_scheme(name: str, chosen: Sequence[str]) -> Scheme:
    """A baseline that is not among the `chosen` schemes, and so is run as well."""
    if not isinstance(name, str):
        raise InputError(f"the baseline is a scheme's name in the results, not {quoted(name)}")
    with located(None, what=f"the baseline is none of {listed(chosen)}"):
        return find_scheme(name)
