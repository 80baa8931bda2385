"""Bands that account for smoothing bias."""

import warnings

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pygrfdens import DensityForest, DensityWarning, contrast
from pygrfdens._runtime.parallel import SERIAL
from pygrfdens.forest.leaves import within_leaves
from pygrfdens.inference.bands import Band
from pygrfdens.inference.errors import Correction, Errors

pytestmark = pytest.mark.filterwarnings("ignore:With n_estimators")
EDGES = np.array([[0.02, 0.5], [0.98, 0.5]])


@pytest.fixture(scope="module")
def oversmoothed(quick):
    """Leaves so large that the forest flattens the slope of y = x₀ + ε."""
    rng = np.random.default_rng(0)
    X = rng.random((4000, 2))
    return quick(min_samples_leaf=400, n_basis=6).fit(X, X[:, 0] + 0.5 * rng.normal(size=4000))


def holds(band, truth):
    return (band["lower"].to_numpy() <= truth.ravel()) & (truth.ravel() <= band["upper"].to_numpy())


@pytest.mark.parametrize("of", ["pdf", "cdf", "quantile", "mean", "function"])
def test_bands_hold_a_truth_that_sampling_error_alone_misses(oversmoothed, of):
    law, grid = stats.norm(EDGES[:, :1], 0.5), np.array([[0.6], [0.4]])
    arguments, truth = {
        "pdf": ({"grid": grid}, law.pdf(grid)),
        "cdf": ({"grid": grid, "of": "cdf"}, law.cdf(grid)),
        "quantile": ({"grid": [0.5], "of": "quantile"}, law.ppf(0.5)),
        "mean": ({"of": "mean"}, law.mean()),
        "function": ({"grid": grid, "of": lambda own, y: 1 - own.cdf(y)}, law.sf(grid)),
    }[of]
    densities = oversmoothed.predict_density(EDGES)
    band, plain = (densities.confidence_band(**arguments, bias=bias) for bias in ("auto", False))
    assert holds(band, truth).all()
    assert not holds(plain, truth).any()
    assert band.drop("lower", "upper").equals(plain.drop("lower", "upper"))
    assert (band["lower"] <= plain["lower"]).all() and (band["upper"] >= plain["upper"]).all()


def test_a_contrast_holds_the_slope_that_the_forest_flattens(oversmoothed):
    densities = oversmoothed.predict_density(EDGES)
    found = contrast(densities[1], densities[0], of="mean")
    assert found["difference"][0] + 3 * found["std_error"][0] < 0.96 < found["upper"][0]


def test_the_correction_recovers_a_linear_mean(oversmoothed):
    state = oversmoothed._state
    corrected = state.model.undersmoothed().predict(state.query(EDGES), SERIAL).law
    assert np.abs(oversmoothed.predict(EDGES) - EDGES[:, 0]).min() > 0.15
    assert_allclose(corrected.mean(), EDGES[:, 0], atol=0.06)


def test_bands_widen_towards_the_edge_of_the_covariates(oversmoothed):
    band = oversmoothed.predict_density([[0.8, 0.5], [1.0, 0.5]]).confidence_band(of="mean")
    inner, edge = band["upper"] - band["lower"]
    assert edge > 1.5 * inner


def test_a_step_that_the_trees_find_is_not_taken_for_a_slope(quick):
    rng = np.random.default_rng(1)
    X = rng.random((2000, 2))
    model = quick(min_samples_leaf=50).fit(X, (X[:, 0] > 0.5) + 0.3 * rng.normal(size=2000))
    corrected = model._state.model.undersmoothed().predict(model._state.query(EDGES), SERIAL).law
    assert_allclose(corrected.mean(), [0, 1], atol=0.1)


def test_joint_bands_account_for_bias(quick):
    rng = np.random.default_rng(2)
    X = rng.random((3000, 2))
    model = quick(min_samples_leaf=300).fit(X, X[:, :1] + 0.5 * rng.normal(size=(3000, 2)))
    densities, truth = model.predict_density(EDGES[:1]), stats.norm(0.02, 0.5).pdf(0.6) ** 2
    assert holds(densities.confidence_band([[0.6, 0.6]]), np.array(truth)).all()
    assert not holds(densities.confidence_band([[0.6, 0.6]], bias=False), np.array(truth)).any()


def test_rows_with_a_gap_are_corrected_too(oversmoothed):
    densities = oversmoothed.predict_density([[0.02, np.nan]])
    assert holds(densities.confidence_band(of="mean"), np.array(0.02)).all()
    assert not holds(densities.confidence_band(of="mean", bias=False), np.array(0.02)).any()


def test_weights_count_in_the_correction(quick):
    # The rows of small weight slope the other way.
    rng = np.random.default_rng(3)
    X, is_heavy = rng.random((4000, 2)), np.arange(4000) % 2 == 0
    y = np.where(is_heavy, X[:, 0], 1 - X[:, 0]) + 0.5 * rng.normal(size=4000)
    model = quick(min_samples_leaf=400).fit(X, y, np.where(is_heavy, 1, 1e-4))
    assert holds(model.predict_density(EDGES).confidence_band(of="mean"), EDGES[:, 0]).all()


@pytest.fixture(scope="module")
def prices():
    """Densities at new rows, and their true means. Correlated, skewed and tied columns interact."""
    rng = np.random.default_rng(4)
    X = np.exp(0.4 * (rng.normal(size=(700, 1)) + rng.normal(size=(700, 10))))
    X[:, 6:] = X[:, 6:].round()
    mean = np.tanh((X - 1) @ rng.normal(size=(10, 30)) + rng.normal(size=30)) @ rng.normal(size=30)
    y = mean + mean.std() / 3 * rng.normal(size=700)
    model = DensityForest(n_estimators=100, random_state=0, n_jobs=1).fit(X[:400], y[:400])
    return model, X[400:], mean[400:]


def test_bands_count_the_bias_of_a_centre(prices):
    model, X, mean = prices
    densities = model.predict_density(X)
    band, plain = (densities.confidence_band(of="mean", bias=bias) for bias in ("auto", False))
    assert holds(plain, mean).mean() < 0.76
    assert holds(band, mean).mean() > 0.83
    best_constant_width = 2 * np.quantile(np.abs(band["mean"] - mean), 0.95)
    assert (band["upper"] - band["lower"]).mean() < 1.3 * best_constant_width


def test_a_contrasts_band_narrows_to_nothing_as_its_rows_come_together(prices):
    model, X, _ = prices
    densities, widths = model.predict_density(X[:20]), []
    for share in (1.0, 0.05, 0.0):
        others = model.predict_density(X[:20] + share * (X[20:40] - X[:20]))
        band = contrast(densities, others, of="mean")
        widths.append((band["upper"] - band["lower"]).mean())
    assert widths[0] > 1.5 * widths[1] > widths[2] == 0


def test_deviations_within_leaves_match_a_loop(fit, data):
    weights = np.random.default_rng(0).uniform(0.5, 2, 400)
    forest = fit(*data, weights, n_estimators=4)._state.model.forest
    trees, leaves, seen = forest.trees, forest.leaves(data[0]), {}
    for tree in range(3):
        members = trees.members[trees.member_starts[tree] : trees.member_starts[tree + 1]]
        for row in members:
            mates = members[leaves[tree, members] == leaves[tree, row]]
            deviation = data[0][row] - np.average(data[0][mates], 0, weights[mates])
            seen.setdefault(row, []).append(deviation)
    rows, found = within_leaves(forest, data[0], weights, 3)
    assert rows.tolist() == sorted(seen)
    assert_allclose(found, [np.mean(seen[row], axis=0) for row in rows], atol=1e-12)


def test_a_band_spans_both_intervals():
    def errors(size, correction=None):
        ones = np.ones((1, 2))
        return Errors(size * ones, np.inf * ones, ones[..., None], np.ones((1, 1, 1)), correction)

    both = errors(1.0, Correction(np.array([[0.0, 5.0]]), errors(2.0)))
    lower, upper = Band(0.95, False, False).limits(np.zeros((1, 2)), both)
    z = stats.norm.ppf(0.975)
    assert_allclose([lower[0], upper[0]], [[-2 * z, -z], [2 * z, 5 + 2 * z]], rtol=1e-6)


def test_the_published_estimator_keeps_its_bands_unless_asked(fit, data):
    densities = fit(*data, n_estimators=200).predict_density(EDGES)
    default, plain, asked = (
        densities.confidence_band([0.5], bias=b) for b in ("auto", False, True)
    )
    assert default.equals(plain)
    assert (asked["upper"] - asked["lower"] > plain["upper"] - plain["lower"]).all()


def test_a_symmetric_band_ignores_bias_and_refuses_to_be_asked(oversmoothed):
    densities = oversmoothed.predict_density(EDGES)
    band = densities.confidence_band([0.5], symmetric=True)
    assert_allclose(band["upper"] - band["density"], stats.norm.ppf(0.975) * band["std_error"])
    with pytest.raises(ValueError, match="cannot account for bias"):
        densities.confidence_band([0.5], symmetric=True, bias=True)
    with pytest.raises(ValueError, match="bias must be"):
        densities.confidence_band([0.5], bias="yes")


def test_three_clusters_get_sampling_error_and_a_warning(quick, line):
    densities = quick().fit(*line(90), clusters=np.arange(90) % 3).predict_density(EDGES)
    with pytest.warns(DensityWarning, match="too few rows or clusters to estimate"):
        band = densities.confidence_band([1.0])
    assert band.equals(densities.confidence_band([1.0], bias=False))


def test_only_rows_with_few_neighbours_draw_a_warning():
    def table(n_rows, seed):
        rng = np.random.default_rng(seed)
        age = rng.normal(size=n_rows)
        tenure, kind = age + 0.3 * rng.normal(size=n_rows), rng.choice(["a", "b"], n_rows)
        return pl.DataFrame({"age": age, "tenure": tenure, "kind": kind})

    rare = pl.DataFrame({"age": [0.0, 0.1], "tenure": [0.0, 0.1], "kind": ["c", "c"]})
    X = pl.concat([table(600, 0), rare])
    y = X["age"] + np.random.default_rng(1).normal(size=len(X))
    model = DensityForest(n_estimators=100, center=False, random_state=0).fit(X, y)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*rows nearby")
        model.predict_density(table(300, 2)).confidence_band([0.0])
    for odd in (rare[:1], {"age": 1.5, "tenure": -1.5, "kind": "a"}):
        with pytest.warns(DensityWarning, match="1 of 1 row.* under 5 training rows nearby"):
            model.predict_density(odd).confidence_band([0.0])
