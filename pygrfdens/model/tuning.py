"""Settles whatever the user left to "auto", and fits the model.

Small pilot forests choose each response's map and then the leaf size. The real forest's
out-of-bag moments then choose the degree and the penalty, with no further growing.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._parallel import Runner
from .._random import Stream, generator
from .._types import Floats, Ints
from ..boosting.crossfit import Booster
from ..response.margin import Margin
from .building import Builder
from .model import Model, Plan
from .sample import Sample
from .search import Jury, series_scores

K = dict(form=1.0, leaf=0.5, degree=0.5, pen=0.0, split=4, feat=1.0, pilot=20000)
# Candidates by number of responses, simplest first, and the degree that pilots use.
_DEGREES = {1: (2, 3, 4, 6, 8, 12, 16, 24), 2: (2, 3, 4, 6, 8), 3: (2, 3, 4, 5)}
_PILOT_DEGREE = {1: 8, 2: 4, 3: 3}
_PENALTIES = (1.0, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
_LEAF_SIZES = (3000, 1200, 500, 200, 80, 30, 12, 5, 2)
_FIRST_PENALTY, _FIRST_LEAF = 3e-3, 12
_LEAST_UNITS_TO_CENTRE = 30


@dataclass(frozen=True)
class Wishes:
    """The user's settings, with None for each that is left to tuning."""

    degree: int | None
    penalty: float | None
    min_leaf: int | None
    mean_features: float | None
    n_trees: int | None
    center: bool | None
    split_on_theta: bool
    n_drawn: int
    min_fraction: float
    deletion: tuple[int, int]
    seed: int


@dataclass(frozen=True)
class Reading:
    """One response on one working scale."""

    logged: bool
    working: Floats  # (n,)
    limits: Floats  # (n, 2)


@dataclass(frozen=True)
class _Form:
    reading: Reading
    curved: bool
    boosters: tuple[Booster, ...] = ()


def fit_model(
    sample: Sample,
    n_levels: Ints,
    readings: Sequence[Sequence[Reading]],
    wishes: Wishes,
    runner: Runner,
) -> Model:
    """`readings` lists each response's candidate scales; `sample` supplies all else."""
    tuner = _Tuner(sample, n_levels, wishes, runner)
    return tuner.fit([tuner.choose_form(own) for own in readings])


@dataclass(frozen=True)
class _Tuner:
    sample: Sample
    n_levels: Ints
    wishes: Wishes
    runner: Runner

    def choose_form(self, readings: Sequence[Reading]) -> _Form:
        forms = list(self._forms(readings))
        if len(forms) == 1:
            return forms[0]
        scores = []
        with self.runner.bar("Choosing the map", len(forms)) as advance:
            for form in forms:
                pilot = _Pilot(self, [form])
                jury, score = pilot.trial(pilot.first_leaf)
                scores.append(score)
                advance()
        return forms[jury.simplest(scores, K["form"])]

    def fit(self, forms: Sequence[_Form]) -> Model:
        wishes, degrees = self.wishes, _DEGREES[len(forms)]
        pilot = cache(lambda: _Pilot(self, forms))
        leaf = wishes.min_leaf or pilot().choose_leaf()
        builder = self.builder(forms)
        plan = self.plan(len(forms), wishes.degree or degrees[-1], leaf)
        model = builder.model(_margins(builder, forms), plan)
        if wishes.degree is not None and wishes.penalty is not None:
            return model
        # Large subsamples leave too few trees out of bag to judge by.
        judged = (
            model if plan.n_drawn <= 0.7 * self.sample.n_units else pilot().model(leaf, plan.degree)
        )
        jury = Jury.draw(judged, 2)
        scores = series_scores(judged, jury, self.runner)
        degree, penalty = wishes.degree or degrees[-2], _FIRST_PENALTY
        options = degrees if wishes.degree is None else (degree,)
        penalty = jury.climb(self.penalties, penalty, lambda p: scores(degree, p), K["pen"])

        def best_penalty(degree: int) -> float:
            return jury.climb(self.penalties, penalty, lambda p: scores(degree, p), K["pen"])

        degree = jury.climb(options, degree, lambda d: scores(d, best_penalty(d)), K["degree"])
        return replace(model, plan=replace(plan, degree=degree, penalty=best_penalty(degree)))

    @property
    def penalties(self) -> tuple[float, ...]:
        return _PENALTIES if self.wishes.penalty is None else (self.wishes.penalty,)

    def plan(self, n_responses: int, degree: int, leaf: int) -> Plan:
        wishes, n_features = self.wishes, len(self.n_levels)
        features = wishes.mean_features
        return Plan(
            degree=degree,
            penalty=wishes.penalty or 0.0,
            # Higher terms are mostly noise to a split, unless the user asks for them.
            split_degree=(wishes.degree or K["split"]) if n_responses == 1 else min(degree, 2),
            split_on_theta=wishes.split_on_theta,
            n_trees=wishes.n_trees or _default_trees(len(self.sample)),
            n_drawn=wishes.n_drawn,
            min_leaf=leaf,
            min_fraction=wishes.min_fraction,
            mean_features=K["feat"] * min(n_features, 20 + n_features**0.5)
            if features is None
            else features,
            n_deleted=wishes.deletion[0],
            n_deleted_sets=wishes.deletion[1],
            seed=wishes.seed,
        )

    def builder(self, forms: Sequence[_Form]) -> Builder:
        working = np.column_stack([form.reading.working for form in forms])
        limits = np.stack([form.reading.limits for form in forms], axis=1)
        sample = replace(self.sample, working=working, limits=limits)
        return Builder(sample, self.n_levels, self.runner)

    def _forms(self, readings: Sequence[Reading]) -> Iterator[_Form]:
        """Simplest first. Only the last reading, the likeliest, is centred."""
        center = self.wishes.center
        for reading in readings if center is not True else ():
            yield _Form(reading, curved=False)
            # Declared bounds without a centre are the paper's map, and stay linear.
            if center is None or np.isinf(reading.limits).any():
                yield _Form(reading, curved=True)
        if center or (center is None and self.sample.n_units >= _LEAST_UNITS_TO_CENTRE):
            form = _Form(readings[-1], curved=True)
            builder = self.builder([form])
            for _ in ("centre", "scale"):
                boosters = builder.next_booster(0, form.boosters, self.wishes.seed)
                yield (form := replace(form, boosters=boosters))


class _Pilot:
    """Small forests on at most `_PILOT_ROWS` rows."""

    def __init__(self, tuner: _Tuner, forms: Sequence[_Form]) -> None:
        self.tuner, whole = tuner, tuner.builder(forms)
        n_units = max(whole.sample.n_units * K["pilot"] // len(whole.sample), 20)
        rows = whole.sample.draw_units(n_units, generator(tuner.wishes.seed, Stream.PILOT))
        sample = whole.sample.part(rows)
        if sample.inside.sum() < 100:
            sample = whole.sample
        self.builder = Builder(sample, tuner.n_levels, Runner(tuner.runner.n_jobs, local=True))
        self.placed = _margins(self.builder, forms)
        # The best leaf size grows more slowly than the sample.
        self.growth = (len(whole.sample) / len(sample)) ** 0.5
        self.share = min(tuner.wishes.n_drawn / whole.sample.n_units, 0.7)
        most = max(self.share * sample.inside.sum() / 6, _LEAF_SIZES[-1])
        self.leaves = [round(leaf * self.growth) for leaf in _LEAF_SIZES if leaf <= most]
        self.first_leaf = tuner.wishes.min_leaf or min(
            round(_FIRST_LEAF * self.growth), self.leaves[0]
        )

    def model(self, leaf: int, degree: int) -> Model:
        sample = self.builder.sample
        plan = replace(
            self.tuner.plan(len(self.placed), degree, max(round(leaf / self.growth), 1)),
            n_trees=int(np.clip(500_000 // len(sample), 128, 400)),
            n_drawn=max(int(self.share * sample.n_units), 2),
        )
        return self.builder.model(self.placed, plan, for_errors=False)

    def trial(self, leaf: int) -> tuple[Jury, Floats]:
        """Out-of-bag log densities under the best penalty for this leaf size."""
        degree = self.tuner.wishes.degree or _PILOT_DEGREE[len(self.placed)]
        model = self.model(leaf, degree)
        jury = Jury.draw(model)
        scores = series_scores(model, jury, self.builder.runner)
        penalty = jury.climb(self.tuner.penalties, _FIRST_PENALTY, lambda p: scores(degree, p), 0)
        return jury, scores(degree, penalty)

    def choose_leaf(self) -> int:
        trial = cache(self.trial)
        jury = trial(self.first_leaf)[0]
        return jury.climb(self.leaves, self.first_leaf, lambda leaf: trial(leaf)[1], K["leaf"])


def _margins(builder: Builder, forms: Sequence[_Form]) -> list[tuple[Margin, Floats]]:
    return [
        builder.margin(axis, form.reading.logged, form.curved, form.boosters)
        for axis, form in enumerate(forms)
    ]


def _default_trees(n_rows: int) -> int:
    """Many where trees are cheap, since standard errors need more of them than densities do."""
    return int(np.clip(round(2000 * (2000 / n_rows) ** 0.5, -2), 200, 2000))


def fit_marginal(model: Model, runner: Runner) -> Model:
    """A model of the same responses that ignores the covariates, tuned in the same way."""
    sample = model.sample
    readings = [
        [Reading(margin.logged, sample.working[:, axis], sample.limits[:, axis])]
        for axis, margin in enumerate(model.margins)
    ]
    n_drawn = max(sample.n_units // 2, 2)
    wishes = Wishes(
        None, None, len(sample), 1.0, 64, False, False, n_drawn, 0.0, (0, 0), model.plan.seed
    )
    blank = replace(sample, covariates=np.zeros((len(sample), 1)))
    return fit_model(blank, np.zeros(1, dtype=np.int64), readings, wishes, runner)
