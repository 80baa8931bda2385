"""A gap or a level that training never met gives the law of y given the other columns."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pygrfdens import DensityForest, load

pytestmark = pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")
NO_A, NO_B = (pl.lit(None, pl.Float64).alias(name) for name in "ab")


def table(n, seed):
    """`proxy` nearly gives `a` away; nothing tells of `b`. Both are standard normal."""
    rng = np.random.default_rng(seed)
    a, b, blur, noise = rng.standard_normal((4, n))
    X = pl.DataFrame({"a": a, "proxy": a + 0.1 * blur, "b": b})
    return X, 3 * a + b + 0.3 * noise


def fit(X, y, weights=None, **settings):
    fixed = {"n_basis": 6, "penalty": 0.03, "min_samples_leaf": 20, "center": True}
    settings = fixed | {"n_estimators": 60, "transform": None} | settings
    return DensityForest(random_state=0, **settings).fit(X, y, sample_weight=weights)


def covered(law, y):
    lower, upper = law.prediction_interval(0.9).T
    return np.mean((lower <= y) & (y <= upper))


@pytest.fixture(scope="module")
def model():
    return fit(*table(800, 0))


@pytest.mark.parametrize(
    ("gaps", "mean", "variance"),
    [
        ([NO_A], lambda X: 3 * X["proxy"] / 1.01 + X["b"], 0.09 + 0.09 / 1.01),
        ([NO_B], lambda X: 3 * X["a"], 1.09),
        ([NO_A, NO_B], lambda X: 3 * X["proxy"] / 1.01, 1.09 + 0.09 / 1.01),
        ([pl.all() * None], lambda X: 0 * X["a"], 10.09),
    ],
)
def test_the_law_is_near_the_true_one(model, gaps, mean, variance):
    X, y = table(300, 1)
    truth = stats.norm.logpdf(y, mean(X).to_numpy(), variance**0.5).mean()
    X = X.with_columns(gaps)
    assert model.score(X, y) > truth - 0.15
    assert 0.85 < covered(model.predict_density(X), y) < 0.97


def test_a_row_does_not_depend_on_the_others(model, tmp_path):
    X, grid = table(12, 2)[0].to_numpy().copy(), [-1.0, 0.5]
    X[np.random.default_rng(0).random(X.shape) < 0.35] = np.nan
    together = model.predict_density(X).pdf(grid)
    assert_array_equal(together, [model.predict_density(row[None]).pdf(grid)[0] for row in X])
    model.save(tmp_path / "model")
    assert_array_equal(together, load(tmp_path / "model").predict_density(X).pdf(grid))


def test_the_mixture_is_a_proper_law_within_declared_bounds():
    X, y = table(300, 0)
    law = fit(X, stats.norm.cdf(y / 3), support=(0, 1)).predict_density(X[:5].with_columns(NO_B))
    grid = np.linspace(0, 1, 20_001)
    assert_allclose(np.trapezoid(law.pdf(grid), grid), 1, atol=1e-3)
    assert not law.pdf([-0.01, 1.01]).any()


def test_donors_follow_the_weights():
    X, y = table(800, 0)
    weighted = fit(X, y, np.where(X["b"] > 0, 9.0, 1.0))
    new = table(100, 1)[0].with_columns(NO_B)
    # E b is 0.8 times the mean of a half-normal.
    assert np.mean(weighted.predict(new) - 3 * new["a"].to_numpy()) == pytest.approx(0.64, abs=0.15)


@pytest.mark.parametrize("n_gaps", [2, 10])
def test_a_few_gaps_in_training_teach_too_little(n_gaps):
    (X, y), (new, truth) = table(800, 0), table(200, 1)
    new, rows = new.with_columns(NO_B), pl.int_range(800)
    few = fit(X.with_columns(b=pl.when(rows >= n_gaps).then("b")), y)
    assert covered(few.predict_density(new), truth) > 0.82


def test_many_gaps_teach_what_a_gap_means():
    (X, y), (new, truth) = table(800, 0), table(200, 1)
    new, rows = new.with_columns(NO_B), pl.int_range(800)
    many = fit(X.with_columns(b=pl.when(rows >= 200).then("b")), y + 8 * (np.arange(800) < 200))
    assert covered(many.predict_density(new), truth + 8) > 0.75


def test_a_new_level_is_neither_a_gap_nor_a_level_of_weight_zero():
    rng = np.random.default_rng(0)
    town = rng.choice(np.array(["a", "b", "c", "idle", None]), 500)
    y = rng.standard_normal(500) + 20 * (town == None)  # noqa: E711
    model = fit({"town": town.tolist(), "x": rng.random(500)}, y, 1.0 * (town != "idle"))
    gap, new, idle = model.predict({"town": [None, "new", "idle"], "x": [0.5] * 3})
    assert gap == pytest.approx(20, abs=1)
    assert new == idle == pytest.approx(0, abs=1)


def test_a_new_level_may_lie_past_the_few_known_ones():
    rng = np.random.default_rng(0)
    shop, x = rng.integers(3, size=400), rng.random(400)
    model = fit({"shop": shop.astype(str), "x": x}, 2 * shop + 0.2 * rng.standard_normal(400))
    lower, upper = model.predict_density({"shop": ["new"], "x": [0.5]}).prediction_interval(0.9)[0]
    assert lower < -1.5
    assert upper > 5.5


def test_several_responses_keep_the_correlation_that_the_unknown_causes():
    X, y = table(500, 0)
    other = X["b"].to_numpy() + 0.5 * np.random.default_rng(5).standard_normal(500)
    joint = fit(X, np.c_[y, other], n_basis=4).predict_density(X[:20].with_columns(NO_B))
    assert_allclose(np.median(joint.cov(), axis=0), [[1.09, 1], [1, 1.25]], atol=0.4)


@pytest.mark.parametrize("jackknife", ["groups", "paper"])
def test_the_published_estimator(jackknife):
    rng = np.random.default_rng(0)
    X = rng.random((600, 2))
    y = 0.1 + 0.7 * X[:, 0] + 0.1 * rng.random(600)
    settings = {"n_estimators": 200, "max_samples": 0.5, "n_basis": 4, "jackknife": jackknife}
    model = DensityForest.paper(random_state=0, **settings).fit(X, y)
    rows = np.array([[np.nan, 0.5], [0.3, 0.5]])
    law, weights = model.predict_density(rows), model.forest_weights(rows)
    assert_allclose(law.quantile([0.1, 0.5, 0.9])[0], [0.22, 0.5, 0.78], atol=0.06)
    assert_allclose(weights.sum(axis=1), 1)
    assert_allclose(weights @ y, law.mean(), atol=2e-3)
    errors = law.std_error(of="mean")
    assert errors[1] == pytest.approx(model.predict_density(rows[1:]).std_error(of="mean")[0])
    # The other column tells nothing, so this is the error of a plain mean.
    assert errors[0] == pytest.approx(y.std() / 600**0.5, rel=0.4)
    band = law.confidence_band([0.3, 0.4], uniform=True)
    assert (band["lower"] < band["density"]).all()


def test_copies_do_not_make_a_few_donors_look_near():
    (X, y), (new, truth) = table(300, 0), table(300, 1)
    rows = np.tile(np.arange(300), 4)
    law = fit(X[rows], y[rows]).predict_density(new.with_columns(NO_B))
    assert covered(law, truth) > 0.85
    assert np.std(law.mean() - 3 * new["a"].to_numpy()) < 0.3
