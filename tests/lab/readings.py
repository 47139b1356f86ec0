"""Hand-made readings of a small lab, whose right values can be worked out on paper.

Stations a and b (sources 0 and 1) are joined by link 0, of 2 hops. Link 1, of 5 hops, joins a to the origin
(source 2). Rows 2 and 3 of the counters are the radio links. Items x and y are sent as 10,000 bytes each.
"""

import numpy as np

from testbed.cache.journal import Kind
from testbed.lab.measure.meter import ROW, PeerTotals, Reading
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario

A, B, ORIGIN = 0, 1, 2
A_TO_B, UPLINK, RADIO_A, RADIO_B = range(4)
SIZES = np.array([10_000, 10_000])
# Each connection has a 100-byte request, a 200-byte head, and 5 packets each way.
ASKED = 100 + 5 * 66 + 8
ANSWERED = 10_000 + 200 + 5 * 66 + 8
SCENARIO = """
topology = { file = "links.csv", gateway = "a", origin_hops = 5 }
workload = { trace = "trace.csv" }
emulation = { scale = 0.01 }
"""


def small_instance(folder, *settings):
    (folder / "links.csv").write_text("source,target,hops\na,b,2\n")
    (folder / "trace.csv").write_text("station,item,size\nb,x,1000000\nb,y,1000000\n")
    (folder / "scenario.toml").write_text(SCENARIO)
    return build_instance(load_scenario(folder / "scenario.toml", settings))


def row(request, item, source, target, kind=Kind.ITEM, to_user=True, payload=10_000):
    return (0, payload, request, item, source, target, kind, to_user)


def peer(server, client, is_user=True, **changes):
    return PeerTotals(server, client, is_user, 0, 1, 100, 200, 0, 5, 5, 0)._replace(**changes)


def reading(rows, peers, connections):
    """`connections` says how many cross each link, and whether their answers go forward on it."""
    counters = np.zeros((4, 2, 2), np.int64)
    for link, (count, forward) in connections.items():
        counters[link, 0 if forward else 1] = count * ANSWERED, count * 5
        counters[link, 1 if forward else 0] = count * ASKED, count * 5
    return Reading(counters, np.array(rows, ROW), peers, [], {})


def two_requests():
    """The user at b gets x from the cache at a, and y from the origin."""
    return reading(
        [row(0, 0, A, B), row(1, 1, ORIGIN, B)],
        [peer(A, B), peer(ORIGIN, B)],
        {A_TO_B: (2, True), UPLINK: (1, False), RADIO_B: (2, False)},
    )
