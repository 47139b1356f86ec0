"""Opens the results that this release, or any earlier one, has stored."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from testbed.errors import InputError
from testbed.results.comparison import DEFAULT_BASELINE, add_savings
from testbed.results.schema import RunResult

DOCUMENTS = ("result.json", "sweep.json", "paper.json")


def find_document(path: Path) -> Path:
    """The JSON document of a results folder. `path` may also be that document."""
    if not path.exists():
        raise InputError("no such folder", path)
    candidates = [path / name for name in DOCUMENTS] if path.is_dir() else [path]
    for file in candidates:
        if file.name in DOCUMENTS and file.is_file():
            return file
    raise InputError(f"not a results folder: it has none of {', '.join(DOCUMENTS)}", path)


@contextmanager
def reading_stored(source: Path | None) -> Iterator[None]:
    """Blame a stored document for the errors that using it causes in the block."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        if source is None or isinstance(error, InputError):
            raise
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"this result is damaged: {cause}", source) from None


def upgraded(document: Mapping[str, Any]) -> RunResult:
    """A result with every key of this release. What an older one neither has nor implies is None."""
    if "without_users" in document["network"] and all(
        "regret" in each for each in document["schemes"].values()
    ):
        return cast(RunResult, document)
    result: Any = copy.deepcopy(dict(document))
    result["workload"].setdefault("rate", None)
    result["network"].setdefault("without_users", [])
    for scheme in result["schemes"].values():
        scheme |= {"schedule": None, "in_hindsight": False, "regret": None}
        scheme |= dict.fromkeys(("predicted_latency", "utilisation", "peak_utilisation"))
        if latency := scheme["latency"]:
            latency |= {"p95": latency["seconds"][latency["quantiles"].index(0.95)], "mean": None}
        scheme["byte_hops"]["moved"] = 0
        scheme["energy"].setdefault("moved_j", 0.0)
        if timeline := scheme.get("timeline"):
            timeline["moved_byte_hops"] = [0] * len(timeline["byte_hops"])
    if "baseline" not in result:
        _upgrade_first_release(result)
    return cast(RunResult, result)


def _upgrade_first_release(result: Any) -> None:
    result["baseline"] = DEFAULT_BASELINE
    for scheme in result["schemes"].values():
        local, peer, origin = map(sum, zip(*scheme["served"], strict=True))
        size, byte_hops = local + peer + origin, scheme["byte_hops"]
        scheme |= dict.fromkeys(("hit_ratio", "local_hit_ratio", "reward", "timeline"))
        scheme["byte_hit_ratio"] = (local + peer) / size if size and not scheme["failed"] else None
        scheme["mean_hops"] = (
            byte_hops["delivered" if result["emulated"] else "predicted"] / size if size else None
        )
        if scheme["latency"]:
            scheme["latency"]["set_by_links"] = None
        if scheme["placement"]:
            scheme["placement"] |= dict.fromkeys(("reward", "reward_bound"))
    add_savings(result)  # the first release also gave one between schemes that served different requests
