"""The report's cards on latency and utilisation."""

from __future__ import annotations

from testbed.formatting import percent, quantity
from testbed.report import findings, run_tables
from testbed.report.axes import linear_axis, logarithmic_axis
from testbed.report.charts import Series, line_chart
from testbed.report.markup import Markup, card, table
from testbed.results.metrics import set_by_links
from testbed.results.schema import Latency, RunResult

SHORTEST_LATENCY = 1e-6


def link_card(result: RunResult) -> Markup | None:
    header, rows = run_tables.link_table(result)
    note = "A link's utilisation is its payload over its bandwidth, averaged over the replay."
    if result["emulated"] and run_tables.has_predicted_latency(result):
        note += " A measured latency is left out where this machine set it, as it does that of a local hit."
    return card("Utilisation and latency", note, table(header, rows)) if rows else None


def latency_card(result: RunResult) -> Markup | None:
    latencies = {
        name: latency for name, scheme in result["schemes"].items() if (latency := scheme["latency"])
    }
    if not latencies:
        return card("Latency", "No request succeeded.") if result["emulated"] else None
    curves = [_latency_curve(name, latency) for name, latency in latencies.items()]
    series = [curve for curve in curves if len(curve.x) > 1]
    hidden = [curve.name for curve in curves if len(curve.x) <= 1]
    if not (series or result["emulated"]):
        return None
    why = "the speed of this machine, and not the emulated links, set"
    if not series:
        advice = "Give the links a bandwidth or a delay, and set workload.rate below their capacity."
        return card("Latency", f"Not shown: {why} these latencies. {advice}")
    low, high = min(line.x[0] for line in series), max(line.x[-1] for line in series)
    across = logarithmic_axis("latency", low, high, lambda value: quantity(value, "s", 1))
    up = linear_axis("share of requests", 0, 1, lambda share: percent(share, 0))
    note = "The share of requests answered within each time"
    if not result["emulated"]:
        note += ", by the flow-level model. Local hits take no time, so each curve starts above them."
        return card("Latency", note, line_chart(series, across, up, points=False))
    is_physical = run_tables.has_predicted_latency(result)
    note += ", as measured." if is_physical else ", for the scaled items that the lab sent."
    if any(len(line.x) < len(latencies[line.name]["seconds"]) for line in series):
        note += " A curve leaves out the times that this machine set, such as those of local hits."
    if hidden:
        note += f" Left out, because {why} their latencies: {findings.joined(hidden)}."
    if any(latency.get("set_by_links") is None for latency in latencies.values()):
        note += " Unless the links were shaped, these measure only the machine that ran them."
    return card("Latency", note, line_chart(series, across, up, points=False))


def _latency_curve(name: str, latency: Latency) -> Series:
    """The quantiles that the links set; all of them, for a result that does not say."""
    shown = {
        quantile: max(seconds, SHORTEST_LATENCY)
        for quantile, seconds in zip(latency["quantiles"], latency["seconds"], strict=True)
        if seconds and (latency.get("set_by_links") is None or set_by_links(latency, quantile))
    }
    return Series(name, list(shown.values()), list(shown))
