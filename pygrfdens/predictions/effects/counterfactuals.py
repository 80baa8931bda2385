"""The laws that a population would have, were one covariate set to a value or shifted."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.data import materialise
from pygrfdens.data.table import as_table
from pygrfdens.inference.populations.one_step import OneStep, Training, one_step, predict_one
from pygrfdens.inference.populations.targets import (
    LEAST_ROWS,
    Origins,
    Target,
    comparable_rows,
    find_origins,
)
from pygrfdens.inference.replicates import Replicates
from pygrfdens.laws.base import Law
from pygrfdens.models.fitted import Fitted
from pygrfdens.models.sample import Query
from pygrfdens.predictions.profiles import user_table

# In standard deviations. A narrower step makes a quantile's slope noisy, and a wider one biased.
_STEP = 0.25
_NORMAL_QUARTILES = 1.349
# Laws that a model may hold on to between questions, each some hundred bytes a row.
_MOST_KEPT = 4


@dataclass(frozen=True, eq=False)
class Counterfactuals:
    """Of the user's training rows with their weights, or of the rows of X."""

    fitted: Fitted
    replicates: Replicates
    position: int  # of the covariate
    X: Any
    runner: Runner
    _known: dict[bytes, tuple[Query, Law]] = field(default_factory=dict)
    _estimates: dict[bytes, OneStep] = field(default_factory=dict)

    def serves(self, fitted: Fitted, position: int, runner: Runner) -> bool:
        """Whether to keep it for a further question, such as the quantiles after the mean."""
        is_same = self.fitted is fitted and (self.position, self.runner) == (position, runner)
        return is_same and len(self._estimates) <= _MOST_KEPT

    @cached_property
    def query(self) -> Query:
        return self.fitted.training_query() if self.X is None else self.fitted.query(self.X)

    @property
    def values(self) -> Floats:
        """Of the covariate, as observed."""
        return self.query.covariates[:, self.position]

    @cached_property
    def weights(self) -> Floats:
        sample, weights = self.fitted.model.sample, np.ones(len(self.query))
        if self.X is None:
            weights[~self.fitted.used], weights[self.fitted.used] = (
                0,
                sample.weights * sample.inside,
            )
        return weights

    @cached_property
    def training(self) -> Training:
        return Training.of(self.replicates, 0, self.runner)

    @cached_property
    def origins(self) -> Origins:
        sample = self.fitted.model.sample
        if self.X is None:
            return Origins(self.query.rows, np.arange(len(sample)))
        return find_origins(sample, np.where(self._changed, 0.0, self.query.covariates))

    def set_to(self, value: float, among: Flags, group: Flags | None = None) -> OneStep:
        """The law over the rows `among`. Those of a `group` speak for it, however few they are."""
        rows = np.flatnonzero(among)
        query, laws = self._at(np.full(len(among), value))
        return self._estimate(query[rows], laws[rows], rows, self.weights[rows], group)

    def shifted(self, among: Flags, group: Flags | None = None) -> tuple[OneStep, OneStep, float]:
        """The laws after a step down and a step up, and the distance between them.

        Each row's law is interpolated between two values that the fit has seen, which serves
        whole numbers too, and is extrapolated along that line at the ends of the range.
        """
        seen, step = self._seen_and_step
        values, rows = np.nan_to_num(self.values), np.flatnonzero(among)
        below = np.clip(np.searchsorted(seen, values - step, "right") - 1, 0, len(seen) - 2)
        above = np.clip(np.searchsorted(seen, values + step), below + 1, len(seen) - 1)
        ends = [self._at(seen[places]) for places in (below, above)]
        query, laws = (_join([end[part][rows] for end in ends]) for part in (0, 1))
        found = []
        for shift in (-step, step):
            upper = ((values + shift - seen[below]) / (seen[above] - seen[below]))[rows]
            weights = np.append(1 - upper, upper) * np.tile(self.weights[rows], 2)
            kept = np.flatnonzero(weights)
            found.append(
                self._estimate(
                    query[kept], laws[kept], rows[kept % len(rows)], weights[kept], group
                )
            )
        return found[0], found[1], 2 * step

    def _estimate(
        self, query: Query, laws: Law, rows: Ints, weights: Floats, group: Flags | None
    ) -> OneStep:
        asked = (query.covariates[:, self.position], rows, weights, np.asarray(group, np.bool_))
        key = hashlib.sha256(b"".join(array.tobytes() for array in asked)).digest()
        if (found := self._estimates.get(key)) is None:
            found = self._estimates[key] = self._one_step(query, laws, rows, weights, group)
        return found

    def _one_step(
        self, query: Query, laws: Law, rows: Ints, weights: Floats, group: Flags | None
    ) -> OneStep:
        sample, weights, changed = self.fitted.model.sample, weights / weights.sum(), self._changed
        comparable = comparable_rows(sample, query.covariates, weights, changed)
        seen = sample.covariates[:, self.position]
        comparable = comparable & ~np.isnan(seen)
        origins = self.origins.rows[rows]
        target = Target(query, laws, weights, origins, changed, comparable, self.X is None)
        members, least = (rows, LEAST_ROWS) if group is None else (np.flatnonzero(group), 2)
        target = target.within(sample, self.origins, members, least)
        return one_step(self.training, target, shares_rows=bool(np.ptp(seen[comparable])))

    @property
    def _changed(self) -> Flags:
        return np.arange(self.query.covariates.shape[1]) == self.position

    @cached_property
    def _seen_and_step(self) -> tuple[Floats, float]:
        sample = self.fitted.model.sample
        values = sample.covariates[sample.inside, self.position]
        values = values[~np.isnan(values)]
        between_quartiles = np.ptp(np.quantile(values, [0.25, 0.75])) / _NORMAL_QUARTILES
        return np.unique(values), _STEP * float(min(values.std(), between_quartiles or np.inf))

    def _at(self, values: Floats) -> tuple[Query, Law]:
        """All the rows with these values, and their out-of-bag laws."""
        if (key := values.tobytes()) not in self._known:
            model, covariates = self.fitted.model, self.query.covariates.copy()
            covariates[:, self.position] = values
            # A row's adjustments belong to the value that it had, and the residuals have none.
            limits = self._limits(covariates)
            query = replace(self.query, covariates=covariates, limits=limits, adjustments=None)
            query = query if self.X is None else self.origins.out_of_bag(model.sample, query)
            self._known[key] = query, predict_one(model, query, 0, self.runner)
        return self._known[key]

    def _limits(self, covariates: Floats) -> Floats:
        """A function in `support` sees the user's table with the covariate changed."""
        fitted, table = self.fitted, None
        if fitted.has_support_functions:
            table = user_table(fitted, covariates)
            if self.X is not None and fitted.schema.named and (given := as_table(self.X)).named:
                others = [name for name in given.names if name not in fitted.schema.names]
                columns = {name: given.column(name) for name in others}
                own = as_table(table)
                table = materialise(columns | {name: own.column(name) for name in own.names})
        return fitted.limits(table, covariates)


def _join(parts: list[Any]) -> Any:
    first: Rows = parts[0]
    return first.join(parts)
