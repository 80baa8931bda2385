"""Machine code on disk: one file for each kernel and signature, named by all that went into it.

numba's own cache looks at the kernel's file alone, so it runs stale code when a helper or a
constant changes, and it raises on a damaged file. It has no public hook for either, so this module
uses numba's internals: a dispatcher's `_cache`, and how a compiled function is pickled.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, config, serialize, sigutils
from numba.core.runtime import rtsys

from pygrfdens._runtime.fingerprint import describe

_CHECKSUM_BYTES = 32
_LONGEST_WAIT = 60.0
_SWITCHES = ("OPT", "BOUNDSCHECK")
_unannounced = threading.Lock()


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "pygrfdens")
    yield Path(__file__).with_name("__pycache__")
    home = Path("~/Library/Caches" if sys.platform == "darwin" else "~/.cache")
    user = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME") or home
    if os.path.isabs(user := os.path.expanduser(user)):
        yield Path(user, "pygrfdens")


@cache
def folder() -> Path | None:
    """The first place that can be written to, if any."""
    for candidate in _candidates():
        with suppress(OSError):
            candidate.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=candidate).close()
            return candidate
    return None


class KernelCache:
    """What a numba dispatcher asks of its cache. Whatever goes wrong here, it can still compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.supplier: subprocess.Popen[bytes] | None = None  # a process that is compiling it

    @property
    def cache_path(self) -> Path | None:
        return folder()

    def has_files(self) -> bool:
        """Whether the kernel has been compiled for any signature."""
        parent = folder()
        return parent is not None and any(parent.glob(f"{self._stem}-*.kernel"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Loading needs numba's allocator, but not the compiler, which is slow to import.
        rtsys.initialize(context)
        if (compiled := self._load(signature, context)) is not None:
            return compiled
        if _unannounced.acquire(blocking=False) and sys.stderr is not None:
            print("pygrfdens: compiling for this machine, once (up to 30 s).", file=sys.stderr)
        if self.supplier is None:
            return None
        deadline = time.monotonic() + _LONGEST_WAIT
        while self.supplier.poll() is None and not self.has_files() and time.monotonic() < deadline:
            time.sleep(0.05)
        return self._load(signature, context)

    def _load(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            stored = self._path(signature, context).read_bytes()
            checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            # Damaged machine code would crash the process, not raise.
            if hashlib.sha256(payload).digest() == checksum:
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Code that holds an address of this process is of no use to another.
        if compiled.library.has_dynamic_globals:
            return
        with suppress(Exception):
            path = self._path(signature, compiled.target_context)
            payload = serialize.dumps(compiled._reduce())
            draft = path.with_suffix(f".{uuid.uuid4().hex[:12]}")
            try:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def flush(self) -> None:
        """No file is ever stale."""

    @cached_property
    def _stem(self) -> str:
        releases = sys.implementation.cache_tag, *(m.__version__ for m in (numba, llvmlite, np))
        switches = tuple(vars(config)[name] for name in _SWITCHES)
        return f"{self._function.__name__}-{_digest((releases, switches, self._function))}"

    def _path(self, signature: Any, context: Any) -> Path:
        if (parent := folder()) is None:
            raise FileNotFoundError
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        return (
            parent / f"{self._stem}-{_digest((context.codegen().magic_tuple(), arguments))}.kernel"
        )


def of(kernel: Any) -> KernelCache:
    return kernel._cache


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(list(describe(value, set()))).encode()).hexdigest()[:20]
