"""Copies of a row are found and kept together; ties that chance made are left alone."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pygrfdens import DensityForest, DensityWarning
from pygrfdens.data.copies import find_copies, keep_copies_together

N = 600
RNG = np.random.default_rng(0)
REPEATS = {
    "stacked": np.tile(np.arange(N), 3),
    "bootstrap": RNG.integers(N, size=N),
    "some": np.r_[:N, : N // 8],
    "uneven": RNG.permutation(np.repeat(np.arange(N), RNG.integers(1, 6, N))),
}
RESPONSES = {
    "continuous": lambda signal, rng: signal + rng.standard_normal(len(signal)),
    "rounded": lambda signal, rng: np.round(7 * signal + 0.3 * rng.standard_normal(len(signal))),
    "count": lambda signal, rng: 1.0 * rng.poisson(np.exp(signal - 2)),
    "zeros": lambda signal, rng: np.maximum(signal - 2 + rng.standard_normal(len(signal)), 0),
}


def first_of(rows):
    _, first, group = np.unique(rows, return_index=True, return_inverse=True)
    return first[group]


def fine(response="continuous", seed=0):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.random((N, 2)), np.where(rng.random(N) < 0.2, np.nan, rng.integers(3, size=N))]
    return X, RESPONSES[response](4 * X[:, 0], rng)[:, None]


@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("joined", [False, True])
@pytest.mark.parametrize("kind", REPEATS)
def test_copies_are_found(kind, joined, response):
    (X, y), rows = fine(response), REPEATS[kind]
    added = np.random.default_rng(1).random((len(rows), 2 * (joined and kind != "some")))
    assert_array_equal(find_copies(np.c_[X[rows], added.round(3)], y[rows]), first_of(rows))


@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("dummies", [False, True])
@pytest.mark.parametrize("n_levels", [2, 4, 7, 12, 25])
def test_chance_ties_are_no_copies(n_levels, dummies, response):
    rng = np.random.default_rng(n_levels)
    codes = rng.integers(n_levels, size=(2000, 3))
    y = RESPONSES[response](codes @ [2, 1.3, 0.7] / n_levels, rng)[:, None]
    X = np.eye(n_levels)[codes].reshape(2000, -1) if dummies else 1.0 * codes
    assert_array_equal(find_copies(X, y), np.arange(2000))


def test_a_coarse_table_stacked_twice_gives_pairs():
    rows = np.tile(np.random.default_rng(0).integers(3, size=(N, 3)), (2, 1)) * 1.0
    originals = find_copies(rows[:, :2], rows[:, 2:])
    assert set(np.unique(originals, return_counts=True)[1]) == {2}
    assert_array_equal(rows[originals], rows)


def test_clusters_that_share_a_copy_are_joined():
    (X, y), rows = fine(), np.r_[:N, :N]
    units, is_copy = keep_copies_together(np.arange(2 * N) // 10, X[rows], y[rows])
    assert_array_equal(is_copy, np.arange(2 * N) >= N)
    assert_array_equal(units, rows // 10)
    with pytest.warns(DensityWarning, match="copies of others"):
        units, _ = keep_copies_together(np.arange(2 * N) // N, X[rows], y[rows])
    assert_array_equal(units, np.arange(2 * N) // N)


def test_a_fit_treats_copies_as_clusters_but_the_published_one_does_not():
    (X, y), rows = fine(), np.tile(np.arange(150), 3)
    X, y = X[rows], y[rows, 0]

    def differs(model):
        return np.any(model.fit(X, y).predict(X) != model.fit(X, y, clusters=rows).predict(X))

    model = DensityForest(n_estimators=50, random_state=0)
    assert not differs(model)
    assert "300 rows repeat another" in model.summary()
    assert differs(DensityForest.paper(n_estimators=50, random_state=0, support="auto", n_basis=2))


def test_a_join_of_coarse_parents_is_found_from_its_order():
    rng = np.random.default_rng(0)
    X, rows = rng.integers(6, size=(N, 4)) * 1.0, np.repeat(np.arange(N), 3)
    y = np.round(X[:, :1] + 10 * rng.standard_normal((N, 1)))
    originals = find_copies(np.c_[X[rows], rng.random(3 * N)], y[rows])
    assert np.mean(originals == 3 * rows) > 0.97


@pytest.mark.filterwarnings("error")
def test_copies_neither_end_a_lattice_nor_make_a_pile():
    rng, forest = np.random.default_rng(1), DensityForest(n_estimators=50, random_state=0)
    X, counts = rng.random((30, 2)), np.arange(30) // 5
    rows = np.repeat(np.arange(30), 4)
    forest.set_params(point_masses="all").fit(X[rows], counts[rows])
    assert np.isfinite(forest.score_samples(X[:1], [6])).all()

    # The row with the greatest y has most of the matches of a join.
    X = rng.random((150, 2))
    y = np.sort(X[:, 0] + rng.standard_normal(150))
    rows = np.r_[:150, :150, [149] * 40]
    assert not len(forest.set_params(point_masses="auto").fit(X[rows], y[rows]).point_masses_)
