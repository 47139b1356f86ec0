"""The wording that the terminal and the report share: the verdict, notes and events."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from testbed.formatting import MISSING, counted, percent, quantity
from testbed.results.files import Document
from testbed.results.metrics import scheme_metrics

EVENT_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "at": ("at request", "{:,}".format),
    "action": ("event", str),
    "target": ("target", str),
    "recovery_seconds": ("recovery", lambda value: quantity(value, "s")),
    "extra_energy_j": ("extra energy", lambda value: quantity(value, "J")),
    "retries": ("retries", "{:,}".format),
    "moved_bytes": ("moved", lambda value: quantity(value, "B")),
    "moved_energy_j": ("cost of move", lambda value: quantity(value, "J")),
    "rules_changed": ("rules changed", "{:,}".format),
    "payback_requests": ("pays back after", lambda value: counted(round(value), "request")),
}


def verdict(result: Document) -> tuple[str, str]:
    """One of valid, invalid, incomplete and simulated, and a sentence."""
    schemes = result["schemes"]
    cause = result["stopped"] or "killed, or still going"
    cut_short = (
        "" if result["complete"] else (f"The run stopped after {counted(len(schemes), 'scheme')} ({cause}).")
    )
    if not result["valid"]:
        names = ", ".join(name for name, scheme in schemes.items() if not scheme["valid"])
        ending = cut_short and f" The result is also incomplete. {cut_short}"
        return "invalid", f"The measurement contradicts the plan for {names}.{ending}"
    if cut_short:
        return "incomplete", cut_short
    if event_table(result)[1]:
        failed = any(scheme["failed"] for scheme in schemes.values())
        opening = "Only requests with no path failed" if failed else "No request failed"
        return "valid", f"{opening}. The events' extra traffic is measured, and is not in the prediction."
    if result["emulated"]:
        return "valid", "No request failed, and the measured traffic agrees with the plan."
    return "simulated", "These figures are the model's; no packets were sent."


def setting(result: Document) -> str:
    workload = result["workload"]
    parts = [
        counted(len(result["network"]["stations"]), "station"),
        f"{counted(workload['items'], 'item')} ({quantity(workload['catalogue_bytes'], 'B')})",
        f"{counted(workload['requests'], 'request')} a scheme",
    ]
    scales = {scheme["scale"] for scheme in result["schemes"].values() if "scale" in scheme}
    return ", ".join([*parts, *(f"scale {scale:g}" for scale in scales), f"seed {result['seed']}"])


def problems(result: Document) -> list[str]:
    return [f"{name}: {line}" for name, scheme in result["schemes"].items() for line in scheme["problems"]]


def warnings(result: Document) -> list[str]:
    """The run's own, then each of the schemes' once, with the schemes that it concerns."""
    names: dict[str, list[str]] = {}
    for name, scheme in result["schemes"].items():
        for line in scheme["warnings"]:
            names.setdefault(line, []).append(name)
    own = [line for line in result["warnings"] if not any(line.endswith(other) for other in names)]
    return [*own, *(f"{', '.join(schemes)}: {line}" for line, schemes in names.items())]


def rounding_notes(result: Document) -> list[str]:
    notes = []
    for name, scheme in result["schemes"].items():
        placement = scheme["placement"]
        if placement and (rounding := placement["rounding"]):
            cost = difference(placement["byte_hops"], rounding["unrounded_byte_hops"])
            note = f"{name}: rounding to {counted(rounding['chunks'], 'chunk')} an item: {cost} byte-hops"
            if placement["bound"] is not None:
                note += f", {difference(placement['byte_hops'], placement['bound'])} against the LP bound"
            notes.append(note)
    return notes


def difference(value: float, base: float) -> str:
    """As a share of `base`, where that is not 0."""
    return f"{round(value / base - 1, 5) + 0.0:+.3%}" if base else f"{value:+,.0f}"


def scheme_table(result: Document) -> tuple[list[str], list[list[str]]]:
    """A header and rows. A heading may have two lines."""
    rows = []
    for name, scheme in result["schemes"].items():
        metrics = scheme_metrics(scheme)
        row = {"scheme": name}
        row |= {source: percent(share) for source, share in scheme["shares"].items()}
        for ledger in ("predicted", "delivered", "wire") if result["emulated"] else ("predicted",):
            row[f"byte-hops\n{ledger}"] = quantity(scheme["byte_hops"][ledger], digits=4)
        row["energy\ntotal"] = quantity(metrics["energy_j"], "J")
        row["energy\nbackhaul"] = quantity(metrics["backhaul_energy_j"], "J")
        if scheme["saving"]:
            row["saved vs\nlru, total"] = percent(metrics["total_saving"])
            row["saved,\nbackhaul"] = percent(metrics["backhaul_saving"])
        if result["emulated"]:
            row["latency\np50"] = quantity(metrics["latency_p50_seconds"], "s")
            row["latency\np99"] = quantity(metrics["latency_p99_seconds"], "s")
            row["verdict"] = "valid" if scheme["valid"] else "INVALID"
        rows.append(row)
    return list(rows[0]) if rows else [], [list(row.values()) for row in rows]


def event_table(result: Document) -> tuple[list[str], list[list[str]]]:
    """A header and rows, with only the columns that some event has."""
    events = [
        (name, event)
        for name, scheme in result["schemes"].items()
        for event in scheme.get("details", {}).get("events", [])
    ]
    keys = [key for key in EVENT_COLUMNS if any(key in event for _, event in events)]
    rows = [[name, *(_event_cell(event, key) for key in keys)] for name, event in events]
    return ["scheme", *(EVENT_COLUMNS[key][0] for key in keys)], rows


def overhead_table(result: Document) -> tuple[list[str], list[list[str]]]:
    """Predicted energy, and the parts of the measured energy. Filling the caches is not in the total."""
    columns = {"predicted": "predicted_j", "measured": "total_j", "= payload": "payload_j"}
    columns |= {"+ protocol": "protocol_j", "+ coding": "coding_j"}
    if any(scheme["energy"].get("moved_j") for scheme in result["schemes"].values()):
        columns["+ moves"] = "moved_j"
    columns["fill (apart)"] = "fill_j"
    rows = []
    for name, scheme in result["schemes"].items():
        energy = {**scheme["energy"], "total_j": scheme["energy_j"]}
        rows.append([name, *(quantity(energy[part], "J", 4) for part in columns.values())])
    return ["energy", *columns], rows


def _event_cell(event: Document, key: str) -> str:
    if event.get(key) is None:
        return "never" if key == "payback_requests" and key in event else MISSING
    return EVENT_COLUMNS[key][1](event[key])
