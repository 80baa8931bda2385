"""The messages that the manual quotes are the ones in the source."""

import ast
import re
from pathlib import Path

import pygrfdens


def test_quoted_messages_exist():
    trees = (ast.parse(path.read_text()) for path in Path(pygrfdens.__file__).parent.rglob("*.py"))
    texts = "\n".join(
        node.value
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    root = Path(__file__).parents[1]
    for path in (root / "r_bridge" / "R").glob("*.R"):
        texts += re.sub(r'",\s+"', "", path.read_text())  # R's messages are pasted from pieces
    page = (root / "docs" / "troubleshooting.md").read_text()
    quoted = re.findall(r"^\| `([^`]* [^`]*)`", page, re.MULTILINE)
    assert len(quoted) > 5
    assert [part for text in quoted for part in text.split(" … ") if part not in texts] == []
