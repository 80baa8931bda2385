"""A title and a short table, as text for a console and as HTML for a notebook."""

from __future__ import annotations

from html import escape
from typing import Any

import polars as pl

# With its title, a table of so many lines fits on any screen.
_MOST_LINES = 12
_MOST_CHARACTERS = 24


def short(value: Any) -> str:
    """A cell in a few characters. Text that spells a long decimal counts as a number."""
    if (
        isinstance(value, str)
        and "." in value
        and value.lstrip("-").replace(".", "", 1).isdecimal()
    ):
        value = float(value)
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
    text = "missing" if value is None else str(value)
    return text if len(text) <= _MOST_CHARACTERS else f"{text[: _MOST_CHARACTERS - 1]}…"


def as_text(title: str, table: pl.DataFrame) -> str:
    lines = [table.columns, *_cells(table[:_MOST_LINES])]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    rows = [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in lines
    ]
    return "\n".join([title, *rows, *_omitted(len(table) - _MOST_LINES)])


def as_html(
    title: str, table: pl.DataFrame, n_lines: int | None = None, most: int = _MOST_LINES
) -> str:
    """`n_lines` counts the whole, if `table` is only its start."""

    def line(tag: str, cells: list[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    heading = "<br>".join(map(escape, title.splitlines()))
    body = "".join(line("td", cells) for cells in _cells(table[:most]))
    note = "".join(
        f"<p>{text}</p>" for text in _omitted((n_lines or len(table)) - len(table[:most]))
    )
    lines = f"<thead>{line('th', table.columns)}</thead><tbody>{body}</tbody>"
    return f"<div><p>{heading}</p><table>{lines}</table>{note}</div>"


def _cells(table: pl.DataFrame) -> list[list[str]]:
    rows = table.iter_rows()
    return [[cell if isinstance(cell, str) else short(cell) for cell in row] for row in rows]


def _omitted(count: int) -> list[str]:
    return [f"… and {count:,} more"] if count > 0 else []
