"""What keeps large tables fast: histograms in large nodes, and the means of large leaves."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pygrfdens import DensityForest
from pygrfdens._runtime.parallel import SERIAL
from pygrfdens.forest import growing, large_nodes
from pygrfdens.forest.ensemble import in_fours
from pygrfdens.forest.sorting import sort_sample


def binned(own, n_levels):
    table = sort_sample(own.X, np.array(n_levels), own.weights, own.units, SERIAL)
    growth = replace(own.growth, binned=True)
    forest = growing.grow(table, own.outcomes, own.forest.subsampling, growth, SERIAL)
    return replace(own, forest=forest)


def goes_left(own, tree, rows, feature, threshold):
    missing_left, column = divmod(feature, own.X.shape[1])
    values, (first, last) = own.X[rows, column], own.forest.level_starts[column : column + 2]
    if last > first:
        values = own.forest.trees.level_ranks[tree, first + values.astype(int)]
    return np.where(np.isnan(values), bool(missing_left), values <= threshold)


def gain_at_the_root(own, tree):
    rows, (feature, threshold, _) = own.halves(tree)[0], own.nodes(tree)
    return gain(own, rows, goes_left(own, tree, rows, feature[0], threshold[0]))


def gain(own, rows, left):
    """Δ̃ by its definition."""
    weights = own.weights[rows]
    rho = weights[:, None] * (own.outcomes[rows] - np.average(own.outcomes[rows], 0, weights))
    return sum(np.sum(rho[side].sum(axis=0) ** 2) / weights[side].sum() for side in (left, ~left))


@pytest.mark.parametrize("kind", ["plain", "rounded", "rare", "gaps", "category", "weights"])
def test_histograms_find_the_feature_that_matters(grown, monkeypatch, kind):
    monkeypatch.setattr(large_nodes, "LARGE_NODE", 400)
    rng = np.random.default_rng(0)
    X, weights, n_levels = rng.random((2000, 5)), None, [0] * 5
    signal = X[:, 3] > (0.9 if kind == "rare" else 0.4)
    if kind in ("rounded", "rare"):
        X[:, :3], X[:, 3] = X[:, :3].round(1), signal
    elif kind == "gaps":
        X[signal, 3], X[:300, 0] = np.nan, np.nan
    elif kind == "category":
        X[:, 3], n_levels[3] = 2 * rng.integers(3, size=2000) + signal, 6
    elif kind == "weights":
        # The light rows, which are most, follow another feature.
        weights = np.where(np.arange(2000) < 500, 100.0, 1.0)
        signal = np.where(weights > 1, signal, X[:, 1] > 0.5)
    y = 0.5 * signal + 0.5 * rng.random(2000)
    exact = grown(X, y, degree=6, mean_features=50.0, weights=weights, n_levels=n_levels)
    found = binned(exact, n_levels)
    for tree in exact.trees:
        assert found.nodes(tree)[0][0] % 5 == 3
        assert gain_at_the_root(found, tree) > 0.97 * gain_at_the_root(exact, tree)


def test_histograms_lose_little_even_on_noise_and_leave_small_nodes_alone(grown, monkeypatch):
    rng = np.random.default_rng(1)
    exact = grown(rng.random((2000, 8)), rng.random(2000), mean_features=50.0, n_trees=40)
    monkeypatch.setattr(large_nodes, "LARGE_NODE", 500)
    assert_array_equal(binned(exact, [0] * 8).forest.trees.threshold, exact.forest.trees.threshold)
    monkeypatch.setattr(large_nodes, "LARGE_NODE", 499)
    found = binned(exact, [0] * 8)
    shares = [gain_at_the_root(found, tree) / gain_at_the_root(exact, tree) for tree in exact.trees]
    assert 0.95 < np.mean(shares) < 1
    assert max(shares) < 1 + 1e-9


@pytest.mark.parametrize("least_share", [1 / 32, 1 / 2])
def test_every_cut_of_a_binned_tree_is_the_best_or_near_it(grown, monkeypatch, least_share):
    """Small nodes find their exact best only if the orders were dealt out rightly."""
    monkeypatch.setattr(large_nodes, "LARGE_NODE", 160)
    monkeypatch.setattr(large_nodes, "_LEAST_SHARE", least_share)
    rng = np.random.default_rng(2)
    X, weights = rng.random((1600, 4)), rng.uniform(0.2, 2, 1600)
    y = rng.beta(1 + 4 * X[:, 0], 1 + 4 * X[:, 1])
    X[:, 1], X[X[:, 0] > 0.8, 2], X[:, 3] = X[:, 1].round(1), np.nan, np.nan
    settings = {"mean_features": 50.0, "weights": weights, "n_trees": 2, "min_fraction": 0.1}
    own = binned(grown(X, y, **settings), [0] * 4)
    for tree in own.trees:
        (feature, threshold, child), stack = own.nodes(tree), [(0, own.halves(tree)[0])]
        while stack:
            node, rows = stack.pop()
            least = max(5, np.ceil(0.1 * len(rows) - 1e-9))
            below = [X[rows, j] <= value for j in range(4) for value in np.unique(X[rows, j])]
            cuts = below + [
                left | np.isnan(X[rows, 2]) for left in (X[rows, 2] <= X[rows, 2, None])
            ]
            gains = [gain(own, rows, c) for c in cuts if least <= c.sum() <= len(rows) - least]
            assert (feature[node] >= 0) == bool(gains)
            if gains:
                left = goes_left(own, tree, rows, feature[node], threshold[node])
                assert least <= left.sum() <= len(rows) - least
                assert gain(own, rows, left) > max(gains) * (0.8 if len(rows) > 40 else 1 - 1e-8)
                stack += [(child[node], rows[left]), (child[node] + 1, rows[~left])]


def test_binned_trees_do_not_depend_on_the_units_of_the_outcomes(grown, monkeypatch):
    monkeypatch.setattr(large_nodes, "LARGE_NODE", 200)
    rng = np.random.default_rng(3)
    x, z = rng.random((2, 4000))
    X, y = np.c_[x, -x, x > 0.7, z], 0.5 * (z > 0.5) + 0.5 * rng.random(4000)
    weights = np.where(x > 0.7, 1.0, 1e-18)
    own = grown(X, y, mean_features=50.0, weights=weights, min_leaf=60, n_trees=4)
    first, second = (
        binned(replace(own, outcomes=factor * own.outcomes), [0] * 4).forest.trees
        for factor in (1, 3.7)
    )
    assert_array_equal(first.feature, second.feature)
    assert_array_equal(first.threshold, second.threshold)


@pytest.mark.parametrize("n_queries", [1, 3, 400])
def test_large_leaves_give_the_same_sums_without_reading_their_members(grown, data, n_queries):
    X, y = data
    forest, outcomes = grown(X, y, n_trees=30).forest, in_fours(np.c_[np.ones(400), y])
    leaves, large = forest.leaves(X[:n_queries]), forest.large_leaves(outcomes)
    expected = forest.total_means(leaves, outcomes)
    assert_allclose(expected, forest.visits(leaves) @ forest.membership(400) @ outcomes)
    assert 0 < len(large.means) < np.sum(forest.trees.feature < -1)
    assert_array_equal(forest.total_means(leaves, outcomes, large), expected)

    forest = grown(X, y, min_leaf=40).forest
    leaves, large = forest.leaves(X[:n_queries]), forest.large_leaves(outcomes)
    unread = forest.total_means(leaves, np.full_like(outcomes, np.nan), large)
    assert_array_equal(unread, forest.total_means(leaves, outcomes))


def test_the_published_estimator_is_never_binned(quick, monkeypatch):
    X, y = np.random.default_rng(0).random((600, 6)), np.random.default_rng(1).random(600)
    models = [
        quick(n_estimators=8),
        DensityForest.paper(split="mu", n_estimators=8, random_state=0, n_jobs=1),
    ]
    exact = [model.fit(X, y).predict(X[:20]) for model in models]
    monkeypatch.setattr(large_nodes, "LARGE_NODE", 20)
    assert np.any(models[0].fit(X, y).predict(X[:20]) != exact[0])
    assert_array_equal(models[1].fit(X, y).predict(X[:20]), exact[1])
