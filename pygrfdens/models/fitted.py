"""The edge between frames and the model: all that `fit` learns, and queries made from new rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pygrfdens._runtime.language import named
from pygrfdens._runtime.types import Flags, Floats, warn
from pygrfdens.data import Schema, materialise
from pygrfdens.data.censored import Observations, read_censored
from pygrfdens.data.frames import in_library, quoted
from pygrfdens.data.ranges import TrainingRange
from pygrfdens.data.ranks import Levels
from pygrfdens.data.slips import NewRows
from pygrfdens.data.vectors import column_names, response_columns, response_values
from pygrfdens.models.base import Fit
from pygrfdens.models.constant_groups import ConstantGroups, constants_of, find_constant_groups
from pygrfdens.models.continuous import ForestModel
from pygrfdens.models.extrapolation import Extrapolation
from pygrfdens.models.hurdle import HurdleModel
from pygrfdens.models.sample import Adjustments, Query, Sample
from pygrfdens.models.training_rows import outside_box
from pygrfdens.models.unseen import unseen_labels, without_idle_levels
from pygrfdens.responses.support import Support


@dataclass(frozen=True, eq=False)
class Fitted:
    schema: Schema
    supports: tuple[Support, ...]
    box: Floats  # (d, 2): the parent node
    model: Fit
    response: Floats  # (n, p): the model's rows, as observed
    response_levels: tuple[Levels, ...]
    used: Flags  # which of the user's rows those are
    idle: Query  # the others, whose weight was zero
    library: str  # of the training table, which functions in `support` were written for
    n_copies: int = 0  # rows taken for copies of an earlier row, and kept in its unit
    adjusts: bool = False  # not in the published estimator, nor in models of earlier releases

    @property
    def response_names(self) -> tuple[str, ...]:
        return tuple(support.name for support in self.supports)

    @cached_property
    def _extrapolation(self) -> Extrapolation:
        return Extrapolation(self.model, TrainingRange(self.schema, self.model.sample.covariates))

    @cached_property
    def _constant_groups(self) -> list[ConstantGroups]:
        if not isinstance(self.model, ForestModel | HurdleModel):
            return []  # the density within is not of y itself
        return find_constant_groups(self.model.sample, self.response, self.model.point_masses)

    @cached_property
    def _new_rows(self) -> NewRows:
        return NewRows(self.schema, self.model.sample.covariates)

    def query(self, X: Any) -> Query:
        X = materialise(X, self.schema.names)
        covariates = self.schema.encode(X)
        self._new_rows.warn_of_slips(covariates, partial(self.schema.as_given, X))
        return self.encoded_query(X, covariates, unseen_labels(X, self.schema, covariates))

    def encoded_query(self, X: Any, covariates: Floats, unseen: Flags | None = None) -> Query:
        """`X` is for the functions in `support`, which see the user's own table."""
        outside = outside_box(covariates, self.box)
        if outside.any():
            names = [self.schema.names[column] for column in np.flatnonzero(outside.any(axis=0))]
            raise ValueError(
                f"{outside.any(axis=1).sum()} row(s) of {named('X')} lie outside parent_node, in "
                f"{quoted(names)}, where no tree grew. Drop those rows, or fit with a wider "
                "parent_node."
            )
        limits = self.limits(X, covariates)
        query = self._checked(Query(covariates, limits, np.full(len(covariates), -1)), unseen)
        self._extrapolation.warn(covariates, self.adjusts)
        return self._adjusted(query)

    @property
    def has_support_functions(self) -> bool:
        return any(
            callable(end) for bounds in self.supports for end in (bounds.lower, bounds.upper)
        )

    def limits(self, X: Any, covariates: Floats) -> Floats:
        """Each row's bounds on the working scale: shape (m, p, 2)."""
        X = in_library(X, self.library) if self.has_support_functions else X
        return np.stack([bounds.limits(X, covariates, self.schema) for bounds in self.supports], 1)

    def training_query(self) -> Query:
        """The user's rows in their order, each without its own unit."""
        sample = self.model.sample
        query = Query(sample.covariates, self.model.limits, np.arange(len(sample)))
        if self.used.all():
            return self._adjusted(sample.mark_unknowns(query))
        order = np.argsort(np.argsort(~self.used, kind="stable"))
        return self._adjusted(self._checked(Query.join([query, self.idle])[order]))

    def made_up_query(self, covariates: Floats, limits: Floats, unseen: Flags) -> Query:
        """For mixtures of rows that have already been checked, and warned of."""
        query = Query(covariates, limits, np.full(len(covariates), -1))
        return self._adjusted(self.model.sample.mark_unknowns(query, unseen))

    def observed(self, X: Any, y: Any, n_rows: int) -> Observations:
        """New responses, in the fitted order."""
        if censored := read_censored(X, y, n_rows):
            if len(self.supports) > 1:
                raise ValueError("A censored y is one response, but the model has several.")
            return censored[0]
        expected, words = self.response_names, set(column_names(y, n_rows))
        if words and words <= set(self.response_levels[0]) - set(expected):
            y = np.array(y, ndmin=1)  # the labels of a few rows, not the names of columns
        columns = response_columns(X, y, n_rows)
        if len(columns) != len(expected):
            raise ValueError(f"y has {len(columns)} column(s), but the model has {list(expected)}.")
        if set(columns) == set(expected):
            columns = {name: columns[name] for name in expected}
        return Observations.exact(response_values(columns, self.response_levels))

    @property
    def observations(self) -> Observations:
        """Of the model's rows."""
        return self.model.censoring or Observations.exact(self.response)

    def _adjusted(self, query: Query) -> Query:
        if not self.adjusts:
            return query
        drifts = self._extrapolation.drifts(query.covariates)
        constants = constants_of(self._constant_groups, query)
        # Nothing says that a constant lasts past the training range.
        adjustments = Adjustments(drifts, np.where(drifts > 0, np.nan, constants))
        return replace(query, adjustments=adjustments) if adjustments.applies.any() else query

    def _checked(self, query: Query, unseen: Flags | None = None) -> Query:
        """With room for y in every row, and with the cells marked that must be integrated out."""
        for axis, support in enumerate(self.supports):
            support.require_room(query.limits[:, axis])
        if not self.model.sample.integrates_unknowns:
            _warn_of_unknowns(query, self.model.sample, unseen)
        elif not self.used.all():
            query, idle = without_idle_levels(query, self.model.sample)
            unseen = idle if unseen is None else idle | unseen
        return self.model.sample.mark_unknowns(query, unseen)


def _warn_of_unknowns(query: Query, sample: Sample, unseen: Flags | None) -> None:
    unknown = np.isnan(query.covariates)
    gapped = np.flatnonzero(unknown.any(axis=0))
    unknown[:, gapped] &= ~np.isnan(sample.covariates[:, gapped]).any(axis=0)
    if count := np.sum((unknown if unseen is None else unknown | unseen).any(axis=1)):
        warn(
            f"{count} row(s) have a gap or level that training never met. A model stored by "
            "release 0.1.0 does not average over it, so their densities may be far too narrow. "
            "Fit the model again."
        )
