"""The flat figures of a scheme, as summary.csv and sweeps list them."""

from __future__ import annotations

from typing import Any

from testbed.results.files import Document

# Each metric's place in a scheme's result.
METRICS = {
    "requests": ("requests",),
    "failed": ("failed",),
    "energy_j": ("energy_j",),
    "radio_energy_j": ("energy", "radio_j"),
    "backhaul_energy_j": ("energy", "backhaul_j"),
    "origin_link_energy_j": ("energy", "origin_link_j"),
    "predicted_energy_j": ("energy", "predicted_j"),
    "total_saving": ("saving", "total"),
    "backhaul_saving": ("saving", "backhaul"),
    "local_share": ("shares", "local"),
    "peer_share": ("shares", "peer"),
    "origin_share": ("shares", "origin"),
    "predicted_byte_hops": ("byte_hops", "predicted"),
    "delivered_byte_hops": ("byte_hops", "delivered"),
    "wire_byte_hops": ("byte_hops", "wire"),
    "latency_p50_seconds": ("latency", "p50"),
    "latency_p99_seconds": ("latency", "p99"),
}


def scheme_metrics(scheme: Document) -> dict[str, Any]:
    """Every metric; None where it does not apply."""
    metrics = {}
    for name, place in METRICS.items():
        value: Any = scheme
        for key in place:
            value = None if value is None else value.get(key)
        metrics[name] = value
    return metrics
