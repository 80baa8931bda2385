from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygrfdens.learners.crossfit import Estimate, Learner
from pygrfdens.learners.stack import Stack
from pygrfdens.learners.undersmoothing import reweighted, undersmoothed_centre

X = np.random.default_rng(0).random((1500, 3))
NEW = np.full(len(X), -1)


@dataclass(frozen=True)
class Line(Learner):
    slope: float
    intercept: float = 0.0

    def estimate(self, covariates, folds):
        return Estimate(self.intercept + self.slope * covariates[:, 0], np.empty((len(folds), 0)))

    def refit(self, task, runner):
        return self


def moves(stack, task):
    return undersmoothed_centre(stack, task).estimate(X, NEW).values - stack.estimate(X, NEW).values


@pytest.mark.parametrize("weights", [[0.5, 0.5], [0.9, 0.1], [0.2, 0.3, 0.5]])
def test_reweighting_moves_a_stack_in_proportion_to_its_learners_variance(weights):
    answers, stack = np.array([1.0, 4.0, -2.0])[: len(weights)], Stack((), np.array(weights))
    drawn = np.unique([reweighted(stack, seed).weights for seed in range(40)], axis=0)
    variance = np.cov(answers, aweights=weights, ddof=0)
    assert_allclose(drawn.sum(axis=1), np.ones(len(weights)))
    assert_allclose(np.mean(((drawn - weights) @ answers) ** 2), 2.25**2 * variance)


def test_twicing_finds_a_step_that_the_centre_misses(task_of, rng):
    is_high = X[:, 1] > 0.5
    y = X[:, 0] + 0.4 * is_high + 0.5 * rng.normal(size=len(X))
    found = moves(Stack.of(Line(1.0)), task_of(X, y))
    assert 0.2 < found[is_high].mean() - found[~is_high].mean() < 0.6


def test_a_strong_signal_is_allowed_more_bias_than_none(task_of, rng):
    noise = rng.normal(size=len(X))
    weak, strong = (moves(Stack.of(Line(b)), task_of(X, b * X[:, 0] + noise)) for b in (0.0, 50.0))
    assert strong.std() > 2 * weak.std()


def test_learners_that_differ_by_a_constant_do_not_shift_the_centre(task_of, rng):
    stack = Stack((Line(1.0), Line(1.0, intercept=3.0)), np.array([0.5, 0.5]))
    task = task_of(X, X[:, 0] + rng.exponential(size=len(X)))
    for seed in range(4):
        assert abs(moves(stack, replace(task, seed=seed)).mean()) < 0.05


def test_the_scale_sheds_the_error_that_the_learners_disagreement_shows(task_of, rng):
    # Reweighting moves the centre by 2.25 × 2 × x₀, and the trees on the residuals by far less.
    stack = Stack((Line(2.0), Line(-2.0)), np.array([0.5, 0.5]))
    task = task_of(X, 2 * rng.normal(size=len(X)))
    expected = 2 / np.hypot(2, 4.5 * X[:, 0].std())
    assert undersmoothed_centre(stack, task).error_ratio == pytest.approx(expected, abs=0.05)
    assert undersmoothed_centre(Stack.of(Line(0.0)), task).error_ratio > 0.97
