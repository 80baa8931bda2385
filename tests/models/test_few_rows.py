"""With few rows, the default fit comes close to a linear regression."""

import numpy as np
import pytest
from scipy import stats


def least_squares(X, y, fresh):
    """Student's predictive law."""
    design, new = (np.c_[np.ones(len(own)), own] for own in (X, fresh))
    inverse, freedom = np.linalg.inv(design.T @ design), len(y) - design.shape[1]
    slopes = inverse @ design.T @ y
    variance = np.sum((y - design @ slopes) ** 2) / freedom
    return stats.t(freedom, new @ slopes, np.sqrt(variance * (1 + np.sum(new @ inverse * new, 1))))


@pytest.mark.parametrize("n_rows", [10, 24])
def test_intervals_are_about_as_wide_and_as_honest_as_a_lines(fit, n_rows):
    coverage, widths = [], []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.random((n_rows + 100, 2))
        y = 8 * X[:, 0] + 0.5 * rng.standard_normal(len(X))
        found = fit(X[:n_rows], y[:n_rows], n_estimators=50).predict_density(X[n_rows:])
        lower, upper = found.quantile([0.05, 0.95]).T
        line = least_squares(X[:n_rows], y[:n_rows], X[n_rows:])
        coverage.append(np.mean((lower < y[n_rows:]) & (y[n_rows:] < upper)))
        widths.append(np.mean(upper - lower) / np.mean(line.ppf(0.95) - line.ppf(0.05)))
    assert 0.85 < np.mean(coverage) < 0.97
    assert np.median(widths) < 1.4
