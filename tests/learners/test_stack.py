from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import special, stats

from pygrfdens._runtime.parallel import SERIAL
from pygrfdens.learners import candidates
from pygrfdens.learners.boosting.booster import Booster, fit_booster
from pygrfdens.learners.crossfit import Estimate, Learner
from pygrfdens.learners.gaussian_process.process import GaussianProcess
from pygrfdens.learners.losses import HUBER, LOGISTIC
from pygrfdens.learners.scale import fit_scale
from pygrfdens.learners.stack import fit_stack
from pygrfdens.learners.undersmoothing import undersmoothed_odds
from pygrfdens.recipe import CENTRE_LEARNERS

N = 400
NEW = np.full(N, -1)
X, FRESH = np.random.default_rng(1).random((2, N, 4))
NOISE = np.random.default_rng(2).standard_normal(N)


def distance(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2))


def weight_of(kind, fitted):
    return np.sum(fitted.weights * [isinstance(one, kind) for one in fitted.learners])


def test_a_smooth_surface_goes_to_the_smooth_learner(task_of):
    def truth(X):
        return np.sin(4 * X.sum(axis=1))

    task = task_of(X, truth(X) + 0.1 * NOISE)
    fitted, held_out = fit_stack(task, CENTRE_LEARNERS, SERIAL)
    trees = distance(fit_booster(task, SERIAL).predict(FRESH, NEW), truth(FRESH))
    assert weight_of(GaussianProcess, fitted) > 0.8
    assert distance(fitted.estimate(FRESH, NEW).values, truth(FRESH)) < 0.5 * trees
    np.testing.assert_array_equal(fitted.estimate(X, task.folds).values, held_out.values)


def test_steps_are_followed_as_well_as_by_the_trees_alone(task_of):
    def truth(X):
        return (X[:, 0] > 0.5) * (1.0 + (X[:, 1] > 0.3))

    task = task_of(X, truth(X) + 0.03 * NOISE)
    fitted, trees = fit_stack(task, CENTRE_LEARNERS, SERIAL)[0], fit_booster(task, SERIAL)
    errors = [np.abs(one.estimate(FRESH, NEW).values - truth(FRESH)) for one in (fitted, trees)]
    assert weight_of(Booster, fitted) > 0
    assert errors[0].mean() < 1.1 * errors[1].mean()


def test_a_line_does_not_pay_for_the_smooth_learner(task_of, rng, monkeypatch):
    monkeypatch.delattr(candidates, "fit_gaussian_process")
    X, normal = rng.random((N, 4)), rng.standard_normal(N)
    for noise in (normal, np.exp(normal)):
        fitted = fit_stack(task_of(X, 3 * X[:, 0] + noise), CENTRE_LEARNERS, SERIAL)[0]
        assert [type(one) for one in fitted.learners] == [Booster]


def test_on_a_long_table_the_trees_give_up_a_lost_race(task_of, monkeypatch):
    truth = np.sin(4 * X.sum(axis=1))
    task, steps, errors = task_of(X, truth + 0.1 * NOISE), [], []

    def watched(*arguments):
        booster = fit_booster(*arguments)
        steps.append(booster.n_steps)
        return booster

    monkeypatch.setattr(candidates, "fit_booster", watched)
    for long_table in (N + 1, N):
        monkeypatch.setattr(candidates, "_LONG_TABLE", long_table)
        errors.append(distance(fit_stack(task, CENTRE_LEARNERS, SERIAL)[1].values, truth))
    assert steps[1] < steps[0] / 2
    assert errors[1] < 1.1 * errors[0]


def test_constant_covariates_give_a_constant_centre(task_of):
    for seed in range(10):
        y = np.random.default_rng(seed).standard_normal(100).clip(0)
        fitted = fit_stack(task_of(np.ones((100, 2)), y, n_folds=10), CENTRE_LEARNERS, SERIAL)[0]
        assert np.ptp(fitted.estimate(FRESH[:, :2], NEW).values) == 0


@dataclass(frozen=True)
class Column(Learner):
    """A learner in a few lines: one of the covariates, doubled."""

    index: int

    def estimate(self, covariates, folds):
        return Estimate(2 * covariates[:, self.index], np.empty((len(folds), 0)))

    def refit(self, task, runner):
        return self


@pytest.mark.parametrize("loss", [HUBER, LOGISTIC])
def test_any_learners_are_weighed_and_the_useless_dropped(task_of, rng, loss):
    X = rng.standard_normal((5000, 3))
    y = 1.4 * X[:, 0] + 0.6 * X[:, 2] + rng.logistic(size=5000)
    task = replace(task_of(X, y if loss is HUBER else 1.0 * (y > 0)), loss=loss)
    offered = [lambda *_, index=index: Column(index) for index in range(3)]
    fitted = fit_stack(task, [*offered, lambda *_: None], SERIAL)[0]
    assert fitted.learners == (Column(0), Column(2))
    np.testing.assert_allclose(fitted.weights, [0.7, 0.3], atol=0.07)


def test_a_smooth_latent_number_improves_on_the_trees_odds(task_of):
    def index(rows):
        return 6 * np.sin(4 * rows[:, 0] * rows[:, 1]) + 12 * (rows[:, 2] - 0.5) ** 2 - 5

    latent = index(X) + NOISE
    task = task_of(X, 1.0 * (latent > 0), n_folds=10)
    task = replace(task, loss=LOGISTIC, latent=np.minimum(latent, 0))
    fitted = fit_stack(task, [candidates.boosted_trees, candidates.process_for_odds], SERIAL)[0]
    both, trees = (
        np.abs(special.expit(one.estimate(FRESH, NEW).values) - special.ndtr(index(FRESH))).mean()
        for one in (fitted, fitted.learners[0])
    )
    assert both < 0.9 * trees


def test_noise_gets_a_flat_probability_and_undersmoothing_a_rougher_one(task_of):
    task = replace(task_of(X, 1.0 * (NOISE > 0), n_folds=10), loss=LOGISTIC)
    tuned = fit_stack(task, [candidates.boosted_trees], SERIAL)[0]
    flat, rough = (
        special.expit(one.estimate(FRESH, NEW).values)
        for one in (tuned, undersmoothed_odds(tuned, task))
    )
    assert np.abs(flat - 0.5).mean() < 0.07
    assert rough.std() > 1.3 * flat.std()


def test_the_scale_is_wider_where_rows_are_few(task_of, rng):
    # The noise is even and small, so the errors are the centre's one.
    X = rng.standard_normal((N, 2))
    task = task_of(X, np.sin(3 * X[:, 0]) * np.cos(3 * X[:, 1]) + 0.01 * NOISE)
    centre, held_out = fit_stack(task, CENTRE_LEARNERS, SERIAL)
    scale = fit_scale(task, held_out, SERIAL)[0]
    fresh = rng.standard_normal((N, 2))
    found = scale.predict(fresh, NEW, centre.estimate(fresh, NEW))
    nearest = np.linalg.norm(fresh[:, None] - X, axis=2).min(axis=1)
    assert stats.spearmanr(found, nearest).statistic > 0.8
