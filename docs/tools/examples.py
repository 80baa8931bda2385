"""Runs the Python examples of the manual's pages, and writes their output back into them.

    python docs/tools/examples.py docs/predict.md ...

A page's blocks share one namespace. A `text` block after one holds what it prints, and a picture
after that what it draws. A block that follows the comment `<!-- not run -->` is left alone.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

from matplotlib import pyplot as plt

EXAMPLE = re.compile(
    r"(?<!<!-- not run -->\n)```python\n(?P<code>(?:(?!```).*\n)*)```\n"
    r"(?:\n```text\n(?P<output>(?:(?!```).*\n)*)```\n)?"
    r"(?:\n!\[[^]]*\]\((?P<picture>[^)]+)\)\n)?"
)


def run(page: Path, pictures: Path) -> tuple[str, dict[str, Any]]:
    """The page with today's output, and the names that it defines. Saves under `pictures`."""
    names: dict[str, Any] = {}

    def with_output(example: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example["code"], page.name, "exec"), names)
        if example["picture"]:
            if not plt.get_fignums():
                raise ValueError(f"{page.name} shows {example['picture']}, but draws nothing.")
            path = pictures / example["picture"]
            path.parent.mkdir(parents=True, exist_ok=True)
            plt.savefig(path, dpi=100, bbox_inches="tight")
        plt.close("all")
        if example["output"] is None:
            return example[0]
        start, end = example.span("output")
        text = example.string
        return text[example.start() : start] + printed.getvalue() + text[end : example.end()]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return EXAMPLE.sub(with_output, page.read_text()), names


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for name in sys.argv[1:]:
        page = Path(name).resolve()
        page.write_text(run(page, page.parent)[0])
