"""A placement that was made beforehand, as a scheme."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError, located, quoted
from testbed.model.placement import Placement
from testbed.model.problem import Problem
from testbed.model.progress import Progress
from testbed.model.routing import Routes
from testbed.model.settings import SolverSettings
from testbed.placement.restart import Restart
from testbed.placement.verify import priced
from testbed.schemes.static import PlacementScheme


@dataclass(frozen=True, kw_only=True)
class GivenPlacement(PlacementScheme):
    """It is matched to the problem by its labels, then verified and priced anew."""

    placement: Placement
    surely_labelled: bool = False  # otherwise the labels 0, 1, 2, ... may be no more than positions

    @classmethod
    def of(cls, given: Any) -> GivenPlacement:
        """From a Placement, an array, or a DataFrame whose rows are stations and whose columns are items."""
        if isinstance(given, Placement):
            return cls(name=given.scheme, placement=given)
        if isinstance(given, np.ndarray):
            return cls(name="custom", placement=Placement("custom", given, np.nan))
        stations, items = (tuple(map(str, labels)) for labels in (given.index, given.columns))
        placement = Placement("custom", given.to_numpy(), np.nan, stations=stations, items=items)
        return cls(name="custom", placement=placement, surely_labelled=True)

    def _place(
        self, problem: Problem, settings: SolverSettings, progress: Progress, restart: Restart | None
    ) -> Placement:
        given, stored = self.placement, np.asarray(self.placement.stored)
        with located(None, what=f"the placement {self.name!r} does not suit this scenario"):
            if stored.ndim == 2:
                stored = self._aligned(stored, given.stations, problem.stations, "station")
                stored = self._aligned(stored.T, given.items, problem.items, "item").T
            return priced(problem, given.scheme, stored, given.collaborative, routes=self._routes(problem))

    def _routes(self, problem: Problem) -> Routes | None:
        """The given routes, renumbered. Those of a station or an item that is not here are left out."""
        given, routes = self.placement, self.placement.routes
        if routes is None or given.stations is None or given.items is None:
            return routes
        stations = np.append(_places(given.stations, problem.stations), len(problem.stations))
        entries = np.array(
            [
                stations[routes.stations],
                _places(given.items, problem.items)[routes.items],
                stations[routes.sources],
            ]
        )
        here = (entries >= 0).all(axis=0)
        return Routes.of(entries[0, here], entries[1, here], entries[2, here], routes.parts[here])

    def _aligned(
        self, rows: NDArray, theirs: Sequence[str] | None, ours: Sequence[str], noun: str
    ) -> NDArray:
        """A row for each of our labels, in their order."""
        if theirs == ours:
            return rows
        if theirs is None or (_are_positions(theirs) and not self.surely_labelled):
            if len(rows) == len(ours) and all(map(str.isdecimal, ours)) and not _are_positions(ours):
                raise InputError(
                    f"the {noun}s here are numbers in another order ({', '.join(ours[:4])}, ...), so a "
                    "position could mean two things; give a DataFrame labelled by station and item"
                )
            return rows
        if len(set(theirs)) < len(theirs):
            raise InputError(f"it lists the {noun} {quoted(max(theirs, key=theirs.count))} twice")
        places = {label: place for place, label in enumerate(ours)}
        aligned = np.zeros((len(ours), rows.shape[1]), rows.dtype)
        for label, row in zip(theirs, rows, strict=True):
            if label in places:
                aligned[places[label]] = row
            elif row.any():
                raise InputError(f"there is no {noun} {quoted(label)}")
        return aligned


def _places(theirs: Sequence[str], ours: Sequence[str]) -> NDArray:
    """Where each of their labels is among ours, or -1, as `_aligned` matches them."""
    if _are_positions(theirs):
        return np.arange(len(theirs))
    places = {label: place for place, label in enumerate(ours)}
    return np.array([places.get(label, -1) for label in theirs])


def _are_positions(labels: Sequence[str]) -> bool:
    return all(label == str(place) for place, label in enumerate(labels))
