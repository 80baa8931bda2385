"""Small forests on part of the rows, which compare maps and leaf sizes cheaply."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats
from pygrfdens.models.continuous import ForestModel
from pygrfdens.models.maps import MappedResponse
from pygrfdens.models.plan import UserSettings, rough_trees
from pygrfdens.models.sample import Sample
from pygrfdens.models.tuning.search import (
    FIRST_PENALTY,
    GAIN,
    PENALTIES,
    PENALTY_GAIN,
    ValidationSet,
    series_scores,
)

# More rows would cost time and hardly change a choice. Fewer than the least cannot make one.
_MOST_ROWS, _LEAST_ROWS, _LEAST_UNITS = 20_000, 100, 20
# By number of responses: the series' degree, and the rows scored. Joint series cost far more.
PILOT_DEGREE = {1: 8, 2: 4, 3: 3}
VALIDATION_ROWS = {1: 4000, 2: 2000, 3: 800}
# Simplest first, in steps of about 2.5, between which the score changes little.
_LEAF_SIZES, _FIRST_LEAF = (3000, 1200, 500, 200, 80, 30, 12, 5, 2), 12
# If trees draw more of the rows, too few leave any one row out to judge by.
MOST_DRAWN_SHARE = 0.7
# Rows times trees, which bounds a trial's time, down to so few trees.
_WORK, _LEAST_TREES = 400_000, 64
# After a centre, the forest has little left to find, and its best leaves hold about this share.
_CENTRED_LEAF_SHARE = 1 / 40


class Pilot:
    """`mapped` is of the whole sample, and `part` of the rows that the trials use."""

    def __init__(
        self, whole: Sample, mapped: Sequence[MappedResponse], asked: UserSettings, runner: Runner
    ) -> None:
        n_units = max(whole.n_units * _MOST_ROWS // len(whole), _LEAST_UNITS)
        rows = whole.draw_units(n_units, generator(asked.seed, Stream.PILOT))
        if whole.inside[rows].sum() < _LEAST_ROWS:
            rows = np.arange(len(whole))
        self.mapped, self.asked, self.runner = mapped, asked, runner
        self.sample, self.part = whole.part(rows), [response[rows] for response in mapped]
        n_scored = (2 if len(rows) > _MOST_ROWS / 2 else 1) * VALIDATION_ROWS[len(mapped)]
        self.validation = ValidationSet.draw(self.sample, n_scored, asked.seed)
        self._trials: dict[int, Floats] = {}
        self._share = min(asked.n_drawn / whole.n_units, MOST_DRAWN_SHARE)
        # The best leaf size grows more slowly than the sample.
        self._growth = (len(whole) / len(rows)) ** 0.5
        most = max(self._share * self.sample.inside.sum() / 6, _LEAF_SIZES[-1])
        self._leaves = [round(leaf * self._growth) for leaf in _LEAF_SIZES if leaf <= most]
        first = max(_FIRST_LEAF, self.is_centred * _CENTRED_LEAF_SHARE * len(rows)) * self._growth
        self._first_leaf = asked.min_leaf or next(
            leaf for leaf in self._leaves if leaf <= round(first)
        )

    def __getstate__(self) -> dict[str, object]:
        """A worker that runs a trial needs only the part."""
        return vars(self) | {"mapped": None}

    def model(self, leaf: int, degree: int, runner: Runner) -> ForestModel:
        sample, leaf = self.sample, max(round(leaf / self._growth), 1)
        plan = replace(
            self.asked.plan(sample.covariates.shape, len(self.part), degree, leaf, False),
            n_trees=min(rough_trees(leaf), max(_WORK // len(sample), _LEAST_TREES)),
            n_drawn=max(int(self._share * sample.n_units), 2),
        )
        return ForestModel.grow(sample, self.part, plan, runner, is_pilot=True)

    def first_scores(self) -> Floats:
        return self._scores(self._first_leaf)

    @property
    def is_centred(self) -> bool:
        return any(response.response_map.centre for response in self.part)

    def best_scores(self) -> Floats:
        """With or without the series, whose first trial may only fit noise."""
        return max(self.first_scores(), self.map_scores, key=self.validation.mean)

    def best_leaf(self) -> int:
        """The largest, with no search, if the first trial adds nothing to a centred map."""
        # Neither several maps nor a censored one have a score without their series.
        has_score = self.is_centred and len(self.part) == 1 and not self.part[0].censored
        if has_score and self.validation.within_noise(self.map_scores, self.first_scores(), GAIN):
            return self._leaves[0]
        return self.validation.climb(self._leaves, self._first_leaf, self._scores, GAIN)

    def lead_on_map(self, pilots: Sequence[Pilot]) -> float:
        """How far the best of these pilots scores above this one's map with no series."""
        return max(self.validation.mean(pilot.first_scores() - self.map_scores) for pilot in pilots)

    @cached_property
    def map_scores(self) -> Floats:
        """Held-out log densities with no forest or series."""
        return self.part[0][self.validation.rows].log_scores()

    def _scores(self, leaf: int) -> Floats:
        """Out-of-bag log densities under the best penalty for this leaf size."""
        if leaf not in self._trials:
            self._trials[leaf] = self.runner.delegate(Pilot._try, self, leaf)
        return self._trials[leaf]

    def _try(self, leaf: int, runner: Runner) -> Floats:
        degree = self.asked.degree or PILOT_DEGREE[len(self.part)]
        scores = series_scores(self.model(leaf, degree, runner), self.part, self.validation, runner)
        penalties = PENALTIES[::2] if self.asked.penalty is None else (self.asked.penalty,)
        best = self.validation.climb(
            penalties, FIRST_PENALTY, lambda penalty: scores(degree, penalty), PENALTY_GAIN
        )
        return scores(degree, best)
