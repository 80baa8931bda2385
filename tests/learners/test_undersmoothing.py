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


def undersmoothed(stack, task):
    return undersmoothed_centre(stack, task, stack.estimate(X, NEW).values)


def moves(stack, task):
    return undersmoothed(stack, task).estimate(X, NEW).values - stack.estimate(X, NEW).values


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
    found = moves(replace(Stack.of(Line(1.0)), error_ratio=0.98), task_of(X, y))
    assert 0.2 < found[is_high].mean() - found[~is_high].mean() < 0.6


def test_a_refit_that_errs_more_than_its_fit_is_narrowed_and_allowed_more_bias(task_of, rng):
    task, centres = task_of(X, rng.normal(size=len(X))), np.zeros(len(X))
    easy, hard = (
        Stack.of(Line(0.0)).standing_in_for(centres, error * rng.normal(size=len(X)), task)
        for error in (0.0, 0.75)
    )
    assert (easy.error_ratio, hard.error_ratio) == pytest.approx((1, 1 / 1.25), abs=0.03)
    assert moves(hard, task).std() > 3 * moves(easy, task).std()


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
    assert undersmoothed(stack, task).error_ratio == pytest.approx(expected, abs=0.05)
    assert undersmoothed(Stack.of(Line(0.0)), task).error_ratio > 0.97
