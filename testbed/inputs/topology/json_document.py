"""What the topology formats that are JSON share."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.inputs.files.text import read_text


def read_json(path: Path, notes: list[str]) -> Any:
    text = read_text(path, notes)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, error.lineno) from None
    except (RecursionError, ValueError):
        raise InputError("its JSON is nested too deeply, or holds an endless number", path) from None


def fields_of(entry: Any) -> dict[str, Any]:
    """An object's fields, with their names in small letters. Any other value has none."""
    return {key.strip().lower(): value for key, value in entry.items()} if isinstance(entry, dict) else {}
