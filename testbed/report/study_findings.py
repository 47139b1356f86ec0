"""The wording and tables of sweeps and of the paper's figures, for the terminal and the report."""

from __future__ import annotations

import statistics
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from testbed.formatting import MISSING, counted, percent, quantity
from testbed.report.curves import FIGURES, PARTS
from testbed.report.run_tables import Table, hops_text, reward_text, saving_heading
from testbed.results.comparison import DEFAULT_BASELINE
from testbed.results.files import Document


class Column(NamedTuple):
    heading: str  # in tables, if it has a column; it may have two lines
    title: str  # of its chart, if it has one
    written: Callable[[float], str]
    brief: bool = False  # whether the terminal shows it too


def shown_rows(cell: Document) -> list[Document]:
    """A cell's means, without any latency that the machine set for some seed."""
    of_links = {
        (row["scheme"], row["metric"].replace("_set_by_links", "_seconds"))
        for row in cell["rows"]
        if row["metric"].endswith("_set_by_links") and row["mean"] == 1
    }
    return [
        row
        for row in cell["rows"]
        if not row["metric"].startswith("latency_") or (row["scheme"], row["metric"]) in of_links
    ]


def sweep_columns(sweep: Document) -> dict[str, Column]:
    """By metric, what is worth showing of this sweep."""
    baseline = sweep.get("baseline", DEFAULT_BASELINE)
    saving = "baseline_" * ("baseline" in sweep)  # the first release knew only one baseline
    joules, seconds = partial(quantity, unit="J"), partial(quantity, unit="s")
    columns = {
        "failed": Column("failed\nrequests", "Failed requests", "{:,.4g}".format, brief=True),
        "hit_ratio": Column("hit\nratio", "Hit ratio", percent, brief=True),
        "local_hit_ratio": Column("local\nhits", "", percent),
        "byte_hit_ratio": Column("byte hit\nratio", "", percent),
        "mean_hops": Column("hops\na byte", "Hops a byte", hops_text, brief=True),
        "reward": Column("reward", "Reward", reward_text, brief=True),
        "energy_j": Column("total\nenergy", "Total energy", joules),
        "backhaul_energy_j": Column("backhaul\nenergy", "Backhaul energy", joules),
        f"{saving}total_saving": Column(
            f"energy {saving_heading(baseline)}",
            f"Total energy saved against {baseline}",
            percent,
            brief=True,
        ),
        f"{saving}backhaul_saving": Column("backhaul\nsaved", "", percent),
        "moved_byte_hops": Column(
            "byte-hops\nmoved", "Byte-hops of the moves, which hit ratios leave out", quantity, brief=True
        ),
        "regret": Column("regret,\nbyte-hops", "Regret against hindsight", quantity, brief=True),
        "origin_share": Column("", "Bytes from the origin", percent),
        "peak_utilisation": Column("busiest\nlink", "Utilisation of the busiest link", percent, brief=True),
        "latency_p50_seconds": Column("latency\np50", "Median latency", seconds),
        "latency_p99_seconds": Column("latency\np99", "Latency, 99th percentile", seconds, brief=True),
    }
    means: dict[str, list[float]] = {}
    for cell in sweep["cells"]:
        for row in shown_rows(cell):
            if not (row["metric"].endswith("_saving") and row["scheme"] == baseline):
                means.setdefault(row["metric"], []).append(row["mean"])
    for metric in ("failed", "moved_byte_hops"):
        if not any(means.get(metric, [])):
            del columns[metric]
    if f"{saving}total_saving" not in means:
        columns["energy_j"] = columns["energy_j"]._replace(brief=True)
    return {metric: column for metric, column in columns.items() if metric in means}


def overview(study: Document) -> tuple[str, Table, int]:
    """A title, the table for a terminal, and how many of its first columns say what a row is."""
    if "figures" in study:
        return "Energy saved against LRU, simulated", paper_table(study), 1
    title = sweep_setting(study) + "; means with 95% intervals" * (len(study["seeds"]) > 1)
    return title, sweep_table(study, brief=True), len(study["keys"]) + 1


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
    scale = f", scale {sweep['scale']:g}" if sweep.get("scale") else ""
    return f"{varied} varied: {settings}, {seeds} each{scale}"


def sweep_table(sweep: Document, brief: bool = False) -> Table:
    columns = {
        metric: each
        for metric, each in sweep_columns(sweep).items()
        if (each.brief if brief else each.heading)
    }
    # Only where some mean lacks a seed is the count worth a column.
    counts = [row["n"] for cell in sweep["cells"] for row in shown_rows(cell) if row["metric"] in columns]
    uneven, rows = any(count != len(sweep["seeds"]) for count in counts), []
    for cell in sweep["cells"]:
        found = {(row["scheme"], row["metric"]): row for row in shown_rows(cell)}
        for scheme in dict.fromkeys(scheme for scheme, _ in found):
            shown = [found.get((scheme, metric)) for metric in columns]
            seeds = sorted({row["n"] for row in shown if row}) or [0]
            span = [f"{seeds[0]}" + f" to {seeds[-1]}" * (len(seeds) > 1)] * uneven
            means = [_mean(row, column.written) for row, column in zip(shown, columns.values(), strict=True)]
            rows.append([*cell["texts"].values(), scheme, *span, *means])
    keys = [key.replace(".", ".\n", 1) if brief else key for key in sweep["keys"]]
    return [*keys, "scheme", *["seeds"] * uneven, *(column.heading for column in columns.values())], rows


def paper_table(paper: Document) -> Table:
    """The simulated savings against LRU at every point of the curves, and the CDF's medians."""
    schemes = dict.fromkeys(row["scheme"] for rows in paper["figures"].values() for row in rows)
    columns = [(scheme, part) for part in PARTS for scheme in schemes if scheme != DEFAULT_BASELINE]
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
