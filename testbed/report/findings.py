"""The wording that the terminal and the report share: the verdict, warnings and notes."""

from __future__ import annotations

from collections.abc import Sequence

from testbed.formatting import counted, counted_stations, quantity
from testbed.report.run_tables import events_of
from testbed.results.comparison import leaders
from testbed.results.schema import RunResult


def verdict(result: RunResult) -> tuple[str, str]:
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
    if any(map(events_of, schemes.values())):
        failed = any(scheme["failed"] for scheme in schemes.values())
        opening = "Only requests with no path failed" if failed else "No request failed"
        return "valid", f"{opening}. The events' extra traffic is measured, and is not in the prediction."
    if result["emulated"] and any(
        each["schedule"] and each["byte_hops"]["delivered"] != each["byte_hops"]["predicted"]
        for each in schemes.values()
    ):
        return (
            "valid",
            "No request failed. Those that left during a move were served by the caches as they were.",
        )
    if result["emulated"]:
        return "valid", "No request failed, and the measured traffic agrees with the plan."
    return "simulated", "These figures are the model's; no packets were sent."


def setting(result: RunResult) -> str:
    workload = result["workload"]
    parts = [
        counted_stations(len(result["network"]["stations"]), len(result["network"]["without_users"])),
        f"{counted(workload['items'], 'item')} ({quantity(workload['catalogue_bytes'], 'B')})",
        f"{counted(workload['requests'], 'request')}",
    ]
    scales = {scheme["scale"] for scheme in result["schemes"].values() if "scale" in scheme}
    return ", ".join([*parts, *(f"scale {scale:g}" for scale in scales), f"seed {result['seed']}"])


def problems(result: RunResult) -> list[str]:
    return [f"{name}: {line}" for name, scheme in result["schemes"].items() for line in scheme["problems"]]


def warnings(result: RunResult) -> list[str]:
    """The run's own, then each of the schemes' once, with the schemes that it concerns."""
    names: dict[str, list[str]] = {}
    for name, scheme in result["schemes"].items():
        for line in scheme["warnings"]:
            names.setdefault(line, []).append(name)
    own = [line for line in result["warnings"] if not any(line.endswith(other) for other in names)]
    return [*own, *(f"{', '.join(schemes)}: {line}" for line, schemes in names.items())]


def tie_notes(result: RunResult) -> list[str]:
    tied = leaders(result)
    return [f"{joined(tied)} tie for the least energy (within 1% or the noise)."] if len(tied) > 1 else []


def move_notes(result: RunResult) -> list[str]:
    if not any(scheme["byte_hops"]["moved"] for scheme in result["schemes"].values()):
        return []
    return ["Hops, energy and savings include the moves. Hit ratios do not: a copy moved in time is a hit."]


def joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def rounding_notes(result: RunResult) -> list[str]:
    notes = []
    for name, scheme in result["schemes"].items():
        placement = scheme["placement"]
        if placement and (rounding := placement["rounding"]):
            cost = difference(placement["byte_hops"], rounding["unrounded_byte_hops"])
            note = f"{name}: rounding to {counted(rounding['chunks'], 'chunk')}: {cost} byte-hops"
            if placement["bound"] is not None:
                note += f", {difference(placement['byte_hops'], placement['bound'])} against the LP bound"
            notes.append(note)
    return notes


def difference(value: float, base: float) -> str:
    """As a share of `base`, where that is not 0."""
    return f"{round(value / base - 1, 5) + 0.0:+.3%}" if base else f"{value:+,.0f}"
