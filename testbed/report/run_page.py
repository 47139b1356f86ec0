"""A run's report, made from its result.json alone."""

from __future__ import annotations

import math

from testbed.formatting import percent, quantity
from testbed.report import findings, run_tables
from testbed.report.charts import (
    Segment,
    bar,
    bar_rows,
    legend,
)
from testbed.report.link_cards import latency_card, link_card
from testbed.report.markup import Markup, banner, card, div, listing, page, table, tag
from testbed.report.network_views import SOURCE_COLOURS
from testbed.report.scheme_panels import scheme_tabs
from testbed.report.timeline_charts import timeline_charts
from testbed.results.comparison import LEAST_LEAD, leaders, reward_leaders
from testbed.results.schema import RunResult

ENERGY_COLOURS = {
    "radio": "var(--radio)",
    "backhaul between stations": "var(--peer)",
    "origin link": "var(--origin)",
}
LEDGER_COLOURS = {"predicted": "var(--radio)", "delivered": "var(--local)", "wire": "var(--peer)"}
HIT_NOTE = "A hit takes no byte from the origin, and a local hit none from a peer either."


def run_page(result: RunResult) -> str:
    return page(
        "Emulated run" if result["emulated"] else "Simulated run",
        findings.setting(result),
        banner(*findings.verdict(result), findings.problems(result), findings.warnings(result)),
        run_sections(result),
    )


def run_sections(result: RunResult) -> list[object]:
    versions = "\n".join(f"{name} {version}" for name, version in result["versions"].items())
    sources = [listing("Scenario", result["scenario"]), listing("Versions", versions)]
    if not result["schemes"]:
        return [*sources]
    best = leaders(result)
    header, events = run_tables.event_table(result, with_machine=True)
    figures = [table(*run_tables.main_table(result)), table(*run_tables.traffic_table(result))]
    if (moves := run_tables.moves_and_regret_table(result))[1]:
        figures.append(table(*moves))
    return [
        _headline(result, best),
        div("pair", _energy(result), _sources(result)),
        card("All figures", " ".join([HIT_NOTE, *findings.move_notes(result)]), figures),
        timeline_charts(result),
        scheme_tabs(result, best[0] if best else None),
        div("pair", _ledgers(result), latency_card(result)) if result["emulated"] else None,
        link_card(result) if result["emulated"] else div("pair", link_card(result), latency_card(result)),
        card("Events", None, table(header, events)) if events else None,
        _solvers(result),
        None
        if result["emulated"]
        else card(
            "Measurements", "Port counters and measured latencies need real packets: cellcache run adds them."
        ),
        sources,
    ]


def _headline(result: RunResult, best: list[str]) -> Markup | None:
    """Names a winner only among schemes that did the same work, and names all that tie."""
    if not best:
        return None
    name, baseline = best[0], result["baseline"]
    scheme, whose = result["schemes"][name], f", by {name}" * (len(best) > 1)
    verb = "tie (within 1% or the noise) for" if len(best) > 1 else "used"
    rivals = [each for each in result["schemes"].values() if not each["in_hindsight"]]
    apart = ", hindsight apart" * (len(rivals) < len(result["schemes"]))
    least = f" the least energy{apart}:" * (len(rivals) > 1)
    figures = [(findings.joined(best), f"{verb}{least} {quantity(scheme['energy_j'], 'J')}")]
    if (saving := scheme["baseline_saving"]) and baseline not in best:
        figures.append((percent(saving["total"]), f"of total energy saved against {baseline}{whose}"))
        figures.append((percent(saving["backhaul"]), f"of backhaul energy saved against {baseline}{whose}"))
    else:
        figures.append((quantity(scheme["energy"]["backhaul_j"], "J"), f"spent on the backhaul{whose}"))
    if quickest := _least_delay(result):  # that is what the solvers aimed at
        figures.insert(0, quickest)
    elif earners := reward_leaders(result):  # under rewards, that is what the solvers aim at
        verb = "tie (within 1%) for" if len(earners) > 1 else "earned"
        most = run_tables.reward_text(result["schemes"][earners[0]]["reward"])
        figures.insert(0, (findings.joined(earners), f"{verb} the most reward: {most}"))
    else:
        figures.append((percent(scheme["shares"]["origin"]), f"of {name}'s bytes came from the origin"))
    return div(
        "figures",
        [
            div("figure", tag("b", value, class_="long" if len(value) > 16 else None), caption)
            for value, caption in figures
        ],
    )


def _least_delay(result: RunResult) -> tuple[str, str] | None:
    delays = {
        name: placement["delay"]
        for name, scheme in result["schemes"].items()
        if (placement := scheme["placement"]) and "delay" in placement and not scheme["in_hindsight"]
    }
    if not delays:
        return None
    least = min(delays.values())
    names = [name for name, delay in delays.items() if delay <= (1 + LEAST_LEAD) * least]
    return findings.joined(
        names
    ), f"of the placements, had the least mean delay on idle links: {quantity(least, 's')}"


def _energy(result: RunResult) -> Markup:
    full, rows = max(scheme["energy_j"] for scheme in result["schemes"].values()), []
    for name, scheme in result["schemes"].items():
        energy = scheme["energy"]
        values = (energy["radio_j"], energy["backhaul_j"] - energy["origin_link_j"], energy["origin_link_j"])
        parts = [
            Segment(value, colour, f"{part}: {quantity(value, 'J')}")
            for (part, colour), value in zip(ENERGY_COLOURS.items(), values, strict=True)
        ]
        rows.append((name, bar(parts, full), quantity(scheme["energy_j"], "J"), _remark(result, name)))
    note = "From the switches' port counters." if result["emulated"] else "As the model predicts it."
    return card(
        "Energy by scheme",
        f"{note} No cache can lower the radio's part.",
        legend(ENERGY_COLOURS),
        bar_rows(rows),
    )


def _remark(result: RunResult, name: str) -> str:
    scheme = result["schemes"][name]
    if not scheme["valid"]:
        return "invalid"
    if scheme["in_hindsight"]:
        return "saw the future"
    saving = scheme["baseline_saving"]["total"] if scheme["baseline_saving"] else None
    change = (
        ""
        if saving is None or name == result["baseline"]
        else f"{-saving:+.1%}".replace("-", "\N{MINUS SIGN}")
    )
    return ", ".join(filter(None, [change, f"{scheme['failed']:,} failed" if scheme["failed"] else ""]))


def _sources(result: RunResult) -> Markup:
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
        rows.append((name, bar(parts, 1), run_tables.hops_text(scheme["mean_hops"]), "hops"))
    note = "Shares of the bytes served, and the hops that a delivered byte travelled on average."
    return card("Where the bytes came from", note, legend(SOURCE_COLOURS), bar_rows(rows))


def _ledgers(result: RunResult) -> Markup:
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


def _overheads(result: RunResult) -> list[Markup]:
    note = (
        "Protocol is headers, acknowledgements and retransmissions. "
        "Coding is padding, chunk headers and extra chunks."
    )
    return [table(*run_tables.overhead_table(result)), tag("p", note, class_="note")]


def _solvers(result: RunResult) -> Markup | None:
    header, rows = run_tables.placement_table(result)
    if not rows:
        return None
    for row in rows:
        placement = result["schemes"][row[0]]["placement"]
        row.append(quantity(placement["seconds"] if placement else None, "s"))
    notes = [tag("p", line, class_="note") for line in findings.rounding_notes(result)]
    note = "Each bound is on its scheme's own problem at the solver's demand, and not on the replay."
    return card("Placements", note, table([*header, "solve time"], rows), notes)
