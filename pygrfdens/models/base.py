"""What every fitted model answers, and the one way from a query to its laws."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from pygrfdens._runtime.parallel import Runner, chunks, shares
from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Flags, Floats, Ints, warn
from pygrfdens.data.censored import Observations
from pygrfdens.laws.base import Law
from pygrfdens.models.donors import N_DONORS, complete, find_donors
from pygrfdens.models.plan import Plan
from pygrfdens.models.sample import Incomplete, Query, Sample


@dataclass(frozen=True)
class Predicted(Rows):
    """Laws, and the rows that could not be served as asked."""

    law: Law
    no_leaf: Flags  # reached no filled leaf, and so got the pooled moments
    regularised: Flags  # had moments that only a larger penalty could match

    def warn(self) -> None:
        warn_if_no_leaf(int(self.no_leaf.sum()), len(self))
        if self.regularised.any():
            warn(
                f"The moments of {self.regularised.sum()} of {len(self)} row(s) could not be "
                "matched, so their densities are regularised. Lower n_basis, raise "
                "min_samples_leaf, or set a penalty."
            )


def warn_if_no_leaf(count: int, n_rows: int) -> None:
    if count:
        warn(
            f"{count} of {n_rows} row(s) have no tree with a filled leaf (out of bag: "
            "no such tree that left them out, or they lie outside parent_node), and get the "
            "marginal density. Raise n_estimators, or lower max_samples."
        )


# From a sample and, for each response, the scales or maps to choose among: a `ForestModel`.
FitDensity = Callable[[Sample, Sequence[Sequence[Any]]], Any]


class Batch(NamedTuple):
    """Rows for one task: all complete, or all incomplete and with their donors."""

    query: Query
    donors: Ints | None = None


class Fit(ABC):
    """A model on arrays. One with point masses or censoring wraps a model of the density."""

    # A model gives each of these as a field or as a property.
    if TYPE_CHECKING:

        @property
        def sample(self) -> Sample: ...

        @property
        def limits(self) -> Floats:
            """The training rows' bounds, as a `Query` has them: shape (n, p, 2)."""

        @property
        def continuous(self) -> Any:
            """The `ForestModel` within it."""

        @property
        def on_all_rows(self) -> Any:
            """A `ForestModel` whose weights cover the whole sample."""

        @property
        def plan(self) -> Plan: ...

    @property
    @abstractmethod
    def responses(self) -> Floats:
        """Of the training rows, in the units of y: shape (n, p)."""

    @property
    def point_masses(self) -> Floats:
        """The values, among those seen in training, that have a probability."""
        return np.empty(0)

    @property
    def censoring(self) -> Observations | None:
        """What is known of the training rows' y, unless all of it is."""
        return None

    @property
    def is_logged(self) -> tuple[bool, ...]:
        return tuple(response.logged for response in self.continuous.working)

    @property
    def needs_refits(self) -> bool:
        """Whether it has noise that no group of trees can see."""
        return True

    @abstractmethod
    def predict_complete(self, query: Query) -> Predicted:
        """For one batch of rows whose covariates the model knows."""

    @abstractmethod
    def predict_mixture(self, query: Incomplete, completions: Query, shares: Floats) -> Predicted:
        """Each row's mixture over its K completions, whose `shares`, (m, K), sum to 1 by row."""

    @abstractmethod
    def with_density(self, density: Any) -> Self:
        """With another `ForestModel` of the same rows in place of `continuous`."""

    @abstractmethod
    def can_refit(self, rows: Ints) -> bool: ...

    @abstractmethod
    def refit(self, rows: Ints, seed: int) -> Self:
        """Fitted afresh to whole units of the sample, cheaply, with every tuned choice kept.

        The result serves new rows only.
        """

    @abstractmethod
    def undersmoothed(self) -> Self:
        """This fit with less bias and more noise, for confidence bands. It is never stored."""

    @abstractmethod
    def without_covariates(self, fit_density: FitDensity) -> Self:
        """Its like that ignores the covariates."""

    def query(self, rows: Ints) -> Query:
        """Training rows, each to be predicted without its own unit."""
        sample = self.sample
        return sample.mark_unknowns(Query(sample.covariates[rows], self.limits[rows], rows))

    def predict(self, query: Query, runner: Runner) -> Predicted:
        batches, order = self.batches(query, runner, self.rows_per_task)
        found = Predicted.join(list(runner.map(_predict, self, batches, "Predicting")))
        return found if order is None else found[order]

    def batches(self, query: Query, runner: Runner, most: int) -> tuple[list[Batch], Ints | None]:
        """Tasks, and the order that puts their rows back as in `query`, if they have moved."""
        lacking = query.is_incomplete
        if not isinstance(query, Incomplete) or not lacking.any():
            return [Batch(query[rows]) for rows in shares(len(query), most)], None
        whole, rest = query[np.flatnonzero(~lacking)], query[np.flatnonzero(lacking)]
        donors = find_donors(self.sample, self.responses[:, 0], rest, self.plan.seed, runner)
        batches = self.batches(whole, runner, most)[0] if len(whole) else []
        size = self.rows_per_task // N_DONORS // query.limits.shape[1]
        batches += [Batch(rest[rows], donors[rows]) for rows in chunks(len(rest), size)]
        return batches, np.argsort(np.argsort(lacking, kind="stable"))

    @property
    def rows_per_task(self) -> int:
        return self.continuous.rows_per_task

    def is_same_fit(self, other: Fit) -> bool:
        """Whether one is a copy of the other, as after pickling. A fit follows from these."""

        def inputs(fit: Fit) -> list[np.ndarray]:
            sample = fit.sample
            rows = [sample.covariates, sample.weights, sample.units, sample.inside]
            rows += vars(fit.censoring).values() if fit.censoring else ()
            return [*rows, fit.responses, fit.limits, fit.point_masses]

        return self is other or (
            (type(self), self.plan) == (type(other), other.plan)
            and all(
                np.array_equal(one, two, equal_nan=True)
                for one, two in zip(inputs(self), inputs(other), strict=True)
            )
        )


def _predict(fit: Fit, batch: Batch) -> Predicted:
    query, donors = batch
    if donors is None or not isinstance(query, Incomplete):
        return fit.predict_complete(query)
    completions = complete(fit.sample, query, donors)
    return fit.predict_mixture(query, completions, np.full(donors.shape, 1 / N_DONORS))
