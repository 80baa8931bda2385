"""The model file: JSON and plain arrays in a checksummed zip archive."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from pygrfdens._runtime.language import spelled
from pygrfdens.models.fitted import Fitted
from pygrfdens.responses.support import SIDES
from pygrfdens.storage import archive, settings, versions
from pygrfdens.storage.checks import require
from pygrfdens.storage.parts.fitted import FITTED, check

# What decoding raises when a file holds the wrong thing in some place.
_SIGNS_OF_DAMAGE = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    RecursionError,
)


def write(path: str | os.PathLike[str], given: dict[str, Any], fitted: Fitted) -> None:
    for support in fitted.supports:
        for side, bound in zip(SIDES, (support.lower, support.upper), strict=True):
            if callable(bound):
                raise ValueError(
                    f"The {side} end of support is the function "
                    f"{getattr(bound, '__name__', bound)}, which a model file cannot hold. Fit "
                    + spelled(
                        "with a number or QuadraticBoundary(), or pickle the model.",
                        "with a number or quadratic_boundary(), or use saveRDS().",
                    )
                )
    stored = {name: settings.encode(name, value) for name, value in given.items()}
    archive.write(_as_text(path), versions.stamped(settings=stored, fitted=FITTED.write(fitted)))


def read(path: str | os.PathLike[str], names: Iterable[str]) -> tuple[dict[str, Any], Fitted]:
    """The settings, which must be among `names`, and the validated model."""
    path = _as_text(path)
    try:
        document = versions.migrated(archive.read(path))
        given = {name: settings.decode(value) for name, value in document["settings"].items()}
        require(set(given) <= set(names), "settings")
        fitted = FITTED.read(document["fitted"])
        check(fitted)
    except versions.TooNew as error:
        raise ValueError(f"{path!r} {error}") from None
    except _SIGNS_OF_DAMAGE as error:
        raise ValueError(
            f"{path!r} is damaged or is not a pygrfdens model file ({error}). "
            "Copy it again, or save the model again."
        ) from None
    return given, fitted


def _as_text(path: Any) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path must be a file name, not {type(path).__name__}.")
    return os.path.expanduser(os.fsdecode(path))
