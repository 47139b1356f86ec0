"""The reports of a sweep and of the paper's figures."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from testbed.formatting import percent, quantity
from testbed.report import findings, study_findings
from testbed.report.axes import Axis, axis_of_values, linear_axis
from testbed.report.charts import Series, line_chart
from testbed.report.curves import FIGURES, PARTS, figure_series, mean_series
from testbed.report.markup import Markup, banner, card, div, listing, page, table, tabs, tag
from testbed.report.run_page import run_sections
from testbed.results.files import Document
from testbed.results.stored import upgraded


def _joules(value: float) -> str:
    return quantity(value, "J")


def _share(value: float) -> str:
    return percent(value).replace(".0%", "%")


INTERVALS = "Means over the seeds, with 95% confidence intervals."
LATENCY_NOTE = "A point is left out where this machine, and not the emulated links, set it."


def sweep_page(sweep: Document) -> str:
    groups: dict[str, list[Document]] = {}
    for cell in sweep["cells"]:
        others = ", ".join(f"{key}={cell['texts'][key]}" for key in sweep["keys"][1:])
        groups.setdefault(others, []).append(cell)
    panels: dict[str, object] = {name: _sweep_charts(sweep, cells) for name, cells in groups.items()}
    sections: list[object] = [tabs("group", panels) if len(sweep["keys"]) > 1 else panels[""]]
    sections.append(
        card("All figures", f"{INTERVALS} sweep.csv has more.", table(*study_findings.sweep_table(sweep)))
    )
    if example := sweep["example"]:
        result = upgraded(example["result"])
        note = (
            f"{findings.setting(result)}. "
            "To see another, run cellcache report on its folder, which points.csv names."
        )
        heading = [
            tag("h2", f"One point in full: {example['label']}", class_="part"),
            tag("p", note, class_="note"),
        ]
        sections += [tag("div", heading), run_sections(result)]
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


def _sweep_charts(sweep: Document, cells: Sequence[Document]) -> Markup:
    key = sweep["keys"][0] if sweep["keys"] else ""
    places = [cell["values"].get(key, "") for cell in cells]
    texts = [cell["texts"].get(key, "") for cell in cells]
    numeric = not any(isinstance(place, str) for place in places)
    if numeric:
        across = axis_of_values(key, dict(zip(places, texts, strict=True)))
    else:
        places = list(range(len(cells)))
        across = Axis(key, dict(zip(places, texts, strict=True)), -0.5, len(cells) - 0.5)
    rows = [
        (place, row)
        for place, cell in zip(places, cells, strict=True)
        for row in study_findings.shown_rows(cell)
    ]
    cards = []
    for metric, column in study_findings.sweep_columns(sweep).items():
        if column.title and (series := mean_series(rows, metric)):
            series = [_within(line, *_possible(metric)) for line in series]
            up = _value_axis(column.title, series, _share if column.written is percent else column.written)
            chart = line_chart(series if numeric else _side_by_side(series), across, up, joined=numeric)
            note = f"{INTERVALS} {LATENCY_NOTE}" if metric.startswith("latency") else INTERVALS
            cards.append(card(column.title, note, chart))
    return div("pair", cards)


def _possible(metric: str) -> tuple[float, float]:
    """The range of a metric. The interval of a few seeds may reach beyond it."""
    is_share = metric.endswith(("_ratio", "_share", "_saving"))
    return -math.inf if metric.endswith(("_saving", "regret")) else 0, 1 if is_share else math.inf


def _within(line: Series, least: float, most: float) -> Series:
    return replace(
        line, low=[max(end, least) for end in line.low], high=[min(end, most) for end in line.high]
    )


def _side_by_side(series: Sequence[Series]) -> list[Series]:
    """Along an axis of names, the schemes stand next to each other so that none hides another."""
    step = 0.4 / len(series)
    return [
        replace(line, x=[x + step * (number - (len(series) - 1) / 2) for x in line.x])
        for number, line in enumerate(series)
    ]


def _value_axis(title: str, series: Sequence[Series], label: Callable[[float], str]) -> Axis:
    values = [0, *(value for line in series for value in (*line.y, *line.low, *line.high))]
    return linear_axis(title, min(values), max(values), label)
