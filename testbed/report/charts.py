"""Bars in HTML and line charts in SVG."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from testbed.formatting import shortened
from testbed.report.axes import LETTER_WIDTH, Axis
from testbed.report.markup import Markup, div, tag
from testbed.schemes.registry import look_of

OTHER_COLOURS = ("#7aa82c", "#5b4bb7", "#c779c9", "#2a7f86", "#c9a00e", "#8c5a3c", "#f08fa0", "#7fb8e6")

WIDTH, HEIGHT = 580, 330
LEFT, RIGHT, TOP, BOTTOM = 62, 24, 10, 44
LANE_HEIGHT = 26


@dataclass(frozen=True)
class Segment:
    value: float
    colour: str
    title: str
    text: str = ""


@dataclass(frozen=True)
class Series:
    name: str
    x: Sequence[float]
    y: Sequence[float]
    low: Sequence[float] = ()
    high: Sequence[float] = ()


@dataclass(frozen=True)
class Lane:
    """When something happened to the series of this name, and how much. The lists are parallel."""

    name: str
    title: str
    spans: Sequence[tuple[float, float]]
    values: Sequence[float]  # all above 0
    notes: Sequence[str]


def scheme_colours(names: Iterable[str]) -> dict[str, str]:
    names = list(names)
    others = [name for name in names if look_of(name).colour is None]
    return {
        name: look_of(name).colour or OTHER_COLOURS[others.index(name) % len(OTHER_COLOURS)] for name in names
    }


def legend(colours: dict[str, str]) -> Markup:
    return div(
        "legend", [tag("span", tag("i", style=f"background:{hue}"), name) for name, hue in colours.items()]
    )


def bar(segments: Sequence[Segment], full: float) -> Markup:
    parts = [
        tag("i", part.text, title=part.title, style=f"width:{part.value / full:.3%};background:{part.colour}")
        for part in segments
        if full > 0 and part.value > 0
    ]
    return div("bar", parts)


def bar_rows(rows: Iterable[tuple[str, Markup, str, str]]) -> Markup:
    """Each row is a name, its bar, its value and a remark."""
    cells = [
        [
            tag("span", name, class_="name", title=name),
            drawn,
            tag("span", value, class_="value"),
            tag("span", aside, class_="aside"),
        ]
        for name, drawn, value, aside in rows
    ]
    return div("bars", cells)


def line_chart(
    series: Sequence[Series],
    across: Axis,
    up: Axis,
    points: bool = True,
    measured: Sequence[Series] = (),
    marks: Mapping[float, str] | None = None,
    joined: bool = True,
    lanes: Sequence[Lane] = (),
    colours: dict[str, str] | None = None,
) -> list[Markup]:
    """A legend and a chart. With `points`, each value is marked, with a whisker for its interval.

    `marks` are labelled upright lines. Values along an axis of names are not `joined`. `lanes` go below
    the chart, on its axis, each as a row of blocks that are stronger where its value is larger.
    """

    def place(x: float, y: float) -> tuple[float, float]:
        return LEFT + across.share(x) * (WIDTH - LEFT - RIGHT), TOP + (1 - up.share(y)) * (
            HEIGHT - TOP - BOTTOM
        )

    def path(xs: Iterable[float], ys: Iterable[float]) -> str:
        return " ".join("{:.1f},{:.1f}".format(*place(x, y)) for x, y in zip(xs, ys, strict=True))

    parts = []
    for tick, label in up.ticks.items():
        y = place(across.low, tick)[1]
        parts.append(tag("line", x1=LEFT, x2=WIDTH - RIGHT, y1=y, y2=y, class_="grid"))
        parts.append(tag("text", label, x=LEFT - 8, y=y + 4, text_anchor="end"))
    room = max(80 // len(across.ticks), 9)
    labels = replace(across, ticks={tick: shortened(label, room) for tick, label in across.ticks.items()})
    for tick, label in labels.spaced_ticks(WIDTH - LEFT - RIGHT).items():
        x, half = place(tick, up.low)[0], len(label) * LETTER_WIDTH / 2
        text = [label, tag("title", across.ticks[tick])]
        parts.append(tag("line", x1=x, x2=x, y1=HEIGHT - BOTTOM, y2=HEIGHT - BOTTOM + 5, class_="tick"))
        x = min(max(x, half), WIDTH - half)
        parts.append(tag("text", text, x=x, y=HEIGHT - BOTTOM + 18, text_anchor="middle", class_="across"))
    parts.append(tag("text", across.title, x=(LEFT + WIDTH - RIGHT) / 2, y=HEIGHT - 5, text_anchor="middle"))
    colours = colours or scheme_colours(line.name for line in (*series, *measured))
    for line in series:
        colour, dashes = colours[line.name], " ".join(str(2 * step) for step in look_of(line.name).dashes)
        outline = {"points": path(line.x, line.y), "stroke": colour, "stroke_dasharray": dashes or None}
        under = look_of(line.name).wide and any(look_of(name).dashes for name in colours)
        if joined:
            parts.append(
                tag("polyline", tag("title", line.name), class_="series" + " under" * under, **outline)
            )
        for x, low, high in zip(line.x, line.low, line.high, strict=False):
            parts.append(
                tag("polyline", points=path((x, x), (low, high)), stroke=colour, stroke_width=5, opacity=0.35)
            )
        for x, y in zip(line.x, line.y, strict=True) if points else ():
            centre = place(x, y)
            parts.append(
                tag(
                    "circle",
                    tag("title", f"{line.name}: {y:.4g}"),
                    cx=centre[0],
                    cy=centre[1],
                    r=3,
                    fill=colour,
                )
            )
    for line in measured:
        for x, y in map(place, line.x, line.y):
            ring = f"fill:none;stroke:{colours[line.name]};stroke-width:1.6"
            parts.append(tag("circle", tag("title", f"{line.name}, measured"), cx=x, cy=y, r=6, style=ring))
    free_from = 0.0
    for at, label in sorted((marks or {}).items()):
        x = place(at, up.low)[0]
        parts.append(tag("line", tag("title", label), x1=x, x2=x, y1=TOP, y2=HEIGHT - BOTTOM, class_="event"))
        if x >= free_from:  # otherwise the tooltip must do
            turn, free_from = f"translate({x + 12:.1f} {HEIGHT - BOTTOM - 6}) rotate(-90)", x + 14
            parts.append(tag("text", shortened(label, 32), transform=turn, class_="event"))
    largest = max((value for lane in lanes for value in lane.values), default=0)
    for number, lane in enumerate(lanes):
        y = HEIGHT + 4 + number * LANE_HEIGHT
        parts.append(tag("text", shortened(lane.title, 70), x=LEFT, y=y + 9))
        parts.append(tag("line", x1=LEFT, x2=WIDTH - RIGHT, y1=y + 17, y2=y + 17, class_="grid"))
        for (start, stop), value, note in zip(lane.spans, lane.values, lane.notes, strict=True):
            left, right = place(start, up.low)[0], place(stop, up.low)[0]
            paint = {"fill": colours.get(lane.name), "opacity": 0.25 + 0.75 * (value / largest) ** 0.5}
            parts.append(
                tag("rect", tag("title", note), x=left, y=y + 13, width=right - left - 1, height=8, **paint)
            )
    height = HEIGHT + (4 + len(lanes) * LANE_HEIGHT if lanes else 0)
    return [legend(colours), drawing(WIDTH, height, f"{up.title} against {across.title}", parts)]


def drawing(width: float, height: float, description: str, parts: object) -> Markup:
    return tag("svg", parts, viewBox=f"0 0 {width:.0f} {height:.0f}", role="img", aria_label=description)
