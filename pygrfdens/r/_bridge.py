"""The one function that the R package calls."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from pygrfdens._runtime.language import called_from_r
from pygrfdens._runtime.parallel import use_executor
from pygrfdens.r import _operations
from pygrfdens.r._wire import pack, unpack

# tqdm's watchdog thread would wait for the GIL while R runs, and deadlock a forked child.
tqdm.monitor_interval = 0

# Seconds. A wrong address should fail while the user still watches.
_CONNECTION_TIMEOUT = 10
# reticulate's handler of Ctrl-C runs R code. Now and then R takes the interrupt there and jumps
# out, which reticulate stops and reports as a RuntimeError with this text.
_INTERRUPTED_IN_R = "(Unknown exception occurred)"


def request(operation: str, arguments: Any, scheduler: str | None) -> dict[str, Any]:
    """Run an operation, and report its value, warnings and error as data for R to raise."""
    reply: dict[str, Any] = {"value": None, "error": None, "interrupted": False}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            with called_from_r(), _cluster(scheduler):
                value = getattr(_operations, operation)(**(unpack(arguments) or {}))
            reply["value"] = pack(value)
        except KeyboardInterrupt:
            reply["interrupted"] = True
        except OSError as error:
            reply["error"] = str(error).removeprefix(f"[Errno {error.errno}] ")
        except (ValueError, TypeError, ImportError) as error:
            reply["error"] = str(error)
        except Exception as error:
            if str(error) == _INTERRUPTED_IN_R:
                reply["interrupted"] = True
            else:
                reply["error"] = f"{type(error).__name__}: {error}"
    reply["warnings"] = list(dict.fromkeys(str(item.message) for item in caught))
    return reply


@contextmanager
def _cluster(scheduler: str | None) -> Iterator[None]:
    if scheduler is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "with_dask() needs dask[distributed] in the Python that R uses."
        ) from None
    # A connection kept between requests would starve, as R can hold the GIL in the meantime.
    client = Client(scheduler, timeout=_CONNECTION_TIMEOUT, set_as_default=False)
    with client, use_executor(client):
        yield
