"""Turns the rows of sweeps and of the paper's figures into series to draw."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from testbed.report.charts import Series
from testbed.results.files import Document


@dataclass(frozen=True)
class Figure:
    title: str
    axis: str
    key: str | None = None  # the scenario key along the axis; None for the CDF
    unit: float = 1


FIGURES = {
    "3": Figure("Energy against cache size", "cache size at each station (GB)", "cache.capacity", 1e9),
    "4": Figure("Energy against the number of stations", "base stations", "topology.size"),
    "5": Figure(
        "Energy against Zipf's \N{GREEK SMALL LETTER GAMMA}",
        "Zipf exponent \N{GREEK SMALL LETTER GAMMA}",
        "workload.zipf",
    ),
    "6": Figure("Energy relative to LRU, over random draws of the scenario", "energy / energy of LRU"),
}
PARTS = {"total": "Total energy (radio and backhaul)", "backhaul": "Backhaul energy alone"}


def mean_series(rows: Iterable[tuple[float, Document]], metric: str) -> list[Series]:
    """A series for each scheme, from rows of statistics, each with its place on the axis."""
    schemes: dict[str, list[tuple[float, ...]]] = {}
    for x, row in rows:
        if row["metric"] == metric:
            ends = [row["mean"] if row[end] is None else row[end] for end in ("ci95_low", "ci95_high")]
            schemes.setdefault(row["scheme"], []).append((x, row["mean"], *ends))
    return [Series(scheme, *zip(*sorted(points), strict=True)) for scheme, points in schemes.items()]


def figure_series(figure: Figure, rows: list[Document], part: str) -> tuple[list[Series], list[Series]]:
    """The simulated curves and the measured points of one panel."""
    simulated, measured = (
        [row for row in rows if row["source"] == source] for source in ("simulated", "measured")
    )
    if (key := figure.key) is not None:
        curves, points = (
            mean_series(((row[key] / figure.unit, row) for row in chosen), f"{part}_j_per_request")
            for chosen in (simulated, measured)
        )
        return curves, points
    metric, curves, points = f"{part}_over_lru", [], []
    for scheme in dict.fromkeys(row["scheme"] for row in rows):
        steps = [row for row in simulated if (row["scheme"], row["metric"]) == (scheme, metric)]
        if steps:
            levels = [level for row in steps for level in (row["cdf"] - 1 / len(steps), row["cdf"])]
            curves.append(Series(scheme, [row["ratio"] for row in steps for _ in range(2)], levels))
        # A measured draw stands level with the simulation of the same seed.
        level_of = {row["seed"]: row["cdf"] for row in steps}
        points += [
            Series(scheme, [row["ratio"]], [level_of.get(row["seed"], 0.5)])
            for row in measured
            if (row["scheme"], row["metric"]) == (scheme, metric)
        ]
    return curves, points
