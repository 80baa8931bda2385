"""Array aliases and the package's warning class."""

from __future__ import annotations

import inspect
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


class DensityWarning(UserWarning):
    """The result is usable, but something about the data or settings deserves a look."""


def warn(message: str) -> None:
    """Raise a `DensityWarning` that points at the first caller outside this package."""
    package = str(Path(__file__).parents[1])
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DensityWarning, stacklevel=level)
