"""Judges a list of events without a lab: which cannot be carried out, and which would change nothing."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from testbed.lab.network.outages import link_number, rerouted
from testbed.model.network import UNREACHABLE, Network
from testbed.model.settings import Event


@dataclass(frozen=True)
class Objection:
    index: int  # of the event in the list that was judged
    impossible: bool  # if not, the event is only pointless
    reason: str
    message: str  # names the event as well as the reason


def target_of(event: Event) -> str:
    return " - ".join(event.link) if event.link else event.station or event.scheme or "controller"


def describe_event(event: Event) -> str:
    return f"{event.action} {target_of(event)} at request {event.at:,}"


def judge_events(
    network: Network,
    events: Sequence[Event],
    down_caches: Collection[int] = (),
    down_links: Collection[int] = (),
    scheme: object = None,
    identities: Mapping[str, object] | None = None,
) -> list[Objection]:
    """Follow the events in the order in which they strike, from the given state and scheme in force.

    Schemes are told apart by their names or, if given, by the `identities` of those names.
    """
    caches, links = set(down_caches), set(down_links)
    objections = []
    for index, event in sorted(enumerate(events), key=lambda pair: pair[1].at):
        pointless = impossible = None
        going_up = event.action.endswith("-up")
        if event.action == "replace":
            live = (station for station in range(len(network.stations)) if station not in caches)
            wanted = identities[str(event.scheme)] if identities else event.scheme
            if wanted == scheme:
                pointless = "that scheme is already in force"
            elif not (impossible := cannot_fill(network, links, live)):
                scheme = wanted
        elif event.link is not None:
            if going_up != ((link := link_number(network, event.link)) in links):
                pointless = f"the link is already {'up' if going_up else 'down'}"
            else:
                links ^= {link}
        elif event.action in ("cache-down", "cache-up"):
            if going_up != ((station := network.stations.index(str(event.station))) in caches):
                pointless = f"the cache is already {'up' if going_up else 'down'}"
            elif not (going_up and (impossible := cannot_fill(network, links, [station]))):
                caches ^= {station}
        if reason := impossible or pointless:
            verdict = "cannot be carried out" if impossible else "changes nothing, and is skipped"
            message = f"{describe_event(event)} {verdict}: {reason}"
            objections.append(Objection(index, bool(impossible), reason, message))
    return objections


def cannot_fill(network: Network, down_links: Collection[int], stations: Iterable[int]) -> str | None:
    """Says why these stations' caches cannot be filled, if that is so."""
    hops_to_origin = rerouted(network, down_links).hops[:, -1]
    for station in stations:
        if hops_to_origin[station] >= UNREACHABLE:
            return (
                f"caches are filled from the origin, and station {network.stations[station]!r} "
                "is cut off from it; bring the link up first"
            )
    return None
