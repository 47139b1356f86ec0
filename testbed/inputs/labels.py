"""Finds a label however it was typed."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence

from testbed.errors import InputError, listed, quoted, suggestion


def clean_label(text: str) -> str:
    """One spelling for text that looks the same: composed accents, single spaces, no control characters."""
    text = " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").split())
    if text.isprintable():
        return text
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)


def folded_label(text: str) -> str:
    """The same for labels that differ only in letter case or width."""
    return unicodedata.normalize("NFKC", clean_label(text)).casefold()


class Labels:
    """Numbers labels. Letter case and spacing are forgiven where only one label can be meant."""

    def __init__(self, labels: Sequence[str], what: str) -> None:
        self.labels, self._what = labels, what
        self._exact = {label: number for number, label in enumerate(labels)}
        self._folded: dict[str, int | None] = {}
        for label, number in self._exact.items():
            folded = folded_label(label)
            self._folded[folded] = None if folded in self._folded else number

    def find(self, text: str) -> int | None:
        if text in self._exact:
            return self._exact[text]
        label = clean_label(text)
        return self._exact.get(label, self._folded.get(folded_label(label)))

    def number(self, text: str) -> int:
        number = self.find(text)
        if number is None:
            hint = suggestion(text[:200], self.labels) or f"; the {self._what}s are {listed(self.labels)}"
            raise InputError(f"unknown {self._what} {quoted(text)}{hint}")
        return number

    def label(self, text: str) -> str:
        return self.labels[self.number(text)]
