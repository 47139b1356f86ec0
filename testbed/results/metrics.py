"""The flat figures of a scheme, as summary.csv and sweeps list them."""

from __future__ import annotations

from typing import Any

from testbed.results.comparison import all_comparable
from testbed.results.schema import Latency, RunResult, SchemeResult

# Each metric's place in a scheme's result. Programs may count columns, so a new one goes last.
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
    "hit_ratio": ("hit_ratio",),
    "local_hit_ratio": ("local_hit_ratio",),
    "byte_hit_ratio": ("byte_hit_ratio",),
    "mean_hops": ("mean_hops",),
    "reward": ("reward",),
    "baseline_total_saving": ("baseline_saving", "total"),
    "baseline_backhaul_saving": ("baseline_saving", "backhaul"),
    "latency_p50_set_by_links": ("latency", "p50_set_by_links"),
    "latency_p99_set_by_links": ("latency", "p99_set_by_links"),
    "moved_byte_hops": ("byte_hops", "moved"),
    "regret": ("regret",),
    "peak_utilisation": ("peak_utilisation",),
    "latency_p95_seconds": ("latency", "p95"),
    "latency_p95_set_by_links": ("latency", "p95_set_by_links"),
    "predicted_latency_mean_seconds": ("predicted_latency", "mean"),
    "predicted_latency_p50_seconds": ("predicted_latency", "p50"),
    "predicted_latency_p95_seconds": ("predicted_latency", "p95"),
    "predicted_latency_p99_seconds": ("predicted_latency", "p99"),
}
NAMED_QUANTILES = {"p50": 0.5, "p95": 0.95, "p99": 0.99}
# A failed request cannot flatter these, so they compare even between schemes that failed different ones.
DESPITE_FAILURES = ("requests", "failed", "hit_ratio", "local_hit_ratio", "byte_hit_ratio", "reward")


def set_by_links(latency: Latency | None, quantile: float) -> bool:
    """Whether the emulated links, and not the machine, set this quantile. Only then is it shown."""
    stretches = latency.get("set_by_links") if latency else None
    return any(first <= quantile <= last for first, last in stretches or [])


def scheme_metrics(scheme: SchemeResult) -> dict[str, Any]:
    """Every metric; None where it does not apply."""
    metrics, figures = {}, dict(scheme)
    if latency := scheme["latency"]:
        verdicts = {f"{name}_set_by_links": set_by_links(latency, at) for name, at in NAMED_QUANTILES.items()}
        figures["latency"] = {**latency, **verdicts}
    for name, place in METRICS.items():
        value: Any = figures
        for key in place:
            value = None if value is None else value.get(key)
        metrics[name] = value
    return metrics


def comparable_metrics(result: RunResult) -> dict[str, dict[str, Any]]:
    """By scheme, the metrics that may enter a mean beside the other schemes'."""
    kept = METRICS if all_comparable(result["schemes"]) else DESPITE_FAILURES
    return {
        name: {metric: value if metric in kept else None for metric, value in scheme_metrics(scheme).items()}
        for name, scheme in result["schemes"].items()
        if scheme["valid"]
    }
