"""Designs D1 to D3 of the paper's Monte Carlo experiments (section 4)."""

from __future__ import annotations

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pygrfdens._runtime.types import Floats
from pygrfdens.datasets._arguments import read_grid, read_unit_cube
from pygrfdens.datasets._families import Beta, Family, LogNormal, MirroredNormals, truncated_normal

# By the names that pickles hold.
_FAMILIES: dict[str, Any] = {
    "beta": Beta,
    "log-normal": LogNormal,
    "mirrored normals": MirroredNormals,
}


@dataclass(frozen=True)
class Design:
    """A known law of y in [0, 1] given four covariates. Use the instances D1, D2 and D3.

    The covariates are independent N(1/2, 1/8), truncated to [0, 1]; x₄ is irrelevant. Before it
    is rescaled to [0, 1], y follows

    - D1: Beta(1 + x₁/4 + x₂/4, 1 + x₃/2), truncated to [0.1, 0.9];
    - D2: log-normal with μ = 1/2 + x₁ + x₂ and σ² = 1 + (x₃ − 1/2)², truncated to [0.25, 5];
    - D3: an even mixture of normals with means ±(5 + x₁ + x₂) and variance 18 + (x₃ − 1/2)²/10,
      truncated to [−12, 12]. This follows the paper's text and Table S.1; the true values in its
      Table 1 belong to a variance of 20.

    `coefficients` are the paper's b₁ to b₆: those of 1, x₁, x₂ and x₄ in the first parameter, then
    those of 1 and the term in x₃ in the second.
    """

    name: str
    coefficients: tuple[float, ...]
    _family: Family = field(repr=False, compare=False)

    def sample(
        self, n: int, random_state: int | np.random.Generator | None = None
    ) -> tuple[Floats, Floats]:
        """Draw X of shape (n, 4) and y of shape (n,)."""
        if isinstance(n, bool) or not isinstance(n, Integral) or n < 1:
            raise ValueError(f"n must be a positive integer, not {n!r}.")
        rng = np.random.default_rng(random_state)
        family = self._family
        covariates = truncated_normal(0, 1, np.full((n, 4), 0.5), 1 / 8, rng)
        raw = family.draw(*self._parameters(covariates), rng)
        return covariates, np.clip((raw - family.low) / (family.high - family.low), 0, 1)

    def pdf(self, grid: ArrayLike, X: ArrayLike) -> Floats:
        """True density, shape (m, g), on a grid of shape (g,) or (m, g). It is 0 outside [0, 1]."""
        covariates = read_unit_cube(X)
        points = read_grid(grid, len(covariates))
        first, second = self._parameters(covariates)
        inside = np.clip(points, 0, 1)
        logged = self._family.log_density(inside, first[:, None], second[:, None])
        return np.where(points == inside, np.exp(logged), 0.0)

    def __getstate__(self) -> dict[str, Any]:
        names = {family: name for name, family in _FAMILIES.items()}
        return vars(self) | {"_family": names[type(self._family)]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        family = state["_family"]  # itself, in release 0.1.0
        vars(self).update(state, _family=_FAMILIES[family]() if family in _FAMILIES else family)

    def _parameters(self, covariates: Floats) -> tuple[Floats, Floats]:
        first, second = self._family.terms(covariates)
        return first @ self.coefficients[:4], second @ self.coefficients[4:]


D1 = Design("D1", (1.0, 0.25, 0.25, 0.0, 1.0, 0.5), Beta())
D2 = Design("D2", (0.5, 1.0, 1.0, 0.0, 1.0, 1.0), LogNormal())
D3 = Design("D3", (5.0, 1.0, 1.0, 0.0, 18.0, 0.1), MirroredNormals())
