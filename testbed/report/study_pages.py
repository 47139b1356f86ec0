"""The reports of a sweep and of the paper's figures."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

from testbed.formatting import percent, quantity
from testbed.report import findings, study_findings
from testbed.report.charts import Axis, Series, line_chart, linear_axis
from testbed.report.curves import FIGURES, PARTS, figure_series, mean_series
from testbed.report.markup import Markup, banner, card, div, listing, page, table, tabs, tag
from testbed.report.run_page import run_sections
from testbed.results.files import Document


def _joules(value: float) -> str:
    return quantity(value, "J")


def _share(value: float) -> str:
    return percent(value).replace(".0%", "%")


CHARTS: dict[str, tuple[str, Callable[[float], str]]] = {
    "energy_j": ("Total energy", _joules),
    "backhaul_energy_j": ("Backhaul energy", _joules),
    "total_saving": ("Total energy saved against lru", _share),
    "origin_share": ("Bytes from the origin", _share),
    "latency_p50_seconds": ("Median latency", lambda value: quantity(value, "s")),
    "latency_p99_seconds": ("Latency, 99th percentile", lambda value: quantity(value, "s")),
}
CLOSEST_TICKS = 0.06  # of the axis; values nearer than this are spaced evenly instead
INTERVALS = "Means over the seeds, with 95% confidence intervals."


def sweep_page(sweep: Document) -> str:
    groups: dict[str, list[Document]] = {}
    for cell in sweep["cells"]:
        others = ", ".join(f"{key}={cell['texts'][key]}" for key in sweep["keys"][1:])
        groups.setdefault(others, []).append(cell)
    panels: dict[str, object] = {name: _sweep_charts(sweep["keys"], cells) for name, cells in groups.items()}
    sections: list[object] = [tabs("group", panels) if len(sweep["keys"]) > 1 else panels[""]]
    sections.append(
        card("All figures", f"{INTERVALS} sweep.csv has more.", table(*study_findings.sweep_table(sweep)))
    )
    if example := sweep["example"]:
        note = (
            f"{findings.setting(example['result'])}. "
            "To see another, run cellcache report on its folder, which points.csv names."
        )
        heading = [
            tag("h2", f"One point in full: {example['label']}", class_="part"),
            tag("p", note, class_="note"),
        ]
        sections += [tag("div", heading), run_sections(example["result"])]
    title = "Emulated sweep" if sweep["emulated"] else "Simulated sweep"
    return page(title, study_findings.sweep_setting(sweep), _banner(sweep), sections)


def paper_page(paper: Document) -> str:
    sections: list[object] = []
    for number, rows in paper["figures"].items():
        figure, cards = FIGURES[number], []
        for part, title in PARTS.items():
            curves, measured = figure_series(figure, rows, part)
            if not curves:
                continue
            reach = [0 if figure.key else 1, *(x for line in (*curves, *measured) for x in line.x)]
            across = linear_axis(figure.axis, min(reach), max(reach), "{:g}".format)
            up = _value_axis(title, [*curves, *measured], _joules if figure.key else _share)
            note = (
                f"For each request. {INTERVALS}"
                if figure.key
                else "The share of draws at or below each ratio."
            )
            chart = line_chart(curves, across, up, points=figure.key is not None, measured=measured)
            cards.append(card(title, note + " Rings were measured in the lab." * bool(measured), chart))
        sections += [tag("h2", f"Figure {number}. {figure.title}", class_="part"), div("pair", cards)]
    savings = card("Energy saved against LRU", "Simulated means.", table(*study_findings.paper_table(paper)))
    subtitle = "Khreishah and Chakareski, Collaborative Caching for Multicell-Coordinated Systems"
    return page(
        "The paper's figures",
        subtitle,
        _banner(paper),
        sections,
        savings,
        listing("Scenario", paper["scenario"]),
    )


def _banner(study: Document) -> Markup:
    return banner(*study_findings.verdict(study), study["problems"], study["warnings"])


def _sweep_charts(keys: Sequence[str], cells: Sequence[Document]) -> Markup:
    key = keys[0] if keys else ""
    places = [cell["values"].get(key, "") for cell in cells]
    if not _spread_out(places):
        numeric = not any(isinstance(place, str) for place in places)
        places = [sorted(places).index(place) for place in places] if numeric else list(range(len(cells)))
    margin = (max(places) - min(places)) * 0.04
    ticks = {place: cell["texts"].get(key, "") for place, cell in zip(places, cells, strict=True)}
    across = Axis(key, ticks, min(places) - margin, max(places) + margin)
    rows = [(place, row) for place, cell in zip(places, cells, strict=True) for row in cell["rows"]]
    cards = [
        card(title, INTERVALS, line_chart(series, across, _value_axis(title, series, label)))
        for metric, (title, label) in CHARTS.items()
        if (series := mean_series(rows, metric))
    ]
    return div("pair", cards)


def _spread_out(values: Sequence[float | str]) -> bool:
    numbers = sorted(value for value in values if not isinstance(value, str))
    return len(numbers) == len(values) and all(
        after - before >= CLOSEST_TICKS * (numbers[-1] - numbers[0])
        for before, after in itertools.pairwise(numbers)
    )


def _value_axis(title: str, series: Sequence[Series], label: Callable[[float], str]) -> Axis:
    values = [0, *(value for line in series for value in (*line.y, *line.low, *line.high))]
    return linear_axis(title, min(values), max(values), label)
