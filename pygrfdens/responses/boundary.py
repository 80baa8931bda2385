"""The edge of the response's support as a function of the covariates (section S.3)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from pygrfdens._runtime.language import literal, named
from pygrfdens._runtime.pickling import Versioned
from pygrfdens._runtime.types import Floats
from pygrfdens.data import Schema, materialise, read_training
from pygrfdens.data.selection import Columns, numeric_positions
from pygrfdens.responses.envelope import Envelope, fit_envelope

__all__ = ["Envelope", "QuadraticBoundary", "envelope_for", "fit_envelope"]


class QuadraticBoundary(Versioned, BaseEstimator):
    """Korostelev and Tsybakov's piecewise-quadratic estimate of a boundary of y given X.

    The box of the training covariates is cut into equal cells. Each gets the quadratic of least
    area that lies on or above all its points (for a lower boundary: greatest area, on or below).
    No training point is outside the result, not even by rounding; new points can be. The pieces
    need not meet at the edges of cells.

    - Where the points fill too little of a cell for a least area to exist, the quadratic
      minimises its mean over the cell's distinct points instead.
    - A cell with fewer than two distinct points per coefficient, or with collinear ones, gets a
      plane or, failing that, a constant.
    - An empty cell gets the largest training y (the smallest, for a lower boundary).
    - A query outside the box gets the value at the nearest point of the box.
    - A covariate that is constant in training plays no part.

    Parameters
    ----------
    side : "upper", "lower" or None
        None means "upper" when used alone. In a forest's `support`, its position decides.
    n_cells : int
        Cells along each covariate; 2 cuts at the midpoint of its range, as in the paper. There
        may be at most 10,000 cells in all.
    columns : names or positions, or None for all
        The covariates to use: at most 12, none categorical, without missing values.

    Attributes
    ----------
    n_features_in_ : int
    feature_names_in_ : array of str, when X has column names
    """

    def __init__(self, side: str | None = None, n_cells: int = 2, columns: Columns = None) -> None:
        self.side = side
        self.n_cells = n_cells
        self.columns = columns

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to an array or frame X, and a vector y or the name of a column of X."""
        data = read_training(materialise(X), y)
        if (count := data.response.shape[1]) != 1:
            raise ValueError(f"y has {count} columns; fit one boundary to each.")
        side = "upper" if self.side is None else self.side
        self._envelope = envelope_for(self, data.schema, data.covariates, data.response[:, 0], side)
        self._schema = data.schema
        self.n_features_in_ = len(data.schema.names)
        if data.schema.named:
            self.feature_names_in_ = np.array(data.schema.names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def predict(self, X: Any) -> Floats:
        """The boundary at each row of X, shape (m,)."""
        check_is_fitted(self)
        return self._envelope.at(self._schema.encode(materialise(X)), self._schema.names)


def envelope_for(
    boundary: QuadraticBoundary, schema: Schema, covariates: Floats, values: Floats, side: str
) -> Envelope:
    """Fit `boundary`'s settings, leaving it untouched. The result takes all of `covariates`."""
    if boundary.side is not None and boundary.side != side:
        raise ValueError(
            f"{named('QuadraticBoundary')}(side={boundary.side!r}) is given as the {side} end of "
            f"support; leave side as {literal(None)}, so that its position decides."
        )
    positions = numeric_positions(schema, boundary.columns, "QuadraticBoundary")
    names = [schema.names[position] for position in positions]
    envelope = fit_envelope(covariates[:, positions], values, side, boundary.n_cells, names)
    return replace(envelope, columns=positions[envelope.columns])
