"""The wording and tables of sweeps and of the paper's figures, for the terminal and the report."""

from __future__ import annotations

import statistics
from collections.abc import Callable

from testbed.formatting import MISSING, counted, percent, quantity
from testbed.report.curves import FIGURES, PARTS
from testbed.results.files import Document

SWEEP_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "energy_j": ("energy\ntotal", lambda value: quantity(value, "J")),
    "backhaul_energy_j": ("energy\nbackhaul", lambda value: quantity(value, "J")),
    "total_saving": ("saved vs\nlru, total", percent),
    "backhaul_saving": ("saved,\nbackhaul", percent),
}


def verdict(study: Document) -> tuple[str, str]:
    counts = study["counts"]
    total = counted(sum(counts.values()), "point")
    unfinished = (
        f"Of {total}, {counts['failed']:,} failed and {counts['pending']:,} did not run; "
        "the same command tries them."
    )
    if not study["valid"]:
        sentence = (
            f"The measurement contradicts the plan at {counts['invalid']:,} of {total}; "
            "the means leave those schemes out."
        )
        return "invalid", sentence if study["complete"] else f"{sentence} It is also incomplete. {unfinished}"
    if not study["complete"]:
        return "incomplete", unfinished
    if study["emulated"]:
        return "valid", f"{total} ran, and every measurement agrees with its plan."
    return "simulated", f"{total} ran. These figures are the model's; no packets were sent."


def sweep_setting(sweep: Document) -> str:
    varied = " and ".join(sweep["keys"]) or "no key"
    settings, seeds = counted(len(sweep["cells"]), "setting"), counted(len(sweep["seeds"]), "seed")
    return f"{varied} varied: {settings}, {seeds} each"


def sweep_table(sweep: Document) -> tuple[list[str], list[list[str]]]:
    present = {row["metric"] for cell in sweep["cells"] for row in cell["rows"]}
    metrics, rows = [metric for metric in SWEEP_COLUMNS if metric in present], []
    for cell in sweep["cells"]:
        found = {(row["scheme"], row["metric"]): row for row in cell["rows"]}
        for scheme in dict.fromkeys(scheme for scheme, _ in found):
            means = [_mean(found.get((scheme, metric)), SWEEP_COLUMNS[metric][1]) for metric in metrics]
            rows.append([*cell["texts"].values(), scheme, str(found[scheme, "energy_j"]["n"]), *means])
    return [*sweep["keys"], "scheme", "seeds", *(SWEEP_COLUMNS[metric][0] for metric in metrics)], rows


def paper_table(paper: Document) -> tuple[list[str], list[list[str]]]:
    """The simulated savings against LRU at every point of the curves, and the CDF's medians."""
    columns = [(scheme, part) for part in PARTS for scheme in ("local", "ip", "coded")]
    savings: dict[str, dict[tuple[str, str], list[float]]] = {}
    for number, rows in paper["figures"].items():
        figure = FIGURES[number]
        for row in rows:
            part, _, kind = row["metric"].partition("_")
            if row["source"] != "simulated" or kind not in ("saving", "over_lru"):
                continue
            if figure.key is None:
                place, saving = "median draw", 1 - row["ratio"]
            else:
                place, saving = (
                    f"{figure.key} {row[figure.key] / figure.unit:g}{' GB' * (figure.unit > 1)}",
                    row["mean"],
                )
            savings.setdefault(f"{number}: {place}", {}).setdefault((row["scheme"], part), []).append(saving)
    return ["figure", *(f"{scheme}\n{part}" for scheme, part in columns)], [
        [
            name,
            *(
                percent(statistics.median(found[column])) if column in found else MISSING
                for column in columns
            ),
        ]
        for name, found in savings.items()
    ]


def _mean(row: Document | None, written: Callable[[float], str]) -> str:
    if row is None:
        return MISSING
    half = "" if row["ci95_high"] is None else f" ± {written(row['ci95_high'] - row['mean'])}"
    return written(row["mean"]) + half
