"""From standard errors to confidence limits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import special

from pygrfdens._runtime.arguments import choice, flag, probability
from pygrfdens._runtime.draws import Draws
from pygrfdens._runtime.language import literal
from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Floats
from pygrfdens.inference.errors import Errors

# The 95% quantile of so many draws is within about 1% of the true one.
_N_DRAWS = 4000
_UNBOUNDED = (-np.inf, np.inf)


@dataclass(frozen=True)
class Band:
    """`symmetric` asks for the paper's interval: the estimate ± a normal quantile × the error."""

    level: float
    uniform: bool
    symmetric: bool
    bounds: tuple[float, float] = _UNBOUNDED  # of the quantity
    bias: bool | str = "auto"  # whether to account for smoothing bias

    @classmethod
    def read(
        cls,
        level: Any,
        uniform: Any,
        symmetric: Any,
        bias: Any,
        bounds: tuple[float, float] = _UNBOUNDED,
    ) -> Band:
        """From the user's arguments."""
        symmetric, bias = flag("symmetric", symmetric), choice("bias", bias, ("auto", True, False))
        if symmetric and bias is True:
            raise ValueError(
                f"symmetric={literal(True)} gives the estimate ± z × std_error, which cannot "
                f"account for bias. Leave out either it or bias={literal(True)}."
            )
        level, uniform = probability("level", level), flag("uniform", uniform)
        return cls(level, uniform, symmetric, bounds, False if symmetric else bias)

    def limits(self, estimate: Floats, errors: Errors) -> tuple[Floats, Floats]:
        """With a correction, these span the intervals of the estimate and of the corrected one.

        Where the correction itself is wrong, it then costs width and not coverage.
        """
        lower, upper = self._around(estimate, errors)
        if errors.correction is None:
            return lower, upper
        corrected = np.clip(estimate + errors.correction.shift, *self.bounds)
        low, high = self._around(corrected, errors.correction.errors)
        return np.minimum(lower, low), np.maximum(upper, high)

    def _around(self, estimate: Floats, errors: Errors) -> tuple[Floats, Floats]:
        freedom = np.minimum(np.inf if self.symmetric else errors.freedom, 1e9)
        freedom = np.broadcast_to(freedom, estimate.shape)
        multiple = special.stdtrit(freedom, (1 + self.level) / 2)
        if self.uniform:
            multiple = np.maximum(multiple, _sup_t(errors, freedom, self.level)[:, None])
        reach = multiple * errors.std_error
        if self.symmetric or self.bounds == _UNBOUNDED:
            return estimate - reach, estimate + reach
        if self.bounds == (0, 1):
            centre = estimate + (1 - 2 * estimate) * _lean(estimate * (1 - estimate), reach)
            return np.maximum(centre - reach, 0), np.minimum(centre + reach, 1)
        centre = estimate + _lean(estimate, reach)
        return np.maximum(centre - reach, 0), centre + reach


def _lean(estimate: Floats, reach: Floats) -> Floats:
    """The shift that makes an interval symmetric in the square root of the estimate.

    An estimate that is too low also has too small an error, so plain intervals miss from below.
    """
    return reach * (np.minimum(reach, 2 * estimate) / np.maximum(4 * estimate, 1e-300))


@cache
def _normals(size: int) -> Floats:
    """Fixed, so that a band is the same on every call."""
    return Draws(size).standard_normal((size, _N_DRAWS))


def _sup_t(errors: Errors, freedom: Floats, level: float) -> Floats:
    """Each row's quantile of the largest |t| over its grid."""
    multiples = np.zeros(len(errors.slopes))
    for row, slopes in enumerate(errors.slopes):
        if (counted := errors.std_error[row] > 0).any():
            # Without the sources of error that only other rows of the batch have.
            used = np.flatnonzero(slopes.any(axis=0))
            spectrum, axes = np.linalg.eigh(errors.covariance[row][np.ix_(used, used)])
            loadings = slopes[:, used] @ (axes * np.sqrt(np.maximum(spectrum, 0)))
            multiples[row] = np.quantile(largest_t(loadings, freedom[row, counted]), level)
    return multiples


def largest_t(loadings: Floats, freedom: Floats, is_signed: bool = False) -> Floats:
    """Draws of the largest t, or |t|, of errors that are `loadings`, (g, k), times normals."""
    loadings = loadings / np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1e-300)
    draws = (loadings[block] @ _normals(loadings.shape[1]) for block in chunks(len(loadings), 256))
    largest = np.max([(t if is_signed else np.abs(t)).max(axis=0) for t in draws], axis=0)
    return largest / _chi(float(np.round(np.median(freedom), 1)))


@lru_cache(maxsize=512)
def _chi(freedom: float) -> Floats:
    return np.sqrt(special.chdtri(freedom, (np.arange(_N_DRAWS) + 0.5) / _N_DRAWS) / freedom)
