"""The caller's language, so that a message can give its cure in words that work there."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_in_r: ContextVar[bool] = ContextVar("pygrfdens_in_r", default=False)


def spelled(python: str, r: str) -> str:
    """A name or phrase as the caller would write it."""
    return r if _in_r.get() else python


@contextmanager
def called_from_r() -> Iterator[None]:
    token = _in_r.set(True)
    try:
        yield
    finally:
        _in_r.reset(token)
