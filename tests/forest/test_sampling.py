from collections import Counter
from math import comb

import numpy as np
import pytest
from scipy import stats

from pygrfdens.forest.sampling import grouped_subsampling, paper_subsampling, plain_subsampling


def deleted_sets(subsampling):
    return [subsampling.deleted_units(seed) for seed in subsampling.group_seeds()]


@pytest.mark.parametrize("mean_features", [0.0, 1.5, 5.0])
def test_the_best_feature_is_tried_as_often_as_the_poisson_law_says(grown, mean_features):
    # Feature j is the j-th best, so a root splits on the lowest-numbered feature drawn.
    rng, n_trees = np.random.default_rng(0), 3000
    high = rng.random(400) < 0.5
    flips = rng.random(400)[:, None] < np.array([0, 0.08, 0.2, 0.5])
    options = {"min_leaf": 60, "share": 1.0, "degree": 1, "n_trees": n_trees}
    own = grown(1.0 * (high[:, None] ^ flips), 1.0 * high, mean_features=mean_features, **options)
    trees = own.forest.trees
    counts = np.bincount(trees.feature[trees.node_starts[:-1]] % 4, minlength=4)
    law = np.bincount(np.clip(np.arange(60), 1, 4), stats.poisson(mean_features).pmf(np.arange(60)))
    chances = [sum(law[k] * comb(3 - j, k - 1) / comb(4, k) for k in range(1, 5)) for j in range(4)]
    assert stats.chisquare(counts, n_trees * np.array(chances)).pvalue > 1e-3


@pytest.mark.parametrize("make", [plain_subsampling, grouped_subsampling])
def test_every_subsample_and_halving_is_equally_likely(grown, make):
    subsampling = make(7, 3, 40_000, 0)
    own = grown(np.zeros((7, 1)), np.linspace(0, 1, 7), subsampling=subsampling)
    # Trees of one group are dependent, so take one from each.
    apart = slice(None, None, 32 if make is grouped_subsampling else 8)
    filling = np.sort(own.forest.trees.members.reshape(-1, 2), axis=1)[apart]
    drawn = np.nonzero(own.in_bag())[1].reshape(-1, 3)[apart]
    counts = Counter(map(tuple, np.c_[drawn, filling]))
    assert len(counts) == comb(7, 3) * comb(3, 2)
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


@pytest.mark.parametrize(("share", "n_deleted"), [(0.2, 200), (0.5, 200), (0.8, 80)])
def test_a_group_of_trees_avoids_exactly_its_deleted_set(grown, data, share, n_deleted):
    own = grown(*data, share=share, n_trees=2000, min_leaf=400)
    subsampling, in_bag = own.forest.subsampling, own.in_bag()
    np.testing.assert_array_equal(in_bag.sum(axis=1), 400 * share)
    assert len({frozenset(units) for units in deleted_sets(subsampling)}) == subsampling.n_groups
    for group, units in enumerate(deleted_sets(subsampling)):
        never = np.flatnonzero(~in_bag[subsampling.groups == group].any(axis=0))
        assert len(units) == n_deleted
        np.testing.assert_array_equal(never, np.sort(units))


def test_clusters_stay_whole_in_subsamples_halves_and_out_of_bag(grown, data):
    units = np.unique(np.random.default_rng(1).geometric(0.04, 400), return_inverse=True)[1]
    own = grown(*data, units=units, n_trees=50)
    subsampling, trees, in_bag = own.forest.subsampling, own.forest.trees, own.in_bag()
    np.testing.assert_array_equal(own.forest.leaves(own.X, units) < 0, in_bag[:, units])
    for tree in own.trees:
        members = trees.members[slice(*trees.member_starts[tree : tree + 2])]
        filling = np.unique(units[members])
        np.testing.assert_array_equal(np.sort(members), np.flatnonzero(np.isin(units, filling)))
        assert in_bag[tree, filling].all()
        assert in_bag[tree].sum() == subsampling.n_drawn
        assert len(filling) == subsampling.n_drawn - subsampling.n_drawn // 2
        assert not in_bag[tree, deleted_sets(subsampling)[subsampling.groups[tree]]].any()


def test_algorithm_2_plants_two_trees_per_deleted_set_and_frees_the_rest(grown, data):
    subsampling = paper_subsampling(400, 40, 1000, 10, 100, 0)
    own = grown(*data, subsampling=subsampling, min_leaf=400)
    in_bag, sets = own.in_bag(), deleted_sets(subsampling)
    np.testing.assert_array_equal(in_bag.sum(axis=1), 40)
    assert [len(set(units)) for units in sets] == [10] * 100
    avoids = np.array([~in_bag[:, units].any(axis=1) for units in sets])
    for index, units in enumerate(sets):
        assert avoids[index, 2 * index : 2 * index + 2].all()
        np.testing.assert_array_equal(
            own.forest.trees_without(units), np.flatnonzero(avoids[index])
        )
    by_chance = stats.hypergeom(400, 10, 40).pmf(0)
    np.testing.assert_allclose(avoids[:, 200:].mean(axis=1), by_chance, atol=0.07)
