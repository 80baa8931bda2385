"""Few rows, few clusters, many columns and covariates that say nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pygrfdens import DensityForest, DensityWarning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ENDS = np.array([[0.1, 0.5], [0.9, 0.5]])


def tuned(**overrides):
    return DensityForest(**{"n_estimators": 100, "random_state": 0, "n_jobs": 1} | overrides)


@pytest.mark.parametrize("center", ["auto", False])
def test_fifty_rows_still_follow_x(line, center):
    assert_allclose(tuned(center=center).fit(*line(50)).predict(ENDS), [0.3, 2.7], atol=0.7)


def test_four_rows_are_too_few(line):
    with pytest.raises(ValueError, match="at least 5 rows"):
        tuned().fit(*line(4))


@pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")
@pytest.mark.parametrize("center", ["auto", True])
def test_five_rows_give_proper_densities_and_errors(line, center):
    X, y = line(5)
    model = tuned(center=center).fit(X, y)
    densities = model.predict_density(ENDS)
    grid = densities.quantile(np.linspace(0.001, 0.999, 2000))
    heights = densities.pdf(grid)
    assert_allclose(np.sum(np.diff(grid) * (heights[:, 1:] + heights[:, :-1]) / 2, 1), 1, atol=0.01)
    error = densities.std_error(of="mean")
    assert np.all((error > 0.05 * y.std()) & (error < 10 * y.std()))
    assert np.isfinite(model.oob_score_)


def test_more_columns_than_rows(line):
    X, y = line(40, 60)
    new = line(100, 60, seed=1)[0]
    assert np.corrcoef(tuned().fit(X, y).predict(new), new[:, 0])[0, 1] > 0.7


@pytest.mark.filterwarnings("ignore:.*outside the training range")
def test_constant_covariates_give_the_marginal_density():
    y = stats.gamma(4).ppf((np.arange(300) + 0.5) / 300)
    with pytest.warns(DensityWarning, match="No tree could split"):
        model = tuned(center=False).fit(np.ones((300, 2)), y)
    cdf = model.predict_density(ENDS).cdf([2, 4, 7])
    assert_array_equal(cdf[0], cdf[1])
    assert_allclose(cdf[0], stats.gamma(4).cdf([2, 4, 7]), atol=0.03)
    assert_array_equal(model.feature_importances_, [0, 0])


@pytest.mark.parametrize("n_clusters", [2, 3])
def test_two_or_three_clusters_fit_but_cannot_be_centred(line, n_clusters):
    X, y = line(120)
    clusters = np.arange(120) % n_clusters
    assert_allclose(tuned().fit(X, y, clusters=clusters).predict(ENDS), [0.3, 2.7], atol=0.7)
    with pytest.raises(ValueError, match=f"at least 4 clusters, not {n_clusters}"):
        tuned(center=True).fit(X, y, clusters=clusters)


def test_two_clusters_leave_nothing_out_for_errors(quick, line):
    model = quick().fit(*line(60), clusters=np.arange(60) % 2)
    with pytest.raises(ValueError, match="more clusters"):
        model.predict_density(ENDS).std_error([1.0])


@pytest.mark.parametrize(
    "ask", [DensityForest.oob_density, lambda m: m.oob_score_, lambda m: m.feature_importances_]
)
def test_rows_without_an_out_of_bag_tree_are_counted(quick, line, ask):
    model = quick(max_samples=1.0).fit(*line(60))
    with pytest.warns(DensityWarning, match="60 of 60 row.* marginal density"):
        ask(model)


def test_rows_without_an_out_of_bag_tree_get_the_marginal_not_the_uniform(quick):
    rng = np.random.default_rng(0)
    X, y = rng.random((200, 1)), rng.beta(2, 6, 200)
    with pytest.warns(DensityWarning):
        densities = quick(max_samples=1.0, support=(0, 1), penalty=0).fit(X, y).oob_density()
    assert_allclose(densities.mean(), y.mean(), atol=1e-6)
