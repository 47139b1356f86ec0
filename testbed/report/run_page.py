"""A run's report, made from its result.json alone."""

from __future__ import annotations

import math

from testbed.formatting import MISSING, percent, quantity
from testbed.report import findings
from testbed.report.charts import (
    Segment,
    Series,
    bar,
    bar_rows,
    legend,
    line_chart,
    linear_axis,
    logarithmic_axis,
)
from testbed.report.markup import Markup, banner, card, div, listing, page, table, tag
from testbed.report.network_views import SOURCE_COLOURS
from testbed.report.scheme_panels import scheme_tabs
from testbed.results.files import Document

ENERGY_COLOURS = {
    "radio": "var(--radio)",
    "backhaul between stations": "var(--peer)",
    "origin link": "var(--origin)",
}
LEDGER_COLOURS = {"predicted": "var(--radio)", "delivered": "var(--local)", "wire": "var(--peer)"}
SHORTEST_LATENCY = 1e-6


def run_page(result: Document) -> str:
    return page(
        "Emulated run" if result["emulated"] else "Simulated run",
        findings.setting(result),
        banner(*findings.verdict(result), findings.problems(result), findings.warnings(result)),
        run_sections(result),
    )


def run_sections(result: Document) -> list[object]:
    versions = "\n".join(f"{name} {version}" for name, version in result["versions"].items())
    sources = [listing("Scenario", result["scenario"]), listing("Versions", versions)]
    if not result["schemes"]:
        return [*sources]
    best = _best(result)
    header, events = findings.event_table(result)
    return [
        _headline(result, best),
        div("pair", _energy(result), _sources(result)),
        scheme_tabs(result, best),
        div("pair", _ledgers(result), _latency(result)) if result["emulated"] else None,
        card("Events", None, table(header, events)) if events else None,
        card("All figures", None, table(*findings.scheme_table(result))),
        _solvers(result),
        None
        if result["emulated"]
        else card("Measurements", "Port counters and latencies need real packets: cellcache run adds them."),
        sources,
    ]


def _best(result: Document) -> str:
    schemes = result["schemes"]
    return min(schemes, key=lambda name: (not schemes[name]["valid"], schemes[name]["energy_j"]))


def _headline(result: Document, best: str) -> Markup | None:
    scheme = result["schemes"][best]
    if not scheme["valid"]:
        return None
    figures = [(best, f"used the least energy: {quantity(scheme['energy_j'], 'J')}")]
    if scheme["saving"] and best != "lru":
        figures.append((percent(scheme["saving"]["total"]), "of total energy saved against lru"))
        figures.append((percent(scheme["saving"]["backhaul"]), "of backhaul energy saved against lru"))
    else:
        figures.append((quantity(scheme["energy"]["backhaul_j"], "J"), "of that on the backhaul"))
    figures.append((percent(scheme["shares"]["origin"]), "of its bytes came from the origin"))
    return div("figures", [div("figure", tag("b", value), caption) for value, caption in figures])


def _energy(result: Document) -> Markup:
    full, rows = max(scheme["energy_j"] for scheme in result["schemes"].values()), []
    for name, scheme in result["schemes"].items():
        energy = scheme["energy"]
        values = (energy["radio_j"], energy["backhaul_j"] - energy["origin_link_j"], energy["origin_link_j"])
        parts = [
            Segment(value, colour, f"{part}: {quantity(value, 'J')}")
            for (part, colour), value in zip(ENERGY_COLOURS.items(), values, strict=True)
        ]
        saving = (scheme["saving"] or {}).get("total")
        aside = "" if saving is None or name == "lru" else f"{-saving:+.1%}".replace("-", "\N{MINUS SIGN}")
        rows.append(
            (
                name,
                bar(parts, full),
                quantity(scheme["energy_j"], "J"),
                aside if scheme["valid"] else "invalid",
            )
        )
    note = "From the switches' port counters." if result["emulated"] else "As the model predicts it."
    return card(
        "Energy by scheme",
        f"{note} No cache can lower the radio's part.",
        legend(ENERGY_COLOURS),
        bar_rows(rows),
    )


def _sources(result: Document) -> Markup:
    rows = []
    for name, scheme in result["schemes"].items():
        parts = [
            Segment(
                share,
                SOURCE_COLOURS[source],
                f"{source}: {percent(share)}",
                percent(share, 0) * (share > 0.09),
            )
            for source, share in scheme["shares"].items()
        ]
        delivered, requested = scheme["byte_hops"]["delivered"], result["workload"]["requested_bytes"]
        hops = (scheme["byte_hops"]["predicted"] if delivered is None else delivered) / max(requested, 1)
        rows.append((name, bar(parts, 1), f"{hops:.2f}", "hops"))
    note = "Shares of the bytes served, and the hops that a byte travelled on average."
    return card("Where the bytes came from", note, legend(SOURCE_COLOURS), bar_rows(rows))


def _ledgers(result: Document) -> Markup:
    schemes, rows = result["schemes"], []
    full = max(scheme["byte_hops"][ledger] for scheme in schemes.values() for ledger in LEDGER_COLOURS)
    for name, scheme in schemes.items():
        counts = scheme["byte_hops"]
        bars = [
            bar([Segment(counts[ledger], colour, f"{ledger}: {counts[ledger]:,.0f} byte-hops")], full)
            for ledger, colour in LEDGER_COLOURS.items()
        ]
        delivered = f"delivered {_excess(counts['delivered'], counts['predicted'])}"
        rows.append(
            (name, div("thin", bars), delivered, f"wire {_excess(counts['wire'], counts['predicted'])}")
        )
    note = (
        "Byte-hops by three ledgers: the plan, the servers' logs, and the port counters, "
        "which also count headers and acknowledgements."
    )
    return card(
        "Predicted against measured", note, legend(LEDGER_COLOURS), bar_rows(rows), _overheads(result)
    )


def _excess(measured: float, predicted: float) -> str:
    if measured == predicted:
        return "exactly"
    share = measured / predicted - 1 if predicted else math.inf
    return f"{share:+.2%}" if 5e-5 <= abs(share) < math.inf else f"{measured - predicted:+,.0f}"


def _overheads(result: Document) -> list[Markup]:
    note = (
        "Protocol is headers, acknowledgements and retransmissions. "
        "Coding is padding, chunk headers and extra chunks."
    )
    return [table(*findings.overhead_table(result)), tag("p", note, class_="note")]


def _latency(result: Document) -> Markup:
    series = [
        Series(
            name,
            [math.log10(max(value, SHORTEST_LATENCY)) for value in latency["seconds"]],
            latency["quantiles"],
        )
        for name, scheme in result["schemes"].items()
        if (latency := scheme["latency"])
    ]
    if not series:
        return card("Latency", "No request succeeded.")
    low, high = min(line.x[0] for line in series), max(line.x[-1] for line in series)
    across = logarithmic_axis("latency", low, high, lambda value: quantity(value, "s", 1))
    up = linear_axis("share of requests", 0, 1, lambda share: percent(share, 0))
    note = "The share of requests answered within each time, for the scaled items that the lab sent."
    return card("Latency", note, line_chart(series, across, up, points=False))


def _solvers(result: Document) -> Markup | None:
    rows = []
    for name, scheme in result["schemes"].items():
        if placement := scheme["placement"]:
            cost, bound = placement["byte_hops"], placement["bound"]
            gap = MISSING if bound is None else percent(1 - bound / cost if cost else 0, 3)
            figures = [
                quantity(cost, digits=5),
                quantity(bound, digits=5),
                gap,
                quantity(placement["seconds"], "s"),
            ]
            rows.append([name, placement["status"], *figures])
    if not rows:
        return None
    header = ["scheme", "status", "byte-hops", "proven bound", "gap", "solve time"]
    notes = [tag("p", line, class_="note") for line in findings.rounding_notes(result)]
    return card("Placements", "Priced at the demand that the solver saw.", table(header, rows), notes)
