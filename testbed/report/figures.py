"""The paper's figures as PNG and PDF."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D

from testbed.output import writing
from testbed.report.charts import Series
from testbed.report.curves import FIGURES, PARTS, figure_series
from testbed.results.files import Document
from testbed.schemes.policies import lru
from testbed.schemes.registry import built_in, look_of

MEASURED: dict[str, Any] = {
    "marker": "D",
    "linestyle": "",
    "markerfacecolor": "none",
    "markeredgewidth": 1.4,
}
INK, SOFT = "#182234", "#5d6a80"
STYLE: Any = {
    "font.size": 9.5,
    "text.color": INK,
    "text.parse_math": False,
    "text.usetex": False,
    "axes.edgecolor": "#b9c2d2",
    "axes.labelcolor": SOFT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e9edf3",
    "xtick.color": SOFT,
    "ytick.color": SOFT,
    "pdf.fonttype": 42,  # publishers refuse the default Type 3 fonts
}


def draw_figure(number: str, rows: list[Document], stem: Path) -> None:
    figure = FIGURES[number]
    with matplotlib.rc_context(STYLE):
        canvas = Canvas(figsize=(9.6, 4.1), layout="constrained")
        canvas.suptitle(f"Figure {number}. {figure.title}", x=0.008, ha="left", fontsize=12.5, weight="bold")
        for axes, (part, title) in zip(canvas.subplots(1, 2, sharey=True), PARTS.items(), strict=True):
            curves, measured = figure_series(figure, rows, part)
            for curve in curves:
                _draw_curve(axes, curve)
            for points in measured:
                axes.plot(
                    points.x,
                    points.y,
                    color=look_of(points.name).colour,
                    zorder=4,
                    markersize=12 if look_of(points.name).wide else 8,
                    **MEASURED,
                )
            axes.set_title(title, loc="left", fontsize=10)
            axes.set_xlabel(figure.axis)
            if figure.key is None:
                axes.axvline(1, color=lru.SCHEME.look.colour, linewidth=1.8, label=lru.SCHEME.label)
        first = canvas.axes[0]
        first.set_ylim(bottom=0)
        first.set_ylabel("share of draws" if figure.key is None else "joules a request")
        handles = first.get_legend_handles_labels()[0]
        if any(row["source"] == "measured" for row in rows):
            handles.append(Line2D([], [], color=INK, label="measured", markersize=8, **MEASURED))
        canvas.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
        for suffix in ("png", "pdf"):
            with writing(stem.with_suffix(f".{suffix}")) as file:
                canvas.savefig(file, format=suffix, dpi=160)


def _draw_curve(axes: Axes, curve: Series) -> None:
    look = look_of(curve.name)
    colour, under = look.colour, look.wide
    style: Any = (0, look.dashes) if look.dashes else "-"
    marker = look.marker if curve.low else ""
    axes.plot(
        curve.x,
        curve.y,
        color=colour,
        linestyle=style,
        linewidth=5 if under else 1.8,
        alpha=0.45 if under else 1,
        marker=marker,
        markersize=9 if under else 4.5,
        markeredgewidth=0 if under else 1.4,
        label=built_in()[curve.name].label or curve.name,
    )
    if curve.low:
        axes.fill_between(curve.x, curve.low, curve.high, color=colour, alpha=0.16, linewidth=0)
