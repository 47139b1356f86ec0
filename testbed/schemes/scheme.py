"""What every scheme says of itself, so that no other code needs to know its name."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from testbed.model.instance import Instance
    from testbed.model.plan import Plan
    from testbed.model.progress import Progress


@dataclass(frozen=True)
class Look:
    """How charts draw a scheme."""

    colour: str | None = None  # None takes the next spare colour
    marker: str = "o"  # as matplotlib names it
    dashes: tuple[int, ...] = ()  # for a curve that tends to lie on the optimum's, and would hide it
    wide: bool = False  # drawn wide and pale, so that it shows beneath the dashed curves


@dataclass(frozen=True, kw_only=True)
class Scheme(ABC):
    name: str  # on the command line and in results
    summary: str = ""  # its line in --help
    label: str = ""  # in the legends of printed figures, where it differs from the name
    look: Look = Look()
    settles_slowly: bool = False  # it goes on improving long after the default warm-up, which suits LRU
    released_first: bool = False  # its name predates users' entry points, so theirs cannot replace it
    name_is_reserved: bool = False  # as with those, no user's scheme may bear its name in a result
    why_no_placement: str = "decides online and has no placement"  # said where one is asked for

    @property
    def knows_demand(self) -> bool:
        """Whether it is told the rates before the first request."""
        return False

    @property
    def honours_links(self) -> bool:
        """Whether it keeps solver.max_utilisation, and minimises the delay if that is solver.objective."""
        return False

    @property
    def parameter_names(self) -> set[str]:
        """The keys of a scenario's [parameters] that it takes."""
        return set()

    @abstractmethod
    def plan(self, instance: Instance, progress: Progress) -> Plan:
        """Do whatever work comes before the first request, such as solving."""
