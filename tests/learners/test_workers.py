import pickle
from concurrent.futures import Executor, Future

import numpy as np

from pygrfdens import use_executor
from pygrfdens._runtime.parallel import SERIAL, Runner
from pygrfdens.learners.gaussian_process import process as gaussian_process
from pygrfdens.learners.mixture.ensemble import fit_mixture
from pygrfdens.learners.stack import fit_stack
from pygrfdens.recipe import CENTRE_LEARNERS


class Forgetful(Executor):
    """Runs each task on a copy of its data, as a fresh worker would."""

    def __init__(self):
        self.traffic = b""

    def submit(self, *call):
        future, sent = Future(), pickle.dumps(call)
        function, *arguments = pickle.loads(sent)
        self.traffic += sent
        future.set_result(function(*arguments))
        return future


def test_every_learner_runs_on_workers_with_the_same_bits(task_of, rng, monkeypatch):
    monkeypatch.setattr(gaussian_process, "_EXACT_ROWS", 50)
    monkeypatch.setattr(gaussian_process, "_INDUCING_POINTS", 50)
    monkeypatch.setattr(gaussian_process, "_BLOCK_ROWS", 100)
    X = rng.random((300, 2))
    wave = np.sin(6 * X.sum(axis=1)) + 0.1 * rng.standard_normal(300)
    smooth, forked = task_of(X, wave), task_of(X, wave * rng.choice([-1, 1], 300))

    def fitted(runner):
        mixture = fit_mixture(forked, np.full(300, 0.4), runner)
        return np.c_[
            fit_stack(smooth, CENTRE_LEARNERS, runner)[1].values,
            mixture.held_out(forked, runner).packed(),
        ]

    executor = Forgetful()
    with use_executor(executor):
        found = fitted(Runner(1))
    np.testing.assert_array_equal(found, fitted(SERIAL))
    for function in (b"advance", b"_tune", b"_surfaces", b"_advance"):
        assert function in executor.traffic
