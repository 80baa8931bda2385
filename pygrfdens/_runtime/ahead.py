"""On first use, other processes fill the cache with the kernels that a fit will need later.

numba compiles one function at a time in a process, however many cores there are.
"""

from __future__ import annotations

import atexit
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pygrfdens._runtime.compile import IS_DISABLED
from pygrfdens._runtime.parallel import Runner

# A bare package stands in for ours, whose imports take as long as several kernels.
_SCRIPT = """
import sys
module, name, folder, *sys.path[:] = sys.argv[1:]
import gc, importlib, types
gc.disable()
package = sys.modules["pygrfdens"] = types.ModuleType("pygrfdens")
package.__path__ = [folder]
getattr(importlib.import_module(module), name)()
"""
_untried = threading.Lock()


class WarmUp(NamedTuple):
    """A tiny job that calls these kernels with the types of a real one."""

    run: Callable[[], None]
    kernels: tuple[Any, ...]


def compile_ahead(warm_ups: Sequence[WarmUp], runner: Runner) -> None:
    """Start a process for each job that the cache lacks, if a second core may be used."""
    if _untried.locked() or IS_DISABLED or runner.n_threads == 1 or not _untried.acquire(False):
        return
    # In a frozen or embedding program, `sys.executable` may be that program.
    if not Path(sys.executable or "").name.lower().startswith("python") or hasattr(sys, "frozen"):
        return
    for run, kernels in warm_ups:
        missing = [kernel.compiled for kernel in kernels if kernel.compiled.is_missing()]
        if missing:
            with suppress(OSError):
                process = _start(run)
                for kernel in missing:
                    kernel.supplier = process


def _start(run: Callable[[], None]) -> subprocess.Popen[bytes]:
    arguments = [run.__module__, run.__name__, str(Path(__file__).parents[1]), *map(str, sys.path)]
    process = subprocess.Popen(
        [sys.executable, "-c", _SCRIPT, *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
    )
    atexit.register(_stop, process)
    return process


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
