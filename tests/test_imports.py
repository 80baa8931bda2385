"""Imports follow the way the data goes, and never point back."""

import ast
from pathlib import Path

import pygrfdens

ROOT = Path(pygrfdens.__file__).parent
# Each part may import those before it.
ORDER = (
    "_runtime",
    "series",
    "forest",
    "data",
    "centre",
    "response",
    "model",
    "tuning",
    "fitting",
    "inference",
    "report",
    "distribution",
    "storage",
    "estimator",
    "datasets",
    "baselines",
    "r",
    "__init__",
)
# These know nothing of one another's subject, though the order would allow it.
APART = {("report", "centre"), ("distribution", "centre"), ("distribution", "forest")}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        names = []
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        for top, part, *_ in (f"{name}.".split(".") for name in names):
            if top == "pygrfdens":
                yield part if part in ORDER else "__init__"


def test_imports_point_one_way():
    edges = {
        (path.relative_to(ROOT).parts[0].removesuffix(".py"), part)
        for path in ROOT.rglob("*.py")
        for part in imported_parts(path)
    }
    assert ("estimator", "storage") in edges
    assert [(a, b) for a, b in edges if ORDER.index(a) < ORDER.index(b)] == []
    assert not edges & APART


def test_the_top_level_holds_the_public_class_alone():
    assert {path.name for path in ROOT.glob("*.py")} == {"__init__.py", "estimator.py"}
