"""The sizes of TCP's headers, and timers that keep it from resending what only waits in a queue."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from testbed.model.arrays import Floats
from topologies.graph import Link

PACKET_HEADER = 66  # Ethernet 14, IP 20, TCP 20 and its timestamps 12
SYN_OPTIONS = 8  # A connection's first packet in each direction is this much longer.
SACK_OPTIONS = 28  # the most that selective acknowledgements add to one packet
_ETHERNET = 14
_INITIAL_WINDOW, _WHOLE_WINDOW = 10, 1000  # packets
LEAST_RTO, _MOST_RTO = 0.2, 100.0  # seconds; Linux's own floor, and a little below its ceiling


@dataclass(frozen=True)
class TcpTimers:
    rto_min: float = LEAST_RTO  # the least retransmission timeout, in seconds
    loss_probes: bool = False  # whether a late acknowledgement makes TCP resend the last packet early
    # Slow start takes more round trips for more bytes, so it would make latencies depend on the scale.
    slow_start: bool = True

    def route_options(self) -> str:
        options = [f"rto_min {self.rto_min * 1e3:.0f}ms"] * (self.rto_min != LEAST_RTO)
        if not self.slow_start:
            options.append(f"initcwnd {_WHOLE_WINDOW} initrwnd {_WHOLE_WINDOW} congctl reno")
        return " ".join(options)

    def sysctls(self) -> dict[str, str]:
        # A reader's keep-alive probes reveal a dead server, but must not crowd a slow link.
        probe_seconds = str(math.ceil(self.rto_min))
        handshake_tries = str(6 + int(self.rto_min // 20))
        return {
            "ipv4/tcp_early_retrans": "3" if self.loss_probes else "0",
            "ipv4/tcp_keepalive_time": probe_seconds,
            "ipv4/tcp_keepalive_intvl": probe_seconds,
            "ipv4/tcp_syn_retries": handshake_tries,
            "ipv4/tcp_synack_retries": handshake_tries,
        }


def choose_timers(links: Sequence[Link], queue_seconds: float, largest_item: int, mtu: int) -> TcpTimers:
    """`queue_seconds` is the longest that a packet is expected to wait behind others.

    TCP learns the round trip from its handshake, whose small packets cross a slow link at once. It would then
    take the data's much longer wait for a loss.
    """
    lossy = any(link.loss for link in links)
    if lossy:
        # A real loss costs one timeout, so allow only for the connection's own first packets.
        slowest = min((link.bandwidth for link in links if link.bandwidth), default=math.inf)
        queue_seconds = min(largest_item, _INITIAL_WINDOW * mtu) * 8 / slowest
    rto_min = min(_MOST_RTO, max(LEAST_RTO, 2 * queue_seconds))
    return TcpTimers(rto_min, loss_probes=lossy and rto_min == LEAST_RTO)


def framing_factor(mtu: int) -> float:
    """The bytes on a link for each byte that full packets carry."""
    return (mtu + _ETHERNET) / (mtu + _ETHERNET - PACKET_HEADER)


def round_trips(sizes: Floats, mtu: int) -> Floats:
    """One for the handshake, and those in which slow start sends an answer of each size."""
    return 1 + np.ceil(np.log2(sizes / (_INITIAL_WINDOW * mtu) + 1))


def resent_packets(pid: int) -> int:
    """How many packets TCP has sent again in the network namespace of this process."""
    lines = Path(f"/proc/{pid}/net/snmp").read_text().splitlines()
    names, values = (line.split() for line in lines if line.startswith("Tcp:"))
    return int(values[names.index("RetransSegs")])
