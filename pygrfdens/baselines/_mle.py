"""Maximum likelihood within the parametric family of a simulation design."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.optimize import minimize
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from pygrfdens._runtime.language import shape_of
from pygrfdens._runtime.types import Floats, warn
from pygrfdens.datasets import Design
from pygrfdens.datasets._arguments import read_unit_cube, require_unit_interval
from pygrfdens.datasets._families import Family

# These three are in units of a parameter's magnitude.
BOUND = 10.0
FLOOR = 0.02
STEP = 1e-7


class TruncatedMLE(BaseEstimator):
    """The paper's over-fitted model: the design's own family, with six coefficients.

    The first parameter (α in D1, else μ) is b₁ + b₂x₁ + b₃x₂ + b₄x₄. The second is b₅ + b₆x₃ in D1
    (β), else b₅ + b₆(x₃ − 1/2)² (σ²). The paper does not state its compact set. Here each |bⱼ| is
    at most 10 (in D3: 40 for μ and 160 for σ²), α, β and σ² stay positive on all of [0, 1]⁴, and
    the search starts from constant parameters, not from the truth.

    Parameters
    ----------
    design : D1, D2 or D3 of `pygrfdens.datasets`

    Attributes
    ----------
    coefficients_ : (6,) b₁ to b₆
    """

    def __init__(self, design: Design) -> None:
        self.design = design

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to X of shape (n, 4) and y of shape (n,), all within [0, 1]."""
        if not isinstance(self.design, Design):
            raise TypeError(
                f"design must be D1, D2 or D3 of pygrfdens.datasets, not {self.design!r}."
            )
        covariates, response = read_unit_cube(X), np.asarray(y, dtype=np.float64)
        if response.shape != (len(covariates),):
            raise ValueError(
                f"y has {shape_of(response.shape)}; pass {shape_of((len(covariates),))}."
            )
        if len(response) < 6:
            raise ValueError(f"Six coefficients need at least 6 rows, not {len(response)}.")
        require_unit_interval(response, "y")
        self.coefficients_ = _maximise(self.design._family, covariates, response)
        self._fitted = replace(self.design, coefficients=tuple(self.coefficients_))
        return self

    def pdf(self, grid: ArrayLike, X: ArrayLike) -> Floats:
        """The fitted density, shape (m, g), on a grid of shape (g,) or (m, g)."""
        check_is_fitted(self)
        return self._fitted.pdf(grid, X)


def _maximise(family: Family, covariates: Floats, response: Floats) -> Floats:
    first_terms, second_terms = family.terms(covariates)
    first_size, second_size = family.magnitude

    def loss(scaled: Floats) -> tuple[float, Floats]:
        # A row depends on the six coefficients through two parameters: two differences suffice.
        first = first_size * (first_terms @ scaled[:4] + [[0], [STEP], [0]])
        second = second_size * (second_terms @ scaled[4:] + [[0], [0], [STEP]])
        here, by_first, by_second = family.log_density(response, first, second)
        slope = np.concatenate([(by_first - here) @ first_terms, (by_second - here) @ second_terms])
        return -here.mean(), -slope / (STEP * len(response))

    # The parameters take their extremes over the cube at these points.
    extremes = family.terms(np.array(list(product([0, 1], [0, 1], [0, 0.5, 1], [0, 1]))))
    blocks = zip(extremes, family.positive, strict=True)
    rows = block_diag(*(np.unique(terms, axis=0) * positive for terms, positive in blocks))
    rows = rows[rows.any(axis=1)]
    result = minimize(
        loss,
        np.array([1.0, 0, 0, 0, 1, 0]),
        jac=True,
        method="SLSQP",
        bounds=[(-BOUND, BOUND)] * 6,
        constraints={"type": "ineq", "fun": lambda b: rows @ b - FLOOR, "jac": lambda _: rows},
        options={"ftol": 1e-10, "maxiter": 300},
    )
    if not result.success:
        warn(f"The likelihood was not maximised ({result.message}); use more rows.")
    return result.x * np.repeat(family.magnitude, [4, 2])
