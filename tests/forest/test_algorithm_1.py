"""The compiled forest against a slow transcription of the paper, under the same random draws."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from pygrfdens import DensityForest
from pygrfdens.forest.relabelling import NODE_RIDGE
from pygrfdens.forest.sampling import draw_features, node_seed


def pseudo_outcomes(terms, weights, rule):
    """ρ of scheme 2 (μ) or, given a quadrature rule, of scheme 1 (θ)."""
    mean = np.average(terms, axis=0, weights=weights)
    if rule is None:
        return terms - mean

    def mismatch(theta):
        mass = special.softmax(theta @ rule.values + np.log(rule.weights))
        covariance = np.cov(rule.values, aweights=mass, bias=True)
        gradient = rule.values @ mass + NODE_RIDGE * theta - mean
        return gradient, covariance + NODE_RIDGE * np.eye(len(mean))

    theta = optimize.root(mismatch, np.zeros(len(mean)), jac=True, method="lm").x
    gradient, covariance = mismatch(theta)
    assert np.abs(gradient).max() < 1e-7
    return -np.linalg.solve(covariance, (mean - NODE_RIDGE * theta - terms).T).T


def best_split(own, rows, seed):
    """The feature and threshold that maximise Δ̃ under (c2) and (c3), or None."""
    growth, X, weights = own.growth, own.X[rows], own.weights[rows]
    rho = weights[:, None] * pseudo_outcomes(own.outcomes[rows], weights, growth.rule)
    features = np.empty(X.shape[1], dtype=np.int32)
    law = stats.poisson(growth.mean_features).cdf(np.arange(1, X.shape[1]))
    best, highest = None, -1.0
    for feature in features[: draw_features(law, seed, features)]:
        values = np.unique(X[:, feature])
        for threshold in (values[:-1] + values[1:]) / 2:
            left = X[:, feature] <= threshold
            if min(left.sum(), (~left).sum()) < max(growth.min_fraction * len(X), growth.min_leaf):
                continue
            gain = sum(np.sum(rho[c].sum(axis=0) ** 2) / weights[c].sum() for c in (left, ~left))
            # The paper leaves equal gains open; the first is kept.
            if gain > highest * (1 + 1e-9):
                best, highest = (feature, threshold), gain
    return best


def branch(own, tree, x, solved):
    """Algorithm 1: the splits on the way to x, and the rows of I₀ in its leaf."""
    splitting, filling = own.halves(tree)
    seed, path = np.uint64(node_seed(own.forest.subsampling.tree_seeds()[tree], 1)), []
    while len(splitting) >= 2 * own.growth.min_leaf:
        if seed not in solved:
            solved[seed] = best_split(own, splitting, seed)
        if solved[seed] is None:
            break
        feature, threshold = solved[seed]
        side = x[feature] > threshold
        splitting = splitting[(own.X[splitting, feature] > threshold) == side]
        filling = filling[(own.X[filling, feature] > threshold) == side]
        seed = np.uint64(node_seed(seed, int(side)))
        path.append((feature, threshold))
    return path, filling


def compiled_branch(own, tree, x):
    features, thresholds, children = own.nodes(tree)
    node, path = 0, []
    while features[node] >= 0:
        path.append((features[node] % len(x), thresholds[node]))
        node = children[node] + (x[path[-1][0]] > thresholds[node])
    return path, node


@pytest.mark.parametrize("split", ["mu", "theta"])
@pytest.mark.parametrize("weighted", [False, True], ids=["plain", "weighted"])
@pytest.mark.parametrize("tied", [False, True], ids=["distinct", "tied"])
def test_splits_leaves_and_weights_match(grown, data, split, weighted, tied):
    (X, y), rng = data, np.random.default_rng(1)
    if tied:
        X, y = np.floor(X * [12, 2, 5, 1]), np.round(y, 2)
    weights = rng.uniform(0.2, 3, len(y)) if weighted else None
    # An odd subsample and a degree that is no multiple of four reach the loops' remainders.
    own = grown(X, y, degree=5, split=split, min_fraction=0.2, share=0.6025, weights=weights)
    queries = np.r_[X[:10], rng.uniform(X.min(axis=0), X.max(axis=0), (10, 4))]
    leaves, expected, depths = own.forest.leaves(queries), np.zeros((20, len(y))), []
    for tree in own.trees:
        solved = {}
        for row, x in enumerate(queries):
            path, members = branch(own, tree, x, solved)
            found, leaf = compiled_branch(own, tree, x)
            np.testing.assert_allclose(found, path, rtol=1e-14)
            assert leaves[tree, row] == leaf
            assert sorted(own.members(tree, leaf)) == list(members)
            expected[row, members] += 1 / max(len(members), 1)
            depths.append(len(path))
    assert max(depths) >= 4
    found = own.forest.visits(leaves) @ own.forest.membership(len(y))
    np.testing.assert_allclose(found.toarray(), expected, atol=1e-12)
    four = np.ascontiguousarray(own.outcomes[:, :4])
    np.testing.assert_allclose(own.forest.total_means(leaves, four), expected @ four, atol=1e-12)


@pytest.mark.parametrize("weighted", [False, True], ids=["plain", "weighted"])
def test_the_published_estimator_end_to_end(grown, data, weighted):
    (X, y), queries = data, np.random.default_rng(1).random((5, 4))
    weights = np.random.default_rng(2).uniform(0.2, 3, len(y)) if weighted else np.ones(len(y))
    model = DensityForest.paper(n_estimators=6, max_samples=200, random_state=0)
    subsampling = model.fit(X, y, sample_weight=weights)._state.model.forest.subsampling
    settings = {"degree": 8, "split": "theta", "min_leaf": 10, "mean_features": 5.0}
    own, expected, solved = (
        grown(X, y, weights=weights, subsampling=subsampling, **settings),
        [],
        {},
    )
    for x in queries:
        leaves = [branch(own, tree, x, solved)[1] for tree in own.trees]
        shares = sum(np.bincount(leaf, minlength=len(y)) / max(len(leaf), 1) for leaf in leaves)
        expected.append(shares * weights / (shares @ weights))
    np.testing.assert_allclose(model.forest_weights(queries).toarray(), expected, atol=1e-12)

    nodes, mass = np.polynomial.legendre.leggauss(400)
    density = model.predict_density(queries).pdf((nodes + 1) / 2) * mass / 2
    moments = density @ np.polynomial.legendre.legvander(nodes, 8)
    targets = expected @ np.polynomial.legendre.legvander(2 * y - 1, 8)
    np.testing.assert_allclose(moments, targets, atol=1e-7)
