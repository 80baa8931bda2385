"""numba's cache on disk, guarded against stale code and damaged files.

numba watches only the kernel's own file, so the kernel's name carries a fingerprint of the rest.
It also runs whatever machine code it reads, so a checksum of the files is kept beside them.
"""

from __future__ import annotations

import hashlib
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from pygrfdens._runtime.fingerprint import fingerprint

_unannounced = threading.Lock()


class CachedKernel:
    """Calls a compiled function. Whatever is wrong with the cache, it compiles and goes on."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        # Taken on import, since an upgrade may replace the source before the first call.
        function.__qualname__ = f"{function.__name__}.{fingerprint(function.__module__)}"
        self._stem = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._name, self._is_checked, self._n_signatures = function.__qualname__, False, 0
        self._uncached: Any = numba.njit(**options)(function)
        self.dispatcher = self._uncached
        with suppress(RuntimeError, OSError):  # no folder is writable
            self.dispatcher = numba.njit(cache=True, **options)(function)

    def __call__(self, *arguments: Any) -> Any:
        if not self._is_checked:
            self._check()
        try:
            result = self.dispatcher(*arguments)
        except TimeoutError:
            raise  # the caller's alarm, which may ring after the kernel has run
        except (OSError, EOFError, pickle.UnpicklingError):
            # Kernels touch no file, so this one has not started.
            self.dispatcher = self._uncached
            return self.dispatcher(*arguments)
        if (count := len(self.dispatcher.signatures)) != self._n_signatures:
            self._n_signatures = count
            self._record_checksum()
        return result

    def _check(self) -> None:
        try:
            is_ready = self.dispatcher is not self._uncached and self._keep_sound_files()
        except OSError:
            self.dispatcher, is_ready = self._uncached, False
        self._is_checked = True
        if not is_ready and _unannounced.acquire(blocking=False) and sys.stderr is not None:
            print("pygrfdens: compiling for this machine, once (a minute or so).", file=sys.stderr)

    def _keep_sound_files(self) -> bool:
        """Whether the files match their checksum. If not, they go, with those of older source."""
        record = self._checksum_path()
        with suppress(OSError):
            if record.read_bytes() == self._checksum():
                return True
        # For a zipped package, numba names a folder without trying it.
        record.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=record.parent).close()
        for path in (record, *self._files()):
            path.unlink(missing_ok=True)
        return False

    def _record_checksum(self) -> None:
        if self.dispatcher is not self._uncached and self.dispatcher.stats.cache_misses:
            with suppress(OSError):
                self._checksum_path().write_bytes(self._checksum())

    def _checksum_path(self) -> Path:
        return Path(self.dispatcher.stats.cache_path, f"{self._stem}.sha256")

    def _files(self) -> list[Path]:
        return sorted(self._checksum_path().parent.glob(f"{self._stem}.*.nb[ic]"))

    def _checksum(self) -> bytes:
        contents = [self._name.encode(), *map(Path.read_bytes, self._files())]
        return hashlib.sha256(b"".join(contents)).digest()
