"""What a censored row shows of its cdf, for the one-step estimate.

Its cdf given its interval differs from its fitted cdf by only a part of the model's error, since
the rest is hidden. So that difference is taken as the score for a tilt of the fitted laws, and
divided by its information: one step of Fisher scoring. With nothing censored it is the residual.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.data.censored import Observations
from pygrfdens.inference.populations.calibration import effective_size
from pygrfdens.inference.populations.features import ROWS_AT_ONCE
from pygrfdens.laws.base import Law
from pygrfdens.laws.corrected import Cells
from pygrfdens.learners.algebra import dots, product

# Each term of the tilt needs about so many events for its information to be steady.
_EVENTS_PER_TERM, _MOST_TERMS = 20, 16
# A term is left to the model as far as censoring hides all but this share of its information.
_RIDGE = 0.005


@dataclass(frozen=True)
class PseudoObservations:
    laws: Law  # out of bag, of all training rows
    censoring: Observations
    cells: Cells
    terms: Floats  # (terms, knots): each averages the cdf over a run of knots
    gain: Floats  # (terms, knots): from a score to a shift of the cdf

    @classmethod
    def fit(
        cls, laws: Law, censoring: Observations, cells: Cells, rows: Ints, weights: Floats
    ) -> PseudoObservations:
        """For a population that these `rows` stand for with these positive `weights`."""
        terms, weights = (
            _terms(cells.knots.values, censoring[rows], weights),
            weights / weights.sum(),
        )
        places = np.arange(terms.shape[1])
        information, covariance = np.zeros((len(terms),) * 2), np.zeros(terms.shape)
        for block in chunks(len(rows), ROWS_AT_ONCE):
            law, shares = laws[rows[block]], weights[block]
            fitted = cells.knots.levels(law)
            scores = dots(_residuals(law, censoring[rows[block]], cells, fitted), terms)
            information += dots(scores.T * shares, scores.T)
            # Two indicators 1{y ≤ a} and 1{y ≤ b} have covariance F(min(a, b)) − F(a) F(b).
            both = np.einsum("i,ik->k", shares, fitted)[np.minimum.outer(places, places)]
            covariance += dots(terms, both) - dots(dots(terms, fitted) * shares, fitted.T)
        information += _RIDGE * dots(covariance, terms)
        inverse: Floats = np.asarray(np.linalg.pinv(information, 1e-10, hermitian=True))
        return cls(laws, censoring, cells, terms, product(inverse, covariance))

    def __call__(self, rows: Ints, fitted: Floats) -> Floats:
        residuals = _residuals(self.laws[rows], self.censoring[rows], self.cells, fitted)
        return fitted + product(dots(residuals, self.terms), self.gain)


def _residuals(law: Law, observed: Observations, cells: Cells, fitted: Floats) -> Floats:
    """Each row's cdf given its interval, less that given its entry: shape (m, knots)."""
    lower, upper, entry = law.cdf(np.hstack([observed.lower, observed.upper, observed.entry])).T

    def between(low: Floats, high: Floats | float) -> Floats:
        return np.clip((fitted.T - low) / np.maximum(high - low, 1e-12), 0, 1).T

    given = between(lower, upper)
    given[observed.is_exact] = cells.observed(observed.lower[observed.is_exact, 0])
    return given - between(entry, 1.0)


def _terms(knots: Floats, observed: Observations, weights: Floats) -> Floats:
    """Runs of the knots within the follow-up, each with about as many events."""
    is_event = np.isfinite(observed.upper[:, 0])
    events = observed.upper[is_event, 0] if is_event.any() else knots
    count = effective_size(weights) * is_event.mean() / _EVENTS_PER_TERM
    cuts = np.quantile(events, np.linspace(0, 1, int(np.clip(count, 2, _MOST_TERMS)) + 1)[1:-1])
    first, last = observed.follow_up
    runs = np.where((first <= knots) & (knots <= last), np.searchsorted(cuts, knots), -1)
    members = runs == np.unique(runs[runs >= 0])[:, None]
    return members / members.sum(axis=1, keepdims=True)
