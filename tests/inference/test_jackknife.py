import warnings
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from pygrfdens._runtime.parallel import SERIAL
from pygrfdens.forest.growing import Growth, grow
from pygrfdens.forest.sampling import Subsampling
from pygrfdens.forest.sorting import sort_sample
from pygrfdens.inference.jackknife import Groups, positive_mean

pytestmark = pytest.mark.filterwarnings("ignore:No tree could split")
CENTRE, GRID = np.array([[0.5, 0.5]]), np.array([0.2, 0.5, 0.7])


def terms(y, degree):
    values = np.polynomial.legendre.legvander(2 * y - 1, degree)
    return (values * np.sqrt(2 * np.arange(degree + 1) + 1))[:, 1:]


def ideal_covariance(x, y, query, n_deleted, splits):
    """The paper's delete-D formula over all deleted sets, all subsamples of 4 and all halvings."""
    n, outcomes, kernel = len(y), np.c_[np.ones(len(y)), terms(y, 2)], {}
    for drawn in combinations(range(n), 4):
        kernel[drawn] = np.zeros(3)
        for pair in combinations(drawn, 2):
            cut = x[list(pair)].mean() if splits else np.inf
            leaf = [i for i in drawn if i not in pair and (x[i] > cut) == (query > cut)]
            kernel[drawn] += outcomes[leaf].mean(axis=0) if leaf else 0
    whole = np.mean(list(kernel.values()), axis=0)
    deviations = []
    for kept in combinations(range(n), n - n_deleted):
        part = np.mean([kernel[drawn] for drawn in combinations(kept, 4)], axis=0)
        # μ̃ of the part less μ̃: exact without empty leaves, and to first order with them.
        deviations.append((part[1:] - part[0] * whole[1:] / whole[0]) / whole[0])
    return (n - n_deleted) / n_deleted * np.cov(deviations, rowvar=False, bias=True)


@pytest.mark.parametrize(("splits", "n_deleted"), [(False, 5), (True, 5), (True, 3)])
def test_groups_converge_to_complete_enumeration(fit, splits, n_deleted):
    rng = np.random.default_rng(0)
    x, y = rng.random((10, 1)), rng.random(10)
    model = fit(x, y, n_basis=2, n_estimators=4)._state.model
    # Small groups, so that most of the spread between them is noise to be removed.
    subsampling = Subsampling(10, 4, n_deleted, np.arange(100_000) // 8, 0)
    table = sort_sample(x, np.zeros(1, dtype=np.int64), np.ones(10), np.arange(10), SERIAL)
    forest = grow(
        table, terms(y, 2), subsampling, Growth(1 if splits else 2, 0.0, 1.0, None), SERIAL
    )
    groups, leaves = Groups.of(replace(model, forest=forest)), forest.leaves(np.array([[0.55]]))

    slopes = np.array([[1.0, 0], [0, 1], [1, 1], [1, -1]])
    ideal = np.diag(slopes @ ideal_covariance(x[:, 0], y, 0.55, n_deleted, splits) @ slopes.T)
    variance, _, between = groups.variance([leaves], slopes[None])
    np.testing.assert_allclose(variance[0], ideal, rtol=0.08)
    uncorrected = (10 - n_deleted) / n_deleted * np.diag(slopes @ between[0] @ slopes.T)
    assert np.all(uncorrected > 1.2 * ideal)


def test_the_published_error_matches_its_formula(fit, data):
    (X, y), n_deleted = data, 6
    options = {"jackknife": "paper", "n_deleted": n_deleted, "n_deleted_sets": 20}
    model = fit(X, y, n_estimators=120, max_samples=100, **options)
    forest, found = model._state.model.forest, model.predict_density(CENTRE)
    in_bag = np.unpackbits(forest.trees.in_bag, axis=1, bitorder="little")
    nodes = forest.leaves(CENTRE)[:, 0] + forest.trees.node_starts[:-1]
    shares, estimates = forest.membership(len(y))[nodes].toarray(), []
    for seed in forest.subsampling.group_seeds():
        clear = ~in_bag[:, forest.subsampling.deleted_units(seed)].any(axis=1)
        estimates.append(np.average(terms(y, 4), axis=0, weights=shares[clear].sum(axis=0)))

    points, weights = np.polynomial.legendre.leggauss(100)
    mass, values = found.pdf((points + 1) / 2)[0] * weights / 2, terms((points + 1) / 2, 4)
    inverse = np.linalg.inv(np.cov(values.T, aweights=mass, bias=True))
    slopes = found.pdf(GRID).T * (terms(GRID, 4) - mass @ values) @ inverse
    squares = ((estimates - np.mean(estimates, axis=0)) @ slopes.T) ** 2
    expected = np.sqrt((len(y) - n_deleted) / (n_deleted * 20) * squares.sum(axis=0))
    np.testing.assert_allclose(found.std_error(GRID)[0], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        ("plain", {}),
        ("plain", {"max_samples": 0.9}),
        ("plain", {"penalty": 0.3}),
        ("weights", {}),
        ("clusters", {}),
    ],
    ids=str,
)
def test_without_splits_the_error_of_the_mean_is_the_textbook_one(fit, data, case, settings):
    (X, y), rng = data, np.random.default_rng(1)
    weights = np.exp(4 * y) if case == "weights" else np.ones(400)
    units = np.argsort(np.argsort(y + 0.2 * rng.random(400))) // (5 if case == "clusters" else 1)
    model = fit(X, y, weights, units, n_estimators=12_000, min_samples_leaf=400, **settings)
    mean = np.average(y, weights=weights)
    expected = np.linalg.norm(np.bincount(units, weights * (y - mean))) / weights.sum()
    found = model.predict_density(CENTRE)
    assert found.mean()[0] == pytest.approx(mean, abs=0.5 * expected)
    assert found.std_error(of="mean")[0] == pytest.approx(expected, rel=0.12)


def test_errors_match_the_spread_over_fresh_samples(fit):
    rng, estimates, errors = np.random.default_rng(0), [], []
    queries = np.array([[0.2, 0.5], [0.5, 0.5], [0.8, 0.5]])
    for seed in range(40):
        X = rng.random((300, 2))
        model = fit(X, rng.beta(1 + 2 * X[:, 0], 2), n_estimators=1000, random_state=seed)
        found = model.predict_density(queries)
        estimates.append(found.pdf(GRID))
        errors.append(found.std_error(GRID))
    assert 0.85 < np.mean(np.mean(errors, axis=0) / np.std(estimates, axis=0, ddof=1)) < 1.25


@pytest.mark.parametrize("weighted", [False, True])
def test_penalised_errors_match_the_spread_where_leaves_miss_part_of_the_range(fit, weighted):
    # Some combinations of a long basis hardly vary within such leaves, but do over all rows.
    rng, estimates, errors = np.random.default_rng(0), [], []
    options = {"n_basis": 12, "penalty": 0.01, "support": (-5, 8), "n_estimators": 600}
    for seed in range(16):
        X, weights = rng.random((300, 2)), np.exp(weighted * rng.standard_normal(300))
        model = fit(
            X, 3 * X[:, 0] + rng.standard_normal(300), weights, random_state=seed, **options
        )
        found = model.predict_density(np.array([[0.1, 0.2], [0.5, 0.5], [0.9, 0.8]]))
        estimates.append(found.mean())
        errors.append(found.std_error(of="mean"))
    assert 0.7 < np.mean(np.mean(errors, axis=0) / np.std(estimates, axis=0, ddof=1)) < 1.5


@pytest.mark.parametrize("n_rows", [6, 12, 30])
def test_a_tiny_sample_has_an_error_of_the_textbook_size(fit, data, n_rows):
    X, y = (values[:n_rows] for values in data)
    found = fit(X, y, n_basis=12, penalty=0.01, max_samples=0.5).predict_density(CENTRE)
    assert 0.5 < found.std_error(of="mean")[0] / stats.sem(y) < 2


def test_repeating_rows_within_clusters_adds_no_precision(fit, data):
    (X, y), copies = data, np.repeat(np.arange(400), 4)

    def error(model):
        return model.predict_density(X[:20]).std_error(GRID).mean()

    original = error(fit(X, y))
    clustered = error(fit(X[copies], y[copies], clusters=copies, min_samples_leaf=40))
    assert clustered == pytest.approx(original, rel=0.25)
    assert error(fit(X[copies], y[copies], min_samples_leaf=40)) < 0.7 * original


def test_out_of_bag_errors_are_like_those_of_new_rows(fit, data):
    model = fit(*data, n_estimators=4000)
    held_out, new = model.oob_density()[:60], model.predict_density(data[0][:60])
    assert np.median(held_out.std_error(GRID) / new.std_error(GRID)) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("n_estimators", [4, 9, 60])
@pytest.mark.parametrize(("n_rows", "min_samples_leaf"), [(12, 1), (400, 1), (400, 20)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_errors_are_positive_however_few_the_trees(
    fit, data, n_estimators, n_rows, min_samples_leaf
):
    X, y = (values[:n_rows] for values in data)
    model = fit(X, y, n_estimators=n_estimators, min_samples_leaf=min_samples_leaf, penalty=0.01)
    for found in (model.predict_density(data[0]), model.oob_density()):
        relative = found.std_error(GRID) / found.pdf(GRID)
        assert np.isfinite(relative).all()
        assert relative.min() > 1e-4


def test_the_error_is_zero_only_where_the_density_is(fit, data):
    found = fit(*data, support=(0, None), n_estimators=2000).predict_density(CENTRE)
    grid = [-1.0, 0.0, 0.5, 1e3, 1e40]
    np.testing.assert_array_equal(found.std_error(grid) > 0, [[False, True, True, True, True]])


def test_shrinking_gives_the_mean_of_a_truncated_normal():
    estimates = np.array([-30.0, -2.0, 0.0, 0.5, 40.0])
    expected = stats.truncnorm(-estimates / 2, np.inf, estimates, 2).mean()
    np.testing.assert_allclose(positive_mean(estimates, np.full(5, 2.0)), expected, rtol=1e-8)


def test_too_few_trees_warn_and_the_advised_number_does_not(fit, data):
    with pytest.warns(UserWarning, match=r"n_estimators=40.*About \d+ trees") as caught:
        fit(*data, n_estimators=40).predict_density(CENTRE).std_error(GRID)
    advised = int(str(caught[-1].message).split("About ")[1].split()[0])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(*data, n_estimators=advised).predict_density(CENTRE).std_error(GRID)


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"max_samples": 1.0, "n_estimators": 20}, "max_samples"),
        ({"n_estimators": 3}, "n_estimators"),
    ],
)
def test_a_forest_that_cannot_give_errors_still_predicts(fit, data, settings, advice):
    found = fit(*data, **settings).predict_density(CENTRE)
    assert found.pdf(GRID).min() > 0
    with pytest.raises(ValueError, match=advice):
        found.std_error(GRID)
