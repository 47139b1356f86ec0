"""Sets the hosts' network stacks up. Every setting here belongs to the host's own namespace."""

from __future__ import annotations

import ipaddress
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from controller.routes import PREFIX
from testbed.lab.network import wiring
from testbed.lab.network.addresses import GATEWAY
from testbed.lab.network.fabric import Fabric
from testbed.lab.network.namespaces import Namespace
from testbed.lab.network.tcp import TcpTimers

_SETTINGS = {
    "ipv4/tcp_timestamps": "1",
    "ipv4/ip_local_port_range": "1024 65535",
    "ipv4/tcp_tw_reuse": "1",
    "ipv4/tcp_max_tw_buckets": "2048",  # the table is shared with the machine
    "ipv4/tcp_no_metrics_save": "1",  # or each item's address gets an entry
    "ipv4/tcp_keepalive_probes": "127",
    "ipv4/conf/all/accept_local": "1",  # a cache gets replies from addresses that it also serves
    "ipv4/conf/all/rp_filter": "0",
    "core/somaxconn": "4096",
    "ipv4/tcp_max_syn_backlog": "4096",
}
WINDOW = 1 << 19  # ample without delay, and keeps bulk transfers from flooding the switch's queues
DELAYED_WINDOW = 6 << 20  # Linux's usual limit, which is left as it is where links have delay


def silence_ipv6(devices: Iterable[str] = ("all", "default")) -> None:
    """IPv6's announcements would show in the port counters."""
    for device in devices:
        _write(f"ipv6/conf/{device}/disable_ipv6", "1")


def configure_hosts(
    fabric: Fabric, namespaces: dict[Any, Namespace], delayed: bool, fair: bool = False
) -> None:
    wiring.prepare_hosts(wiring.linked(fabric.net.hosts))
    for host in fabric.hosts:
        device = host.defaultIntf().name
        with namespaces[host].entered():
            silence_ipv6()
            for name, value in {**_SETTINGS, f"ipv4/conf/{device}/rp_filter": "0"}.items():
                _write(name, value)
            if fair:
                _write("ipv4/tcp_rmem", f"4096 {DELAYED_WINDOW} {DELAYED_WINDOW}")
            elif not delayed:
                _write("ipv4/tcp_rmem", f"4096 {WINDOW // 4} {WINDOW}")
        commands = [
            f"neigh replace {GATEWAY} lladdr {wiring.mac_of(GATEWAY)} dev {device}",
            _prefix_route(host),
        ]
        if fair:  # or the origin's link would share out bundles of packets
            commands.append(f"link set {device} gso_max_segs 1")
        if host in fabric.servers:
            commands.append(f"route replace local {PREFIX} dev lo")
        wiring.run_on(host, ["ip", "-batch", "-"], commands)


def set_timers(
    fabric: Fabric, namespaces: dict[Any, Namespace], timers: TcpTimers, before: TcpTimers | None
) -> None:
    """The least retransmission timeout belongs to a route, so both of a host's routes are replaced."""
    for host in fabric.hosts:
        with namespaces[host].entered():
            for name, value in timers.sysctls().items():
                _write(name, value)
        if timers.route_options() != (before or TcpTimers()).route_options():
            interface = host.defaultIntf()
            subnet = ipaddress.IPv4Interface(f"{host.IP()}/{interface.prefixLen or 32}").network
            routes = _prefix_route(host), f"route replace {subnet} dev {interface.name} src {host.IP()}"
            lines = [f"{route} {timers.route_options()}" for route in routes]
            wiring.run_on(host, ["ip", "-batch", "-"], lines)


def _prefix_route(host: Any) -> str:
    return f"route replace {PREFIX} via {GATEWAY} dev {host.defaultIntf().name} onlink src {host.IP()}"


def _write(name: str, value: str) -> None:
    if (setting := Path("/proc/sys/net", name)).exists():
        setting.write_text(value)
