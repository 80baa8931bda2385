"""Digests of what a kernel's machine code depends on: its source, and the processor."""

from __future__ import annotations

import hashlib
import os
import re
import sys
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite import binding

_IMPORTED = re.compile(r"^(?:from|import) ([\w.]+)", re.MULTILINE)
_SWITCHES = ("NUMBA_OPT", "NUMBA_BOUNDSCHECK")
_TARGETS = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX")
# By the identity of a module's spec, which a reload renews. Holding the spec keeps it unique.
_sources: dict[int, tuple[Any, str]] = {}


def fingerprint(name: str) -> str:
    """Of a module, and of those of its package that it imports, directly or not."""
    names, package = [name], name.partition(".")[0] + "."
    for module in names:
        imported = _imports(sys.modules[module]).difference(names)
        names += sorted(other for other in imported if other.startswith(package))
    sources = [_source(sys.modules[module]) for module in names]
    setting = [numba.__version__, np.__version__, *map(os.environ.get, _SWITCHES)]
    return hashlib.sha256("".join([repr(setting), *sources]).encode()).hexdigest()[:16]


@cache
def processor() -> str:
    """Of the kind of processor that numba compiles for."""
    traits = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM cannot list the features on every platform
        traits.append(binding.get_host_cpu_features().flatten())
    return hashlib.sha256(repr([*traits, *map(os.environ.get, _TARGETS)]).encode()).hexdigest()[:8]


def _imports(module: ModuleType) -> set[str]:
    # A package's attributes depend on what else was imported, so only its source counts.
    members = () if hasattr(module, "__path__") else vars(module).values()
    modules = {member.__name__ for member in members if isinstance(member, ModuleType)}
    return modules.union(_named_in(_source(module)))


@cache
def _named_in(source: str) -> list[str]:
    return _IMPORTED.findall(source)


def _source(module: Any) -> str:
    """As first read. A frozen program has none, and numba then keys its cache on the program."""
    spec = module.__spec__
    if id(spec) not in _sources:
        _sources[id(spec)] = spec, spec.loader.get_source(spec.name) or ""
    return _sources[id(spec)][1]
