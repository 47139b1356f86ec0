"""Builds HTML and SVG. Every string is escaped unless this module made it."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from importlib import resources

from testbed.formatting import printable

# The page runs no script and loads nothing, whatever a label holds.
POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
VOID = frozenset({"meta", "input", "link"})


class Markup(str):
    """Text that is already HTML."""


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """Children may be lists, or None for nothing. In an attribute, `class_` is class and `a_b` is a-b."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_attribute(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>" + ("" if name in VOID else f"{_inner(children)}</{name}>"))


def div(style_class: str, *children: object) -> Markup:
    return tag("div", *children, class_=style_class)


def card(title: str, note: str | None, *children: object) -> Markup:
    return tag("section", tag("h2", title), note and tag("p", note, class_="note"), *children, class_="card")


def table(header: Sequence[str], rows: Iterable[Sequence[object]], style_class: str | None = None) -> Markup:
    head = tag("thead", tag("tr", [tag("th", heading.replace("\n", " ")) for heading in header]))
    body = tag("tbody", [tag("tr", [tag("td", cell) for cell in row]) for row in rows])
    return div("scroll", tag("table", head, body, class_=style_class))


def listing(title: str, text: str) -> Markup:
    lines = [[line, Markup("\n")] for line in text.splitlines()]
    return tag("details", tag("summary", title), tag("pre", lines), class_="card")


def banner(word: str, sentence: str, problems: Sequence[str] = (), warnings: Sequence[str] = ()) -> Markup:
    lines = [tag("li", line, class_="problem") for line in problems]
    lines += [tag("li", f"Warning: {line}") for line in warnings]
    heading = tag("p", tag("strong", word.capitalize()), " ", sentence)
    return div(f"verdict {word}", heading, tag("ul", lines) if lines else None)


def tabs(group: str, panels: dict[str, object], chosen: str | None = None) -> Markup:
    """Radio buttons and the style sheet do the switching."""
    parts = []
    for number, (name, panel) in enumerate(panels.items()):
        key = f"{group}-{number}"
        checked = name == chosen if chosen else number == 0
        button = tag("input", type="radio", name=group, id=key, checked="" if checked else None)
        parts.append([button, tag("label", name, for_=key), div("panel", panel)])
    return div("tabs", parts)


def page(title: str, subtitle: str, *children: object) -> str:
    style = resources.files("testbed.report").joinpath("style.css").read_text(encoding="utf-8")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", f"cellcache: {title}"),
        tag("style", Markup(style)),
    )
    header = tag("header", tag("h1", tag("b", "cellcache"), " ", title), tag("p", subtitle))
    return f"<!doctype html>\n{tag('html', head, tag('body', tag('main', header, *children)), lang='en')}\n"


def _inner(child: object) -> str:
    if isinstance(child, Markup):
        return child
    if isinstance(child, list | tuple):
        return "".join(map(_inner, child))
    return "" if child is None else _text(child)


def _attribute(value: object) -> str:
    """A whole page in an attribute keeps its line ends."""
    return html.escape(value) if isinstance(value, Markup) else _text(value)


def _text(value: object) -> str:
    return str(round(value, 2)) if isinstance(value, float) else html.escape(printable(str(value)))
