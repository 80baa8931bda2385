import numba
import numpy as np
import pytest
from scipy.special import expit
from sklearn.ensemble import GradientBoostingClassifier
from threadpoolctl import threadpool_limits

from pygrfdens._runtime.intrinsics import _sum_below_slowly, sum_below
from pygrfdens._runtime.parallel import Runner
from pygrfdens.learners.boosting.booster import fit_booster
from pygrfdens.learners.crossfit import Task, assign_folds
from pygrfdens.learners.features import Additive
from pygrfdens.learners.losses import GAMMA, HUBER, LOGISTIC

N = 600
FOLDS, NEW = np.arange(N) % 3, np.full(N, -1)


def boosted(X, target, weights=None, n_levels=None, loss=HUBER, like=None, n_jobs=1):
    weights = np.ones(N) if weights is None else weights
    n_levels = np.array(n_levels or [0] * X.shape[1])
    task = Task(X, n_levels, target, weights, FOLDS, loss, 0, np.arange(N))
    return (like.refit if like else fit_booster)(task, Runner(n_jobs))


def distance(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2))


def test_folds_are_balanced_and_keep_clusters_whole(rng):
    units = rng.permutation(np.repeat(np.arange(53), rng.integers(1, 9, 53)))
    pairs = np.unique(np.c_[units, assign_folds(units, 0)], axis=0)
    sizes = np.bincount(pairs[:, 1])
    assert len(pairs) == 53
    assert len(sizes) >= 5 and np.ptp(sizes) <= 1
    assert sorted(assign_folds(np.array([0, 1, 2]), 0)) == [0, 1, 2]


@pytest.mark.parametrize("loss", [HUBER, GAMMA])
def test_a_rows_own_fold_never_trains_its_model(rng, loss):
    X = np.c_[rng.random((N, 2)), rng.integers(12, size=N)]
    target = np.exp(np.cos(9 * X[:, 0]) + X[:, 2] % 2) * rng.exponential(size=N)
    # Shuffling within the fold keeps the overall location and spread, which all folds share.
    shuffled, held = target.copy(), FOLDS == 0
    shuffled[held] = rng.permutation(target[held])
    options = {"n_levels": [0, 0, 12], "loss": loss}
    first = boosted(X, target, **options)
    second = boosted(X, shuffled, like=first, **options)
    before, after = first.predict(X, FOLDS), second.predict(X, FOLDS)
    assert first.n_steps > 0
    np.testing.assert_allclose(after[held], before[held], rtol=1e-6)
    assert distance(after[~held], before[~held]) > 0.2 * before.std()


def test_a_new_row_gets_the_mean_of_the_folds_models(rng):
    X = rng.random((N, 2))
    booster = boosted(X, np.cos(9 * X[:, 0]) + rng.random(N))
    members = [booster.predict(X, np.full(N, fold)) for fold in range(3)]
    np.testing.assert_allclose(booster.predict(X, NEW), np.mean(members, axis=0))


def test_it_learns_curves_interactions_levels_and_gaps(rng):
    def draw():
        X = np.c_[rng.random((N, 3)), rng.integers(20, size=N)]
        gap = rng.random(N) < 0.2
        mean = 2 * np.sin(6 * X[:, 0]) * X[:, 1] + X[:, 3] % 3 + 2 * gap
        X[gap, 2] = np.nan
        return X, mean

    (X, mean), (fresh, truth) = draw(), draw()
    booster = boosted(X, mean + 0.3 * rng.standard_normal(N), n_levels=[0, 0, 0, 20])
    assert distance(booster.predict(fresh, NEW), truth) < 0.2 * truth.std()


def test_it_learns_the_log_of_the_mean_absolute_residual(rng):
    X = rng.random((N, 2))
    truth = 1 + 1.5 * (X[:, 0] > 0.5)
    booster = boosted(X, np.exp(truth) * rng.exponential(size=N), loss=GAMMA)
    assert distance(booster.predict(X, NEW), truth) < 0.4 * truth.std()


@pytest.mark.parametrize("base", [0, -3])
def test_it_learns_log_odds(rng, base):
    X = rng.random((N, 3))
    truth = expit(base + 3 * np.cos(7 * X[:, 0]) + 3 * (X[:, 1] > 0.5))
    events = 1.0 * (rng.random(N) < truth)
    peer = GradientBoostingClassifier(random_state=0).fit(X, events).predict_proba(X)[:, 1]
    found = expit(boosted(X, events, loss=LOGISTIC).predict(X, NEW))
    assert distance(found, truth) < distance(peer, truth)


def test_log_odds_stay_finite_where_events_are_separable_or_absent(rng):
    X = rng.random((N, 2))
    for target in (1.0 * (X[:, 0] > 0.5), np.zeros(N), 1.0 * (np.arange(N) == 0)):
        odds = boosted(X, target, loss=LOGISTIC).predict(X, FOLDS)
        assert np.abs(odds).max() < 100
        assert LOGISTIC.values(target, odds).mean() < 0.06


def test_it_finds_nothing_in_noise(rng):
    X = np.c_[rng.random((N, 10)), rng.integers(200, size=N)]
    booster = boosted(X, rng.standard_normal(N), n_levels=[0] * 10 + [200])
    assert distance(booster.predict(X, NEW), 0) < 0.15


def test_heavier_rows_decide(rng):
    X, sign = rng.random((N, 1)), rng.choice([-1, 1], N)
    wave = np.cos(2 * np.pi * X[:, 0])
    for favoured in (-1, 1):
        booster = boosted(X, sign * wave, weights=np.where(sign == favoured, 50.0, 1.0))
        assert distance(booster.predict(X, NEW), favoured * wave) < 0.15


def test_wild_values_steer_nothing(rng):
    X = rng.random((N, 2))
    truth, wild = 3 * X[:, 0], X.copy()
    target = truth + 0.3 * rng.standard_normal(N)
    target[0], wild[1, 0] = 1e12, -1e12
    assert distance(boosted(wild, target).predict(X, NEW), truth) < 0.2


def test_units_and_threads_change_nothing(rng):
    X = rng.random((N, 2))
    target = np.sin(6 * X[:, 0]) + rng.random(N)
    expected = boosted(X, target).predict(X, FOLDS)
    np.testing.assert_array_equal(boosted(X, target, n_jobs=2).predict(X, FOLDS), expected)
    rescaled = boosted(X, 1e-8 * (target + 5)).predict(X, FOLDS)
    np.testing.assert_allclose(1e8 * rescaled - 5, expected, atol=1e-5)


def test_the_threads_of_blas_change_no_bit_of_a_wide_ridge_regression(rng):
    scores, none, slopes = rng.standard_normal((N, 450)), np.empty((N, 0), np.int64), []
    for n_threads in (1, 2):
        with threadpool_limits(n_threads):
            slopes.append(
                Additive.fit(scores, none, np.zeros(450, int), scores[:, 0], np.ones(N)).slopes
            )
    np.testing.assert_array_equal(*slopes)
    assert slopes[0].argmax() == 0


@pytest.mark.parametrize("n_rows", [0, 1, 5, 300])
def test_sums_below_a_cut_match_their_definition(n_rows):
    rng = np.random.default_rng(n_rows)
    table, amounts = rng.integers(9, size=(400, 64)).astype("f4"), rng.normal(size=(400, 2))
    rows, amounts = rng.permutation(400)[:n_rows].astype("u4"), amounts.astype("f4")
    out = rng.integers(9, size=(3, 64)).astype("f4")
    expected = out.copy()
    expected[:2, 32:] = amounts[rows].T @ (table[rows, 32:] <= out[2, 32:])
    for function in (
        numba.njit(lambda a, b, c, d, at: sum_below(a, b, c, d, at)),
        _sum_below_slowly,
    ):
        found = out.copy()
        function(table, rows, amounts, found, 32)
        np.testing.assert_allclose(found, expected, atol=1e-4)
