"""The result cache and the Markdown tables of the accuracy and speed benchmarks."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

CACHE = Path(__file__).parent / ".cache"


def read_result(key: str) -> Any:
    """The result stored under this key, or None."""
    path = CACHE / f"{key}.json"
    return json.loads(path.read_text()) if path.exists() else None


def write_result(key: str, result: Any) -> None:
    path = CACHE / f"{key}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    # An interrupted run must not leave half a file.
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps(result, indent=1))
    partial.replace(path)


def cell(value: float | None, spec: str) -> str:
    return "–" if value is None else format(value, spec)


def markdown(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] + ["---:"] * (len(header) - 1), *rows]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
