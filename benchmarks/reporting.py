"""What every benchmark shares: its command line, the cache of results, and Markdown tables."""

import argparse
import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

CACHE = Path(__file__).parent / ".cache"


def command_line(description: str | None) -> argparse.ArgumentParser:
    """A parser that has `--fresh`, since the cache does not notice changes to the code."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--fresh", action="store_true", help="redo the selected results")
    return parser


def cached(key: str, compute: Callable[[], Any], fresh: bool = False) -> Any:
    """The result under this key, computed first if need be. Arrays come back as lists."""
    if fresh or read_result(key) is None:
        write_result(key, compute())
    return read_result(key)


def read_result(key: str) -> Any:
    """The result stored under this key, or None."""
    path = CACHE / f"{key}.json"
    return json.loads(path.read_text()) if path.exists() else None


def write_result(key: str, result: Any) -> None:
    path = CACHE / f"{key}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    # An interrupted run must not leave half a file.
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps(result, default=lambda array: array.tolist()))
    partial.replace(path)


def cell(value: float | None, spec: str) -> str:
    return "–" if value is None else format(value, spec)


def markdown(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], note: str = ""
) -> str:
    lines = [header, ["---"] + ["---:"] * (len(header) - 1), *rows]
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    return "\n\n".join(filter(None, [f"### {title}", note, table]))
