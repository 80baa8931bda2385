import numpy as np
import pytest
from scipy import stats

from pygrfdens import DensityForest
from pygrfdens._runtime.parallel import SERIAL
from pygrfdens.forest import growing
from pygrfdens.forest.sorting import sort_sample


def split_arrays(own, tree):
    feature, threshold, _ = own.nodes(tree)
    return np.c_[feature, threshold][feature >= 0]


@pytest.mark.parametrize("split", ["mu", "theta"])
def test_only_the_splitting_half_shapes_a_tree(grown, data, split):
    (X, y), rng = data, np.random.default_rng(1)
    X[:, 1], X[rng.random(len(y)) < 0.2, 0] = np.floor(6 * X[:, 1]), np.nan
    options = {"split": split, "n_levels": [0, 6, 0, 0]}
    before = grown(X, y, **options)
    splitting, _ = before.halves(0)
    others = ~np.isin(np.arange(len(y)), splitting)

    after = grown(X, np.where(others, rng.random(len(y)), y), **options)
    np.testing.assert_array_equal(split_arrays(after, 0), split_arrays(before, 0))
    np.testing.assert_array_equal(after.forest.leaves(X)[0], before.forest.leaves(X)[0])
    control = grown(X, np.where(others, y, rng.random(len(y))), **options)
    assert not np.array_equal(split_arrays(control, 0), split_arrays(before, 0))


@pytest.mark.parametrize(("min_leaf", "min_fraction"), [(1, 0.0), (7, 0.05), (2, 0.3), (3, 0.45)])
def test_children_are_large_enough_and_nodes_split_while_they_can(
    grown, data, min_leaf, min_fraction
):
    own = grown(*data, min_leaf=min_leaf, min_fraction=min_fraction)
    for tree in own.trees:
        feature, _, child = own.nodes(tree)
        leaves = own.forest.leaves(own.X[own.halves(tree)[0]])[tree]
        sizes = np.bincount(leaves, minlength=len(feature))
        for node in reversed(range(len(feature))):
            if feature[node] < 0:
                assert sizes[node] // 2 < max(min_leaf, min_fraction * sizes[node])
                continue
            children = sizes[child[node] : child[node] + 2]
            sizes[node] = children.sum()
            assert children.min() >= max(min_leaf, min_fraction * sizes[node] - 1e-9)


def test_each_filling_row_is_a_member_of_the_leaf_it_reaches(grown):
    # More rows than are routed in one block, with gaps and levels that the splitting half lacks.
    rng = np.random.default_rng(0)
    X = np.c_[rng.random(5000), rng.integers(900, size=5000)]
    X[rng.random(X.shape) < 0.1] = np.nan
    own = grown(X, rng.random(5000), share=1.0, n_trees=2, n_levels=[0, 900])
    leaves, membership = own.forest.leaves(X), own.forest.membership(5000)
    for tree in own.trees:
        nodes, rows = membership[slice(*own.forest.trees.node_starts[tree : tree + 2])].nonzero()
        np.testing.assert_array_equal(np.sort(rows), own.halves(tree)[1])
        np.testing.assert_array_equal(nodes, leaves[tree, rows])


def test_a_node_without_an_admissible_split_is_a_leaf(grown, data):
    X = np.zeros((400, 2))
    X[:4, 0], X[:, 1] = 1, np.nan
    own = grown(X, data[1], min_leaf=5)
    assert all(len(split_arrays(own, tree)) == 0 for tree in own.trees)


def test_theta_splits_find_a_step_between_two_point_masses(grown, data):
    # No θ matches such a node's moments.
    X = data[0]
    own = grown(X, 1.0 * (X[:, 2] > 0.5), degree=8, split="theta", mean_features=99.0)
    roots = np.array([split_arrays(own, tree)[0] for tree in own.trees])
    np.testing.assert_allclose(roots % 4, [[2, 0.5]] * 8, atol=0.04)


@pytest.mark.parametrize("like", ["low", "high", "neither"])
def test_missing_values_go_where_their_responses_belong(grown, like):
    rng = np.random.default_rng(0)
    x, missing = rng.random(800), rng.random(800) < 0.2
    level = {"low": 0.2, "high": 0.8, "neither": 0.5}[like]
    y = np.where(missing, level, np.where(x < 0.5, 0.2, 0.8))
    own = grown(np.where(missing, np.nan, x)[:, None], y, degree=2, min_leaf=15, n_trees=30)
    found = own.means(np.array([[np.nan], [0.25], [0.75], [-1e300], [1e300]]))
    expected = np.sqrt(3) * (2 * np.array([level, 0.2, 0.8]) - 1)
    np.testing.assert_allclose(found[:3], expected, atol=0.05)
    np.testing.assert_allclose(found[3:], expected[1:], atol=0.05)
    if like != "neither":
        roots = [split_arrays(own, tree)[0] for tree in own.trees]
        np.testing.assert_allclose(roots, [[like == "low", 0.5]] * 30, atol=0.04)


@pytest.mark.parametrize(("step", "majority"), [(0.25, 0.9), (0.75, 0.1)])
def test_a_gap_never_seen_in_training_follows_the_larger_child(grown, step, majority):
    x = np.random.default_rng(0).random(800)
    own = grown(1.0 * (x[:, None] > step), np.where(x > step, 0.9, 0.1))
    assert own.means(np.array([[np.nan]])) == pytest.approx(np.sqrt(3) * (2 * majority - 1))


def test_hundreds_of_levels_are_sorted_out_by_one_split(grown):
    rng = np.random.default_rng(0)
    codes, is_high = rng.integers(300, size=12_000), rng.random(300) < 0.5
    y = np.where(is_high[codes], 0.6, 0.1) + 0.3 * rng.random(len(codes))
    own = grown(1.0 * codes[:, None], y, min_leaf=1100, n_levels=[300], n_trees=10)
    assert all(len(split_arrays(own, tree)) == 1 for tree in own.trees)
    expected = np.sqrt(3) * np.where(is_high, 0.5, -0.5)
    np.testing.assert_allclose(own.means(np.arange(300.0)[:, None]), expected, atol=0.2)


def test_levels_that_differ_only_in_spread_are_told_apart(grown):
    rng = np.random.default_rng(0)
    codes = rng.integers(40, size=4000)
    y = 0.5 + np.where(codes % 2, 0.5, 0.1) * rng.uniform(-1, 1, len(codes))
    own = grown(1.0 * codes[:, None], y, min_leaf=350, n_levels=[40])
    leaves = own.forest.leaves(np.arange(40.0)[:, None])
    assert np.mean(leaves[:, ::2] != leaves[:, 1::2]) > 0.97


@pytest.mark.parametrize("step", [1.0, np.spacing(1.7e12)], ids=["milliseconds", "last bit"])
def test_timestamps_split_like_their_ranks(grown, data, step):
    ranks = stats.rankdata(data[0], axis=0)
    small, large = grown(ranks, data[1]), grown(1.7e12 + step * ranks, data[1])
    for tree in small.trees:
        # Rounding may move a midpoint past other rows, but never past the splitting half.
        rows = small.halves(tree)[0] if step < 1 else slice(None)
        expected = small.forest.leaves(small.X[rows])[tree]
        np.testing.assert_array_equal(large.forest.leaves(large.X[rows])[tree], expected)


@pytest.mark.parametrize("weight", [1e-8, 1e-40])
def test_rows_of_negligible_weight_attract_no_split(grown, data, weight):
    X, y = data
    weights = np.where(X[:, 3] > 0.7, weight, 1.0)
    own = grown(X, 0.7 * (X[:, 2] > 0.5) + 0.3 * y, weights=weights, mean_features=99.0)
    assert [split_arrays(own, tree)[0, 0] % 4 for tree in own.trees] == [2] * 8


def test_threads_and_batches_change_nothing(grown, data, monkeypatch):
    one = grown(*data, split="theta", n_trees=40).forest
    monkeypatch.setattr(growing, "_LEAST_CELLS", 1)
    two = grown(*data, split="theta", n_trees=40, n_jobs=2).forest
    for first, second in zip(one.trees, two.trees, strict=True):
        np.testing.assert_array_equal(first, second)


def test_rows_outside_the_parent_node_play_no_part(data):
    X, y = data
    inside = (X[:, 0] >= 0.25) & (X[:, 0] <= 0.75)
    model = DensityForest.paper(
        n_estimators=60, max_samples=0.5, parent_node={0: (0.25, 0.75)}, random_state=0
    )
    weights = model.fit(X, y).forest_weights(X[inside]).toarray()
    np.testing.assert_array_equal(weights.any(axis=0), inside)
    moved = model.fit(X, np.where(inside, y, 1 - y)).forest_weights(X[inside]).toarray()
    np.testing.assert_array_equal(moved, weights)
    with pytest.raises(ValueError, match="outside parent_node"):
        model.predict_density(X[~inside])


@pytest.mark.parametrize("kind", ["plain", "ties", "gaps", "close", "zeros"])
def test_features_are_sorted_as_by_a_stable_sort(kind):
    rng = np.random.default_rng(0)
    x = {
        "plain": rng.standard_cauchy(999) * 10.0 ** rng.integers(-300, 300, 999),
        "ties": rng.integers(-3, 4, 999) / 2,
        "gaps": np.where(
            rng.random(999) < 0.2, rng.choice([np.nan, -np.nan], 999), rng.random(999)
        ),
        "close": rng.permutation(999) * 2.0**-52 - 1.5,
        "zeros": rng.choice([0.0, -0.0, 5e-324, -5e-324], 999),
    }[kind]
    table = sort_sample(x[:, None], np.zeros(1, int), np.ones(999), np.arange(999), SERIAL)
    np.testing.assert_array_equal(table.order[0], np.argsort(x, kind="stable"))
    assert table.tied[0] == (kind in ("ties", "gaps", "zeros"))
