from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pygrfdens._runtime.parallel import SERIAL, Runner
from pygrfdens.learners.mixture import neighbours, network
from pygrfdens.learners.mixture.components import Components
from pygrfdens.learners.mixture.ensemble import fit_mixture

N = 600
NEW = np.full(N, -1)


def normal(y):
    return stats.norm(y.mean(), y.std()).pdf(y)


def families(rng):
    """Families of rows that lie close in the first two covariates, and share their y."""
    family = rng.integers(60, size=N)
    X = np.c_[rng.random((60, 2))[family] + 0.003 * rng.standard_normal((N, 2)), rng.random(N)]
    return X, rng.standard_normal(60)[family] + 0.05 * rng.standard_normal(N)


def test_components_are_students_t(rng):
    components = Components(*rng.random((3, 50, 4)))
    values = np.r_[-1e6, 3 * rng.standard_normal(48), 1e6]
    law = stats.t(16, components.locations, components.scales)
    levels, heights = components.at(np.arange(50), values)
    assert_allclose(
        levels, np.sum(components.weights * law.cdf(values[:, None]), axis=1), atol=1e-14
    )
    assert_allclose(
        heights, np.sum(components.weights * law.pdf(values[:, None]), axis=1), rtol=1e-12
    )


def test_the_neighbours_gradient_is_that_of_their_log_loss(task_of, rng):
    X, y = families(rng)
    task, base = task_of(X, y, weights=0.5 + X[:, 2]), normal(y)
    fitted = neighbours.Neighbours(X, y, task.weights, task.folds, np.full(3, 9.0), np.full(3, 0.1))

    def loss(step):
        lengths, sizes = np.exp(step) * [fitted.inverse_lengths, fitted.sizes]
        near = replace(fitted, inverse_lengths=lengths, sizes=sizes).components(X, task.folds)
        return -task.weights @ np.log(near.density(y) + (1 - near.weights.sum(axis=1)) * base)

    step = 1e-8 * rng.standard_normal((2, 3))
    found = np.sum(step * fitted.gradient(task, np.arange(N), base))
    assert found == pytest.approx((loss(step) - loss(-step)) / 2, rel=1e-4)


def test_near_rows_lend_their_responses_but_not_within_a_fold(task_of, rng):
    X, y = families(rng)
    task = task_of(X, y)
    mixture = fit_mixture(task, normal(y), SERIAL)
    near = mixture.neighbours
    assert near.inverse_lengths[:2].min() > 5 * near.inverse_lengths[2]
    assert np.median(mixture.components(X, task.folds).density(y)) > 0.5 * stats.norm.pdf(0) / 0.05
    marked = replace(near, target=1.0 * near.folds)
    lenders = marked.components(mixture.encoding.points(X), task.folds).locations
    assert np.all(lenders != task.folds[:, None])


def test_a_right_reference_gets_no_mixture(task_of, rng):
    X, y = rng.random((N, 3)), rng.standard_normal(N)
    assert fit_mixture(task_of(X, y), normal(y), SERIAL) is None


def test_rounded_values_get_no_spikes(task_of, rng):
    X, y = rng.random((N, 3)), np.round(2 * rng.standard_normal(N))
    mixture = fit_mixture(task_of(X, y), normal(y), SERIAL)
    assert mixture is None or mixture.neighbours is None


def test_weights_choose_the_branch(task_of, rng):
    X, sign = rng.random((N, 2)), rng.choice([-1, 1], N)
    y = sign * (1 + X[:, 0]) + 0.2 * rng.standard_normal(N)
    mixture = fit_mixture(task_of(X, y, np.where(sign > 0, 1.6, 0.4)), normal(y), SERIAL)
    components = mixture.components(X, NEW)
    assert np.mean(np.sum(components.weights * (components.locations > 0), 1)) == pytest.approx(
        0.8, abs=0.06
    )


def test_a_refitted_network_knows_only_its_own_rows(task_of, rng):
    X = rng.standard_normal((N, 2))
    task = task_of(X, X[:, 0] * rng.choice([-1, 1], N))
    one, other = (network.Network(rng.random((2, network.n_weights(2))), 300) for _ in range(2))
    assert_array_equal(one.refit(task, SERIAL).members, other.refit(task, SERIAL).members)


def test_long_training_does_not_blow_up_a_last_bit(task_of, rng):
    X = rng.standard_normal((N, 4))
    y = rng.choice([-1, 1], N) * np.sin(2 * X[:, 0]) + 0.1 * rng.standard_normal(N)
    long = network.Network(np.zeros((2, network.n_weights(4))), 10_000)
    one, other = (long.refit(task_of(x, y), SERIAL) for x in (X, np.nextafter(X, 9)))
    assert_allclose(one.members, other.members, atol=1e-9)


def test_threads_and_batches_change_no_bit(task_of, rng):
    X, y = families(rng)
    y += 2 * rng.choice([-1, 1], N)
    one, two = (fit_mixture(task_of(X, y), normal(y), Runner(n_jobs)) for n_jobs in (1, 2))
    assert one.network and one.neighbours
    expected = one.components(X, NEW).packed()
    for rows in (slice(None), slice(7, 8), slice(100, 133)):
        assert_array_equal(two.components(X[rows], NEW[rows]).packed(), expected[rows])
