"""Each scheme's hit ratio and cost over the replay, with the moves and events marked."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

from testbed.formatting import counted, percent, quantity, shortened
from testbed.report.axes import linear_axis
from testbed.report.charts import Lane, Series, line_chart, scheme_colours
from testbed.report.markup import Markup, card, div
from testbed.report.run_tables import events_of
from testbed.results.schema import RunResult

LEAST_REQUESTS = 10  # in a window; with fewer, a curve would be all noise
MOST_CURVES = 5  # that one chart keeps apart
CHARTS: dict[str, tuple[str, Callable[[float], str]]] = {
    "hit_ratio": ("Hit ratio over the replay", lambda share: percent(share).replace(".0%", "%")),
    "mean_hops": ("Hops a byte over the replay", "{:g}".format),
    "failed": ("Failed requests over the replay", "{:g}".format),
}


def timeline_charts(result: RunResult, only: str | None = None) -> Markup | None:
    """Of all schemes or, in a scheme's own tab, of `only` that one beside the baseline and hindsight."""
    schemes = result["schemes"]
    colours = scheme_colours(schemes)
    timelines: dict[str, Any] = {
        name: each["timeline"]
        for name, each in schemes.items()
        if each["timeline"] and (only in (None, name) or name == result["baseline"] or each["in_hindsight"])
    }
    windows: list[int] = next((timeline["requests"] for timeline in timelines.values()), [])
    if min(windows, default=0) < LEAST_REQUESTS:
        return None
    across = linear_axis("request", 0, sum(windows), "{:,.0f}".format, exact=True)
    marks: dict[float, list[str]] = {}
    for event in events_of(next(iter(schemes.values()))):  # every scheme meets the same ones
        marks.setdefault(event["at"], []).append(f"{event['action']} {event['target']}")
    labels = {at: ", ".join(events) for at, events in marks.items()}
    lanes = [lane for name, timeline in timelines.items() if (lane := _moves(name, timeline)).values]
    note = f"Each point is {counted(windows[0], 'request')}, so small wiggles are noise."
    failures = any(scheme["failed"] for scheme in schemes.values())
    note += " A failed request counts as a miss, and has no hops." * failures
    note += " Blocks mark moves, and the stronger cost more." * bool(lanes)
    note += " Each scheme's tab shows it apart." * (only is None and len(timelines) > MOST_CURVES)
    cards = []
    for metric, (title, label) in CHARTS.items():
        if metric == "failed" and not failures:
            continue
        series = [line for name, timeline in timelines.items() if (line := _series(name, timeline, metric)).x]
        up = linear_axis(title, 0, max((max(line.y) for line in series), default=0), label)
        shown = {name: colours[name] for name in timelines}
        chart = line_chart(series, across, up, points=False, marks=labels, lanes=lanes, colours=shown)
        spread = " A move's hops are spread over the requests until the next." * (
            metric == "mean_hops" and bool(lanes)
        )
        cards.append(card(title, note + spread, chart))
    return div("pair", cards)


def _series(name: str, timeline: Any, metric: str) -> Series:
    values = _with_moves_spread(timeline) if metric == "mean_hops" else timeline[metric]
    windows = zip(timeline["first_request"], timeline["requests"], values, strict=True)
    points = [(first + count / 2, value) for first, count, value in windows if value is not None]
    return Series(name, [x for x, _ in points], [y for _, y in points])


def _with_moves_spread(timeline: Any) -> list[float | None]:
    """Hops a byte. A spike at each move would hide the curves, and the area under each stays the same."""
    hops, totals, moved = (list(timeline[key]) for key in ("mean_hops", "byte_hops", "moved_byte_hops"))
    starts = [window for window, cost in enumerate(moved) if cost and hops[window]]
    for start, stop in pairwise([*starts, len(hops)]):
        own = hops[start] * moved[start] / totals[start]
        hops[start] -= own
        for window in range(start, stop):
            if hops[window] is not None:
                hops[window] += own / (stop - start)
    return hops


def _moves(name: str, timeline: Any) -> Lane:
    """A block for each window with moves, so thousands of periods are no more to draw than fifty."""
    columns = zip(timeline["first_request"], timeline["requests"], timeline["moved_byte_hops"], strict=True)
    moves = [(first, first + count, cost) for first, count, cost in columns if cost]
    share = sum(timeline["moved_byte_hops"]) / (sum(timeline["byte_hops"]) or 1)
    return Lane(
        name,
        f"{shortened(name, 32)}: moves are {percent(share)} of its byte-hops",
        [(first, stop) for first, stop, _ in moves],
        [cost for _, _, cost in moves],
        [
            f"requests {first:,} to {stop - 1:,}: {quantity(cost)} byte-hops moved"
            for first, stop, cost in moves
        ],
    )
