"""Scenario values that name stations and links, checked against the network."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TypeVar

import numpy as np

from testbed.errors import InputError, listed, located, quoted
from testbed.inputs.labels import Labels
from testbed.model.arrays import Ints
from testbed.model.network import Network
from testbed.model.settings import Event, Scenario
from testbed.scenario.values import OTHER_STATIONS

Value = TypeVar("Value", int, float)


def placed(scenario: Scenario, key: str) -> AbstractContextManager[None]:
    """Makes errors in the `with` block name `key`, and the line or the override that set it."""
    within = (place for name, place in scenario.places.items() if name.startswith(f"{key}."))
    # An override sets all events at once, so `events[2]` may have no place of its own.
    whole = key.partition("[")[0]
    return located(scenario.places.get(key) or scenario.places.get(whole) or next(within, None), what=whole)


def by_station(given: Value | dict[str, Value], stations: Labels) -> list[Value | None]:
    """Each station's value, from one value for all or from a table. It is None where the table has none."""
    if not isinstance(given, dict):
        return [given] * len(stations.labels)
    values: dict[int, Value] = {}
    others = None
    for name, value in given.items():
        if name.strip().lower() == OTHER_STATIONS and stations.find(name) is None:
            others = value
        elif stations.number(name) in values:
            raise InputError(f"station {quoted(name)} is given twice")
        else:
            values[stations.number(name)] = value
    return [values.get(station, others) for station in range(len(stations.labels))]


def build_capacities(scenario: Scenario, stations: Labels) -> Ints:
    with placed(scenario, "cache.capacity"):
        capacities = by_station(scenario.cache.capacity, stations)
        if missing := [name for name, size in zip(stations.labels, capacities, strict=True) if size is None]:
            raise InputError(
                f"no capacity for {listed(missing)}: add each, or `{OTHER_STATIONS}` for the rest"
            )
    return np.array(capacities, dtype=np.int64)


def checked_events(scenario: Scenario, network: Network, requests: int) -> tuple[Event, ...]:
    """The events, checked against the network. Labels and the order of a link's ends become the network's."""
    if not scenario.events:
        return ()
    stations = Labels(network.stations, "station")
    nodes = Labels((*network.backhaul.nodes, network.uplink.target), "node")
    links = {frozenset((link.source, link.target)): (link.source, link.target) for link in network.links}
    events = []
    for number, event in enumerate(scenario.events):
        with placed(scenario, f"events[{number}]"):
            if event.at >= requests:
                raise InputError(f"at = {event.at} is past the last request, number {requests - 1}")
            if event.station is not None:
                event = replace(event, station=stations.label(event.station))
            if event.link is not None:
                ends = frozenset(map(nodes.label, event.link))
                if ends not in links:
                    raise InputError(f"no link joins {quoted(event.link[0])} and {quoted(event.link[1])}")
                event = replace(event, link=links[ends])
        events.append(event)
    return tuple(events)
