"""The ratio of two kernel density estimates."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from pygrfdens._runtime.language import named, spelled
from pygrfdens._runtime.types import Floats, warn
from pygrfdens.data import materialise, read_training
from pygrfdens.data.selection import Columns, numeric_positions
from pygrfdens.datasets._arguments import read_grid
from pygrfdens.storage.pickles import SMALL_ESTIMATOR


class KernelDensityRatio(BaseEstimator):
    """f̂(y, x) / f̂(x), each with a product triweight kernel.

    A density in p dimensions has bandwidths 1.06 σ̂ n^(−1/(p+4)): for three covariates, the paper's
    n^(−1/8) above and n^(−1/7) below. As the two differ, the ratio need not integrate to 1. The
    factor 1.06 suits a Gaussian kernel, which is three times as wide, so the estimate is noisy.

    Parameters
    ----------
    columns : names or positions, or None for all
        The covariates to use: numeric, varying, without missing values. The paper's oracle is
        `columns=[0, 1, 2]`.

    Attributes
    ----------
    joint_bandwidths_ : (k + 1,) those of the numerator, y first
    marginal_bandwidths_ : (k,) those of the denominator
    """

    def __init__(self, columns: Columns = None) -> None:
        self.columns = columns

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to an array or frame X, and a vector y or the name of a column of X."""
        data = read_training(materialise(X), y)
        if (count := data.response.shape[1]) != 1:
            raise ValueError(f"y has {count} columns; {named('KernelDensityRatio')} takes one.")
        positions = numeric_positions(data.schema, self.columns, "KernelDensityRatio")
        names = [data.schema.names[position] for position in positions]
        _require_complete(data.covariates[:, positions], names)
        sample = np.column_stack([data.response, data.covariates[:, positions]])
        for name, width in zip([*data.response_names, *names], np.ptp(sample, axis=0), strict=True):
            if width == 0:
                raise ValueError(f"{name!r} is constant, so its bandwidth is 0; leave it out.")
        self._schema, self._positions, self._names = data.schema, positions, names
        self._sample = sample
        self.joint_bandwidths_ = _rule_of_thumb(sample)
        self.marginal_bandwidths_ = _rule_of_thumb(sample[:, 1:])
        return self

    def pdf(self, grid: ArrayLike, X: Any) -> Floats:
        """The estimate, shape (m, g), on a grid of shape (g,) or (m, g).

        A row with no training point in the denominator's window is NaN, with a warning.
        """
        check_is_fitted(self)
        queries = self._schema.encode(materialise(X))[:, self._positions]
        _require_complete(queries, self._names)
        points = read_grid(grid, len(queries))
        points = np.broadcast_to(points, (len(queries), points.shape[1]))
        density, undefined = np.full(points.shape, np.nan), 0
        for row, query in enumerate(queries):
            offsets = self._sample[:, 1:] - query
            denominator = _triweight(offsets, self.marginal_bandwidths_).prod(axis=1).sum()
            if denominator == 0:
                undefined += 1
                continue
            weights = _triweight(offsets, self.joint_bandwidths_[1:]).prod(axis=1)
            near = weights > 0
            bumps = _triweight(
                points[row, :, None] - self._sample[near, 0], self.joint_bandwidths_[0]
            )
            density[row] = bumps @ weights[near] / denominator
        if undefined:
            warn(
                f"{undefined} of {len(queries)} rows have no training point within the kernel's "
                "window, so their density is NaN. Use fewer columns or more data."
            )
        return density

    def __getstate__(self) -> dict[str, Any]:
        return SMALL_ESTIMATOR.pack(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(SMALL_ESTIMATOR.unpack(state))


def _rule_of_thumb(sample: Floats) -> Floats:
    n_rows, dimension = sample.shape
    return 1.06 * sample.std(axis=0, ddof=1) * n_rows ** (-1 / (dimension + 4))


def _triweight(offsets: Floats, bandwidths: Floats) -> Floats:
    return 35 / 32 * np.maximum(1 - (offsets / bandwidths) ** 2, 0) ** 3 / bandwidths


def _require_complete(covariates: Floats, names: list[str]) -> None:
    for name, missing in zip(names, np.isnan(covariates).sum(axis=0), strict=True):
        if missing:
            raise ValueError(
                f"Covariate {name!r} has {missing} missing value(s); fill them in, or leave it out "
                + spelled("with KernelDensityRatio(columns=...).", "in the formula.")
            )
