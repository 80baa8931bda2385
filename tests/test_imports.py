"""Imports follow the way the data goes, and never point back or form a circle."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pygrfdens

ROOT = Path(pygrfdens.__file__).parent
# Each part may import those before it.
ORDER = (
    "_runtime",
    "series",
    "forest",
    "data",
    "learners",
    "responses",
    "laws",
    "models",
    "recipe",
    "inference",
    "predictions",
    "storage",
    "estimator",
    "datasets",
    "baselines",
    "r",
    "__init__",
)
# These know nothing of one another's subject, though the order would allow it.
APART = {
    ("laws", "forest"),
    ("laws", "data"),
    ("predictions", "learners"),
    ("predictions", "forest"),
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def imported(path):
    """Also within functions, and for annotations alone."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "pygrfdens":
            package = node.module.partition(".")[2]
            for alias in node.names:
                module = f"{package}.{alias.name}".lstrip(".")
                yield module if module in MODULES else package or "__init__"


GRAPH = {name: set(imported(path)) for name, path in MODULES.items()}


def test_imports_point_one_way():
    edges = {(a.split(".")[0], b.split(".")[0]) for a, others in GRAPH.items() for b in others}
    assert ("estimator", "storage") in edges
    assert [(a, b) for a, b in edges if ORDER.index(a) < ORDER.index(b)] == []
    assert not edges & APART


def test_no_modules_form_a_circle():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(MODULES)
