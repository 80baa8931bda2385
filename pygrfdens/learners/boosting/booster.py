"""One boosted model per fold, all stopped together when the held-out loss stops falling."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pygrfdens._runtime.parallel import Runner, chunks
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.boosting.steps import TREES_PER_STEP, BoostingJob, Progress, advance
from pygrfdens.learners.boosting.trees import BoostingSettings, Nodes, add_trees
from pygrfdens.learners.crossfit import Estimate, Learner, Task, size_class
from pygrfdens.learners.features import Additive, Scaling, level_codes
from pygrfdens.learners.losses import GAMMA, HUBER, LOGISTIC

# Of 16 trees each. The limit bounds the time; steps that gain nothing end the search.
_MAX_STEPS = 100
# For small, middling and large tables. More rows bear longer steps, and show sooner when to stop.
_RATES, _NOISY_RATES, _PATIENCE = (0.08, 0.12, 0.16), (0.05, 0.1, 0.15), (3, 2, 1)
# About the nats a row that each step must earn.
_LEAST_GAIN = 2e-4
# Gains fall quickly, so trees that would need more steps at today's pace never reach a rival.
_STEPS_TO_CATCH_UP = 8
# Deep trees that stop so soon have found mostly noise. Shallow ones resist it, and can go faster.
_FEW_STEPS, _SHALLOW_DEPTH, _SHALLOW_RATE = 8, 3, 0.12
# The forest sees every row, and takes up what more of them would have shown the trees.
_MAX_ROWS = 120_000
# Bounds the temporary arrays.
_PREDICTED_ROWS = 16_384


@dataclass(frozen=True)
class Member:
    """The model that did not see one fold."""

    additive: Additive
    nodes: Nodes


@dataclass(frozen=True)
class Booster(Learner):
    """Boosted trees, on top of an additive fit."""

    n_levels: Ints
    scaling: Scaling
    members: tuple[Member, ...]
    settings: BoostingSettings
    offset: float
    spread: float

    @property
    def name(self) -> str:
        return "boosted trees" if self.n_steps else "ridge regression"

    @property
    def depth(self) -> int:
        return self.settings.depth

    @property
    def n_steps(self) -> int:
        return (len(self.members[0].nodes.starts) - 1) // TREES_PER_STEP

    def predict(self, covariates: Floats, folds: Ints) -> Floats:
        """The member that did not see each row's fold; for fold −1, the members' mean."""
        total = np.zeros(len(covariates))
        for part in chunks(len(covariates), _PREDICTED_ROWS):
            scores = self.scaling.scores(covariates[part])
            codes = level_codes(covariates[part], self.n_levels)
            for fold, member in enumerate(self.members):
                rows = (folds[part] == fold) | (folds[part] < 0)
                inputs = scores[rows], codes[rows]
                fitted = member.additive.predict(*inputs)
                if n_trees := len(member.nodes.starts) - 1:
                    features = member.additive.features(*inputs, fitted)
                    add_trees(member.nodes, 0, n_trees, self.depth, features, fitted)
                total[part][rows] += fitted
        return self.offset + self.spread * total / np.where(folds < 0, len(self.members), 1)

    def estimate(self, covariates: Floats, folds: Ints) -> Estimate:
        return Estimate(self.predict(covariates, folds), np.empty((len(folds), 0)))

    def without_trees(self) -> Booster:
        bare = tuple(Member(member.additive, Nodes.join([])) for member in self.members)
        return replace(self, members=bare)

    def refit(self, task: Task, runner: Runner) -> Booster:
        return self._refit(task, runner, self.n_steps)

    def boosted_further(self, task: Task, runner: Runner) -> Booster:
        """Over twice the steps, and some even where tuning, blind to a faint curve, kept none."""
        return self._refit(task, runner, 2 * self.n_steps + 3)

    def _refit(self, task: Task, runner: Runner, n_steps: int) -> Booster:
        """Refitted odds serve no row of their own, so one member learns from them all."""
        if task.loss.code == LOGISTIC.code:
            task = replace(task, folds=np.full(len(task.folds), -1))
        return _boost(task, runner, self.settings, n_steps)[1]


def first_step(task: Task, runner: Runner) -> Booster:
    """Enough to tell whether there is much for trees to find."""
    return _boost(task, runner, _settings(task), 1)[1]


def fit_booster(task: Task, runner: Runner, rival: float = np.inf) -> Booster:
    """Boost for as long as it helps, and may still catch up with a `rival`'s mean loss."""
    settings = _settings(task)
    loss, booster = _boost(task, runner, settings, rival=rival)
    if task.loss.subject == HUBER.subject and booster.n_steps <= _FEW_STEPS and np.isinf(rival):
        rate = _SHALLOW_RATE if task.loss.code == HUBER.code else settings.rate
        shallower = settings._replace(depth=_SHALLOW_DEPTH, rate=rate)
        shallow_loss, shallow = _boost(task, runner, shallower)
        return shallow if shallow_loss < loss else booster
    return booster


def _settings(task: Task) -> BoostingSettings:
    n_rows, loss = min(int(np.count_nonzero(task.weights)), _MAX_ROWS), task.loss
    size = size_class(n_rows)
    if loss.subject == GAMMA.subject:
        # Absolute residuals are noisy, so leaves are large.
        return BoostingSettings(depth=4, min_leaf=20.0, rate=_NOISY_RATES[size])
    # A full tree would have leaves of 16 rows.
    depth = int(np.clip(np.log2(n_rows) - 4, 3, 9))
    if loss.code != HUBER.code:
        # A row of 0 or 1, or a censored one, says little, so leaves need more of them.
        return BoostingSettings(depth, min_leaf=5.0, rate=_NOISY_RATES[size], ridge=10.0)
    return BoostingSettings(depth, min_leaf=3.0, rate=_RATES[size])


def _boost(
    whole: Task,
    runner: Runner,
    settings: BoostingSettings,
    n_steps: int | None = None,
    rival: float = np.inf,
) -> tuple[float, Booster]:
    """The held-out loss and the booster, after `n_steps` or else the best number of steps."""
    task, offset, spread = whole.standardised(_MAX_ROWS)
    job = BoostingJob(task, Scaling.fit(task.covariates, task.n_levels, task.margin), settings)
    n_folds = max(int(whole.folds.max()) + 1, 1)
    loss, members = _boost_together(job, n_folds, runner, n_steps, rival * len(task.target))
    return loss, Booster(task.n_levels, job.scaling, members, settings, offset, spread)


def _boost_together(
    job: BoostingJob, n_folds: int, runner: Runner, n_steps: int | None, rival: float
) -> tuple[float, tuple[Member, ...]]:
    """The held-out loss at the step to keep, and the members as they were then."""
    states = [Progress(fold) for fold in range(n_folds)]
    trees: list[list[Nodes]] = [[] for _ in states]
    losses: list[float] = []
    patience = _PATIENCE[size_class(len(job.task.target))]
    step, best, limit = 0, n_steps or 0, _MAX_STEPS if n_steps is None else n_steps
    with runner.bar(f"Fitting the {job.task.loss.subject}", limit) as tick:
        # A round takes all the steps that no outcome could spare, so that workers report seldom.
        while not losses or step < min(best + patience, limit):
            count = min(best + patience, limit) - step
            rounds = list(runner.map(advance, job, [(state, count) for state in states]))
            states = [done.progress for done in rounds]
            for grown, done in zip(trees, rounds, strict=True):
                grown += done.steps
            losses += map(sum, zip(*(done.losses for done in rounds), strict=True))
            for _ in range(count):
                step += 1
                tick()
                due = _LEAST_GAIN * job.task.loss.per_nat(losses[best], len(job.task.target))
                due = max(due, (losses[best] - rival) / _STEPS_TO_CATCH_UP)
                if n_steps is None and losses[step] < losses[best] - due * (step - best):
                    best = step
    return losses[best], tuple(
        Member(done.additive, Nodes.join(grown[:best]))
        for done, grown in zip(rounds, trees, strict=True)
    )
