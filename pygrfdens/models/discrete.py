"""A discrete response: a hurdle model of its cells, mixed with a regression for counts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.laws.discrete import DiscreteLaw
from pygrfdens.learners.counts import CountRegression, Counts, NegativeBinomial, fit_counts
from pygrfdens.models.continuous import Model
from pygrfdens.models.donors import incomplete_rows
from pygrfdens.models.hurdle import MixedModel
from pygrfdens.models.plan import Plan
from pygrfdens.models.sample import Query, Sample
from pygrfdens.responses.cells import Intervals
from pygrfdens.responses.lattice import Lattice


@dataclass(frozen=True, eq=False)
class DiscreteModel:
    lattice: Lattice
    intervals: Intervals
    hurdle: MixedModel  # of the cells; its continuous part is of their positions in `intervals`
    regression: CountRegression | None = None
    count_share: float = 0.0  # the regression's weight in the mixture

    needs_refits = True

    @property
    def sample(self) -> Sample:
        return self.hurdle.sample

    @property
    def continuous(self) -> Model:
        return self.hurdle.continuous

    @property
    def on_all_rows(self) -> Model:
        return self.hurdle.on_all_rows

    @property
    def plan(self) -> Plan:
        return self.hurdle.plan

    @property
    def rows_per_task(self) -> int:
        return self.hurdle.rows_per_task

    @property
    def point_masses(self) -> Floats:
        return self.lattice.values

    @property
    def responses(self) -> Floats:
        return self.lattice.value(self.sample.working)

    def predict(self, query: Query, runner: Runner) -> tuple[DiscreteLaw, int]:
        query = replace(query, limits=np.tile(self.sample.limits[:1], (len(query), 1, 1)))
        hurdle, n_stranded = self.hurdle.predict(query, runner)
        counts = self.counts(self.regression, query) if self.regression else None
        # Only the hurdle can integrate an unknown covariate out.
        share = np.where(incomplete_rows(query), 0.0, self.count_share)[:, None]
        return DiscreteLaw(hurdle, counts, share, self.lattice, self.intervals), n_stranded

    def counts(self, regression: CountRegression, query: Query) -> NegativeBinomial:
        folds = np.where(query.rows < 0, -1, self.sample.folds[query.rows])
        return regression.predict(self.hurdle.unlogged.added_to(query.covariates), folds)

    def bias_corrected(self) -> DiscreteModel:
        """Without the regression, whose straight line is the heaviest smoothing of all."""
        return DiscreteModel(self.lattice, self.intervals, self.hurdle.bias_corrected())

    def can_refit(self, rows: Ints) -> bool:
        return self.hurdle.can_refit(rows)

    def refit(self, rows: Ints, seed: int) -> DiscreteModel:
        part = replace(self, hurdle=self.hurdle.refit(rows, seed))
        return replace(part, regression=self.regression and part.count_regression(0, seed))

    def marginal(self, continuous: Model) -> DiscreteModel:
        return DiscreteModel(self.lattice, self.intervals, self.hurdle.marginal(continuous))

    def count_regression(self, n_folds: int, seed: int) -> CountRegression:
        sample, unlogged = self.sample, self.hurdle.unlogged
        counts = sample.working[:, 0] - self.lattice.ends[0]
        rows = Counts(unlogged.added_to(sample.covariates), counts, sample.weights, sample.folds)
        return fit_counts(rows, unlogged.n_levels(self.continuous.n_levels), n_folds, seed)
