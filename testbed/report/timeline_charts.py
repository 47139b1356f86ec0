"""Each scheme's hit ratio and cost over the replay, with the events marked."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from testbed.formatting import counted, percent
from testbed.report.axes import linear_axis
from testbed.report.charts import Series, line_chart
from testbed.report.markup import Markup, card, div
from testbed.report.run_tables import events_of
from testbed.results.schema import RunResult

LEAST_REQUESTS = 10  # in a window; with fewer, a curve would be all noise
CHARTS: dict[str, tuple[str, Callable[[float], str]]] = {
    "hit_ratio": ("Hit ratio over the replay", lambda share: percent(share).replace(".0%", "%")),
    "mean_hops": ("Hops a byte over the replay", "{:g}".format),
    "failed": ("Failed requests over the replay", "{:g}".format),
}


def timeline_charts(result: RunResult) -> Markup | None:
    timelines: dict[str, Any] = {
        name: each["timeline"] for name, each in result["schemes"].items() if each["timeline"]
    }
    windows: list[int] = next((timeline["requests"] for timeline in timelines.values()), [])
    if min(windows, default=0) < LEAST_REQUESTS:
        return None
    across = linear_axis("request", 0, sum(windows), "{:,.0f}".format, exact=True)
    marks: dict[float, list[str]] = {}
    for event in events_of(next(iter(result["schemes"].values()))):  # every scheme meets the same ones
        marks.setdefault(event["at"], []).append(f"{event['action']} {event['target']}")
    note = f"Each point is {counted(windows[0], 'request')}, so small wiggles are noise."
    cards = []
    failures = any(scheme["failed"] for scheme in result["schemes"].values())
    note += " A failed request counts as a miss, and has no hops." * failures
    for metric, (title, label) in CHARTS.items():
        if metric == "failed" and not failures:
            continue
        series = [line for name, timeline in timelines.items() if (line := _series(name, timeline, metric)).x]
        up = linear_axis(title, 0, max((max(line.y) for line in series), default=0), label)
        labels = {at: ", ".join(events) for at, events in marks.items()}
        cards.append(card(title, note, line_chart(series, across, up, points=False, marks=labels)))
    return div("pair", cards)


def _series(name: str, timeline: Any, metric: str) -> Series:
    windows = zip(timeline["first_request"], timeline["requests"], timeline[metric], strict=True)
    points = [(first + count / 2, value) for first, count, value in windows if value is not None]
    return Series(name, [x for x, _ in points], [y for _, y in points])
