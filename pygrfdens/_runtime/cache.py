"""numba's cache on disk, guarded against stale code and damaged files.

numba watches only the kernel's own file, so the kernel's name carries a fingerprint of the rest.
It also runs whatever machine code it reads, so a checksum of the files is kept beside them.
And it writes without a lock, so two kinds of processor that share a home folder could each get the
other's code. Locks are unreliable on such network folders, so each kind has separate files instead.
"""

from __future__ import annotations

import gc
import hashlib
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba

from pygrfdens._runtime.fingerprint import fingerprint, processor

# Seconds to wait for another process that compiles, in case it hangs.
_PATIENCE = 120.0
_unannounced = threading.Lock()


class CachedKernel:
    """Calls a compiled function. Whatever is wrong with the cache, it compiles and goes on."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        # Taken on import, since an upgrade may replace the source before the first call.
        name = f"{function.__name__}.{processor()}"
        function.__qualname__ = f"{name}.{fingerprint(function.__module__)}"
        self._stem = f"{function.__module__.rpartition('.')[2]}.{name}"
        self._name, self._is_checked = function.__qualname__, False
        self._uncached: Any = numba.njit(**options)(function)
        self.dispatcher = self._uncached
        self.supplier: subprocess.Popen[bytes] | None = None
        with suppress(RuntimeError, OSError):  # no folder is writable
            self.dispatcher = numba.njit(cache=True, **options)(function)
        self._misses = self.dispatcher.stats.cache_misses  # numba's own, live count

    def __call__(self, *arguments: Any) -> Any:
        if not self._is_checked:
            self._check()
            with _without_collecting():
                return self(*arguments)
        n_compiled = len(self._misses)
        try:
            result = self.dispatcher(*arguments)
        except TimeoutError:
            raise  # the caller's alarm, which may ring after the kernel has run
        except (OSError, EOFError, pickle.UnpicklingError):
            # Kernels touch no file, so this one has not started.
            self.dispatcher = self._uncached
            return self.dispatcher(*arguments)
        if len(self._misses) != n_compiled:
            self._record_checksum()
        return result

    def is_missing(self) -> bool:
        """Whether it is yet to be compiled, and has a cache that another process could fill."""
        return not (self._is_checked or self.dispatcher is self._uncached or self._is_sound())

    def _check(self) -> None:
        if not self._is_sound():
            if _unannounced.acquire(blocking=False) and sys.stderr is not None:
                print("pygrfdens: compiling for this machine, once.", file=sys.stderr)
            self._wait_for_supplier()
            if self.dispatcher is not self._uncached and not self._is_sound():
                self._clear_files()
        self._is_checked = True

    def _wait_for_supplier(self) -> None:
        deadline = time.monotonic() + _PATIENCE
        while self.supplier and self.supplier.poll() is None and not self._is_sound():
            if time.monotonic() > deadline:
                self.supplier.kill()
            time.sleep(0.05)

    def _is_sound(self) -> bool:
        """Whether the cache has files that match their checksum."""
        if self.dispatcher is not self._uncached:
            with suppress(OSError):
                return self._checksum_path().read_bytes() == self._checksum()
        return False

    def _clear_files(self) -> None:
        """Damaged ones, and those of older source."""
        record = self._checksum_path()
        try:
            # For a zipped package, numba names a folder without trying it.
            record.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=record.parent).close()
            for path in (record, *self._files()):
                path.unlink(missing_ok=True)
        except OSError:
            self.dispatcher = self._uncached

    def _record_checksum(self) -> None:
        if self.dispatcher is not self._uncached:
            with suppress(OSError):
                self._checksum_path().write_bytes(self._checksum())

    def _checksum_path(self) -> Path:
        return Path(self.dispatcher.stats.cache_path, f"{self._stem}.sha256")

    def _files(self) -> list[Path]:
        return sorted(self._checksum_path().parent.glob(f"{self._stem}.*.nb[ic]"))

    def _checksum(self) -> bytes:
        contents = [self._name.encode(), *map(Path.read_bytes, self._files())]
        return hashlib.sha256(b"".join(contents)).digest()


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Compiling makes so many objects that searching them for cycles would add a tenth to it."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
