"""Draws the user's names and levels as they are, though Matplotlib would read them as markup."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

_TEX_MARKUP = set("$\\_%&#^{}~<>|")


def verbatim(*texts: Text) -> None:
    # Only where needed, since these settings would also hold for a label that the user sets later.
    for text in texts:
        if "$" in text.get_text():
            text.set_parse_math(False)
        if _TEX_MARKUP & set(text.get_text()):
            text.set_usetex(False)


def label_axes(ax: Axes, across: str, up: str) -> None:
    verbatim(ax.set_xlabel(across), ax.set_ylabel(up))


def legend_label(label: str) -> str:
    """An artist's label that Matplotlib will not hide for being empty or starting with "_"."""
    return f" {label}" if label[:1] in ("", "_") else label


def legend(ax: Axes, labels: Sequence[str], **style: Any) -> None:
    """A legend of all the artists, of which ours were labelled by `legend_label`."""
    earlier = ax.get_legend()
    kept = [t.get_text() for t in (earlier.texts if earlier else []) if not t.get_parse_math()]
    ours = {legend_label(label): label for label in [*kept, *labels]}
    for text in ax.legend(frameon=False, **style).texts:
        if text.get_text() in ours:
            text.set(text=ours[text.get_text()], parse_math=False)
            verbatim(text)


def band_caption(level: float, uniform: bool) -> str:
    return f"{100 * level:g}% {'uniform' if uniform else 'pointwise'} bands"
