"""One boosted model per fold, all stopped together when the held-out loss stops falling."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pygrfdens._runtime.parallel import Runner, chunks
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.centre.features import Additive, Scaling, level_codes
from pygrfdens.centre.trees import BoostingSettings, Directions, Nodes, add_trees, boost

_MAX_STEPS = 100
_TREES_PER_STEP = 16
_DIRECTIONS = 32
_PATIENCE = 3
# About the nats a row that each step must earn.
_LEAST_GAIN = 2e-4
_FEW_STEPS = 8
_LEAST_UNITS_TO_PROBE, _MOST_PROBES = 200, 1000
_SHALLOW = BoostingSettings(depth=3, min_leaf=3.0, rate=0.12)
_SMALL_TABLE, _MAX_ROWS = 5000, 120_000
_PREDICTED_ROWS = 16_384


def assign_folds(units: Ints, seed: int) -> Ints:
    """Each row's fold. A cluster is never split."""
    n_units = int(units.max()) + 1
    # On a small table each member needs nearly all rows, or held-out errors overstate new ones.
    n_folds = min(10 if len(units) < _SMALL_TABLE else 6, n_units)
    return (generator(seed, Stream.FOLDS).permutation(n_units) % n_folds)[units]


@dataclass(frozen=True)
class Member:
    """The model that did not see one fold."""

    additive: Additive
    nodes: Nodes


@dataclass(frozen=True)
class Booster:
    """A conditional centre, or the log of a conditional scale."""

    n_levels: Ints
    scaling: Scaling
    members: tuple[Member, ...]
    settings: BoostingSettings
    offset: float
    spread: float
    narrowing: float = 1.0  # the size of the members' mean's errors, over one member's

    @property
    def depth(self) -> int:
        return self.settings.depth

    @property
    def n_steps(self) -> int:
        return (len(self.members[0].nodes.starts) - 1) // _TREES_PER_STEP

    def predict(self, covariates: Floats, folds: Ints) -> Floats:
        """The member that did not see each row's fold; for fold −1, the members' mean."""
        total = np.zeros(len(covariates))
        for part in chunks(len(covariates), _PREDICTED_ROWS):
            scores = self.scaling.scores(covariates[part])
            codes = level_codes(covariates[part], self.n_levels)
            for fold, member in enumerate(self.members):
                rows = (folds[part] == fold) | (folds[part] < 0)
                fitted = member.additive.predict(scores[rows], codes[rows])
                features = member.additive.features(scores[rows], codes[rows])
                n_trees = len(member.nodes.starts) - 1
                add_trees(member.nodes, 0, n_trees, self.depth, features, fitted)
                total[part][rows] += fitted
        return self.offset + self.spread * total / np.where(folds < 0, len(self.members), 1)


@dataclass(frozen=True)
class Task:
    """What to learn. For a scale, `target` holds absolute residuals."""

    covariates: Floats
    n_levels: Ints
    target: Floats
    weights: Floats
    folds: Ints
    for_scale: bool
    seed: int
    units: Ints | None = None  # clusters; rows by default


def fit_booster(task: Task, runner: Runner, like: Booster | None = None) -> Booster:
    """Boost for as long as it helps, or exactly as `like` was boosted."""
    used = np.flatnonzero(task.weights > 0)
    if len(used) > _MAX_ROWS:
        used = np.sort(generator(task.seed, Stream.BOOSTING).choice(used, _MAX_ROWS, replace=False))
    n_folds, weights = int(task.folds.max()) + 1, task.weights[used]
    offset, spread, target = _standardise(task.target[used], task.for_scale)
    covariates, probes = task.covariates[used], _probes(task, used)
    task = replace(task, target=target, weights=weights / weights.mean(), folds=task.folds[used])
    scaling = Scaling.fit(covariates, task.n_levels)
    inputs = (scaling.scores(covariates), level_codes(covariates, task.n_levels))
    threads = runner.threads

    def attempt(settings: BoostingSettings) -> tuple[float, Booster]:
        learners = list(threads.map(_Learner, (task, *inputs, settings, probes), range(n_folds)))
        loss, n_steps = _boost_together(learners, task, runner, like.n_steps if like else None)
        members = tuple(Member(one.additive, Nodes.join(one.steps[:n_steps])) for one in learners)
        return loss, Booster(task.n_levels, scaling, members, settings, offset, spread)

    loss, booster = attempt(like.settings if like else _settings(len(used), task.for_scale))
    if not like and not task.for_scale and booster.n_steps <= _FEW_STEPS:
        # Deep trees that stop so soon have found mostly noise, which shallow ones resist.
        shallow_loss, shallow = attempt(_SHALLOW)
        booster = shallow if shallow_loss < loss else booster
    probed = (covariates[probes], target[probes], task.folds[probes])
    return replace(booster, narrowing=_narrowing(booster, *probed)) if probes.any() else booster


def _probes(task: Task, used: Ints) -> Flags:
    """A few rows that the next fold's member does not see either, so that two can be compared."""
    units = used if task.units is None else task.units[used]
    n_units = int(units.max()) + 1
    if task.for_scale or n_units < _LEAST_UNITS_TO_PROBE:
        return np.zeros(len(used), dtype=np.bool_)
    draws = generator(task.seed, Stream.FOLDS, 1).random(n_units)
    return draws[units] < min(0.1, _MOST_PROBES / len(used))


def _narrowing(booster: Booster, covariates: Floats, target: Floats, folds: Ints) -> float:
    """One member's squared error is that of the members' mean, plus their variance."""
    count = len(booster.members)
    own, other = (booster.predict(covariates, (folds + step) % count) for step in (0, 1))
    error = np.median(np.abs(own - booster.offset - booster.spread * target))
    gap = np.median(np.abs(own - other)) / max(error, 1e-300)
    return float(np.sqrt(1 - min(gap, 0.8) ** 2 / 2 * (count - 1) / count))


def _boost_together(
    learners: list[_Learner], task: Task, runner: Runner, n_steps: int | None
) -> tuple[float, int]:
    """The held-out loss at the step to keep, and that step."""
    threads = runner.threads
    losses, best = [sum(learner.loss() for learner in learners)], 0
    limit = _MAX_STEPS if n_steps is None else n_steps
    with runner.bar("Fitting the scale" if task.for_scale else "Fitting the centre", limit) as tick:
        for step in range(1, limit + 1):
            losses.append(sum(threads.map(_advance, None, learners)))
            tick()
            due = _LEAST_GAIN * (len(task.target) if task.for_scale else losses[best])
            if n_steps is not None or losses[step] < losses[best] - due * (step - best):
                best = step
            elif step - best >= _PATIENCE:
                break
    return losses[best], best


def _standardise(target: Floats, for_scale: bool) -> tuple[float, float, Floats]:
    """Offset, spread and the target in those units, with wild values pulled in."""
    low, middle, high = np.quantile(target, [0.02, 0.5, 0.98])
    reach = (high - low) or np.ptp(target) or 1.0
    target = np.clip(target, low - 2 * reach, high + 2 * reach)
    if for_scale:
        typical = target.mean() or 1.0
        return float(np.log(typical)), 1.0, target / typical
    spread = reach * (target / reach).std() or 1.0
    return float(middle), float(spread), (target - middle) / spread


def _settings(n_rows: int, for_scale: bool) -> BoostingSettings:
    is_small = n_rows < _SMALL_TABLE
    if for_scale:
        return BoostingSettings(depth=4, min_leaf=20.0, rate=0.05 if is_small else 0.1)
    return BoostingSettings(
        depth=int(np.clip(np.log2(n_rows) - 4, 3, 9)), min_leaf=3.0, rate=0.08 if is_small else 0.1
    )


class _Learner:
    """One fold's model while it grows. Its training rows come first, then the held-out ones."""

    def __init__(
        self, shared: tuple[Task, Floats, Ints, BoostingSettings, Flags], fold: int
    ) -> None:
        task, scores, codes, self.settings, probes = shared
        held_out = task.folds == fold
        order, n_rows = np.argsort(held_out, kind="stable"), int(np.sum(~held_out))
        scores, codes, self.target = scores[order], codes[order], task.target[order]
        unseen = probes & ((task.folds + 1) % (task.folds.max() + 1) == fold)
        self.weights, self.held_out_weights = np.split((task.weights * ~unseen)[order], [n_rows])
        self.for_scale = task.for_scale
        known = self.target[:n_rows]
        known = np.log(known + 0.1) if task.for_scale else known
        self.additive = Additive.fit(
            scores[:n_rows], codes[:n_rows], task.n_levels, known, self.weights
        )
        self.fitted = self.additive.predict(scores, codes)
        if task.for_scale:
            ratios = self.target[:n_rows] * np.exp(-self.fitted[:n_rows])
            shift = float(np.log(np.average(np.minimum(ratios, 6), weights=self.weights) + 1e-6))
            self.additive = replace(self.additive, intercept=self.additive.intercept + shift)
            self.fitted += shift
        self.features = self.additive.features(scores, codes)
        self.draw = generator(task.seed, Stream.BOOSTING, 1 + 2 * fold + task.for_scale)
        self.usefulness = np.zeros(self.features.shape[1])
        self.steps: list[Nodes] = []

    def loss(self) -> float:
        target, fitted = self.target[len(self.weights) :], self.fitted[len(self.weights) :]
        if self.for_scale:
            ratio = target * np.exp(-fitted)
            losses = fitted + np.where(ratio < 5, ratio, 5 + 5 * np.log(np.maximum(ratio, 5) / 5))
        else:
            losses = np.abs(target - fitted)
        return float(np.sum(self.held_out_weights * losses))

    def directions(self) -> Directions:
        """Every feature alone, then more single features and pairs, favouring useful ones."""
        n_features = len(self.usefulness)
        width = _DIRECTIONS * min(-(-(n_features + 8) // _DIRECTIONS), 4)
        odds = self.usefulness + 1e-12
        odds = 0.8 * odds / odds.sum() + 0.2 / n_features
        first, second = self.draw.choice(n_features, (2, width), p=odds)
        n_alone = min(n_features, width - 8)
        first[:n_alone] = self.draw.choice(n_features, n_alone, replace=False, p=odds)
        slope = np.tan(self.draw.uniform(0.1, 0.9, width) * np.pi / 2)
        slope *= self.draw.choice([-1, 1], width) * (first != second)
        slope[: max(n_alone, width // 2)] = 0
        return Directions(first.astype(np.uint32), second.astype(np.uint32), slope.astype("f4"))


def _advance(_: None, learner: _Learner) -> float:
    """Add one step's trees, and return the held-out loss."""
    directions = learner.directions()
    nodes = Nodes.empty(_TREES_PER_STEP << (learner.settings.depth + 1), _TREES_PER_STEP)
    gains = np.zeros(len(directions.first))
    boost(
        learner.features,
        learner.target,
        learner.weights,
        learner.for_scale,
        directions,
        learner.settings,
        learner.draw.integers(2**64, dtype=np.uint64),
        learner.fitted,
        gains,
        nodes,
    )
    n_features, paired = len(learner.usefulness), directions.slope != 0
    earned = np.bincount(directions.first, gains, n_features)
    earned += np.bincount(directions.second[paired], gains[paired], n_features)
    learner.usefulness = 0.7 * learner.usefulness + earned
    learner.steps.append(Nodes.join([nodes]))
    return learner.loss()
