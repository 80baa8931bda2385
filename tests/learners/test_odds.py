import numpy as np
from scipy import special

from pygrfdens._runtime.parallel import SERIAL
from pygrfdens.learners.crossfit import Task, assign_folds
from pygrfdens.learners.losses import LOGISTIC
from pygrfdens.learners.odds import Event, fit_odds, undersmoothed

RNG = np.random.default_rng(0)
X, NEW = RNG.random((500, 3)), RNG.random((1000, 3))
ROWS = np.arange(len(X))


def event(latent):
    folds, target = assign_folds(ROWS, 0), (latent > 0) * 1.0
    task = Task(X, np.zeros(3, np.int64), target, np.ones(len(X)), folds, LOGISTIC, 0, ROWS)
    return Event(task, np.minimum(latent, 0))


def chance(learner):
    return special.expit(learner.estimate(NEW, np.full(len(NEW), -1)).values)


def test_a_smooth_guide_improves_on_the_trees():
    def index(rows):
        return 6 * np.sin(4 * rows[:, 0] * rows[:, 1]) + 12 * (rows[:, 2] - 0.5) ** 2 - 5

    stack = fit_odds(event(index(X) + RNG.standard_normal(len(X))), SERIAL)
    both, trees = (
        np.abs(chance(own) - special.ndtr(index(NEW))) for own in (stack, stack.learners[0])
    )
    assert both.mean() < 0.9 * trees.mean()


def test_noise_gets_a_flat_probability_and_undersmoothing_a_rougher_one():
    noise = event(RNG.standard_normal(len(X)))
    stack = fit_odds(noise, SERIAL)
    assert len(stack.learners) == 1
    assert np.abs(chance(stack) - 0.5).mean() < 0.05
    assert chance(undersmoothed(stack, noise, SERIAL)).std() > 1.3 * chance(stack).std()
