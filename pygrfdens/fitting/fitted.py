"""The edge between frames and the model: all that `fit` learns, and queries made from new rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pygrfdens._runtime.ahead import compile_ahead
from pygrfdens._runtime.arguments import is_auto
from pygrfdens._runtime.language import named
from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Flags, Floats, Ints, warn
from pygrfdens.data import Schema, TrainingData, materialise, read_response, read_training
from pygrfdens.data.copies import keep_copies_together
from pygrfdens.data.frames import in_library, library_of, quoted
from pygrfdens.data.ranges import TrainingRange
from pygrfdens.fitting.continuous import Problem
from pygrfdens.fitting.masses import fit_responses
from pygrfdens.forest.warm_up import GROWING, PREDICTING
from pygrfdens.learners.crossfit import assign_folds
from pygrfdens.models.continuous import Model
from pygrfdens.models.protocols import ConditionalModel
from pygrfdens.models.sample import Query, Sample
from pygrfdens.models.settings import Settings, read_settings
from pygrfdens.models.unseen import unseen_labels, without_idle_levels
from pygrfdens.responses.support import Support


@dataclass(frozen=True, eq=False)
class Fitted:
    schema: Schema
    supports: tuple[Support, ...]
    box: Floats  # (d, 2): the parent node
    model: ConditionalModel
    response: Floats  # (n, p): the model's rows, as observed
    used: Flags  # which of the user's rows those are
    idle: Query  # the others, whose weight was zero
    library: str  # of the training table, which functions in `support` were written for
    n_copies: int = 0  # rows taken for copies of an earlier row, and kept in its unit

    @property
    def response_names(self) -> tuple[str, ...]:
        return tuple(support.name for support in self.supports)

    @cached_property
    def _range(self) -> TrainingRange:
        return TrainingRange(self.schema, self.model.sample.covariates)

    def query(self, X: Any) -> Query:
        X = materialise(X, self.schema.names)
        covariates = self.schema.encode(X)
        return self.encoded_query(X, covariates, unseen_labels(X, self.schema, covariates))

    def encoded_query(self, X: Any, covariates: Floats, unseen: Flags | None = None) -> Query:
        """`X` is for the functions in `support`, which see the user's own table."""
        outside = _outside(covariates, self.box)
        if outside.any():
            names = [self.schema.names[column] for column in np.flatnonzero(outside.any(axis=0))]
            raise ValueError(
                f"{outside.any(axis=1).sum()} row(s) of {named('X')} lie outside parent_node, in "
                f"{quoted(names)}, where no tree grew. Drop those rows, or fit with a wider "
                "parent_node."
            )
        if any(callable(end) for own in self.supports for end in (own.lower, own.upper)):
            X = in_library(X, self.library)
        limits = np.stack([own.limits(X, covariates, self.schema) for own in self.supports], 1)
        query = self._checked(Query(covariates, limits, np.full(len(covariates), -1)), unseen)
        self._range.warn_if_far(covariates)
        return query

    def training_query(self) -> Query:
        """The user's rows in their order, each without its own unit."""
        sample = self.model.sample
        query = Query(sample.covariates, sample.limits, np.arange(len(sample)))
        if self.used.all():
            return sample.with_doubts(query)
        order = np.argsort(np.argsort(~self.used, kind="stable"))
        return self._checked(Query.join([query, self.idle])[order])

    def observed(self, X: Any, y: Any, n_rows: int) -> Floats:
        """New responses, shape (m, p), in the fitted order."""
        values, names = read_response(X, y, n_rows)
        expected = self.response_names
        if len(names) != len(expected):
            raise ValueError(f"y has {len(names)} column(s), but the model has {list(expected)}.")
        if set(names) == set(expected):
            return values[:, [names.index(name) for name in expected]]
        return values

    def _checked(self, query: Query, unseen: Flags | None = None) -> Query:
        """With room for y in every row, and with the cells marked that must be integrated out."""
        for axis, support in enumerate(self.supports):
            support.require_room(query.limits[:, axis])
        if not self.model.sample.integrates_unknowns:
            _warn_of_unknowns(query, self.model.sample, unseen)
        elif not self.used.all():
            query, idle = without_idle_levels(query, self.model.sample, self.schema.n_levels)
            unseen = idle if unseen is None else idle | unseen
        return self.model.sample.with_doubts(query, unseen)


def fit(
    given: dict[str, Any], X: Any, y: Any, sample_weight: Any, clusters: Any, runner: Runner
) -> Fitted:
    """Learn from the user's data under the settings `given`."""
    X = materialise(X)
    data = read_training(X, y, sample_weight, clusters)
    used, axes = data.used, range(len(data.response_names))
    units, is_copy = _units(given, data)
    settings = read_settings(given, data.schema, len(axes), len(units), int(units.max()) + 1)
    sample = _sample(data, units, settings)
    # The θ scheme has a growing kernel of its own.
    compile_ahead([PREDICTING] if settings.asked.split_on_theta else [GROWING, PREDICTING], runner)
    with runner.keeping_threads():
        model, supports, limits = fit_responses(Problem(X, data, sample, settings), is_copy, runner)
    if not len(model.point_masses):
        _warn_if_unsplit(model.continuous)
    idle = Query(data.covariates[~used], limits[~used], np.full(int(np.sum(~used)), -1))
    response = data.response[used]
    library, n_copies = library_of(X), int(is_copy.sum())
    return Fitted(
        data.schema, supports, settings.box, model, response, used, idle, library, n_copies
    )


def _units(given: dict[str, Any], data: TrainingData) -> tuple[Ints, Flags]:
    """What is resampled whole, and which rows are copies of others."""
    used = data.used
    units = np.arange(used.sum()) if data.clusters is None else _renumber(data.clusters[used])
    tuned = ("n_basis", "penalty", "min_samples_leaf", "center")
    if not any(is_auto(given[name]) for name in tuned) and given["center"] is not True:
        # With nothing tuned or cross-fitted, this is the published estimator.
        return units, np.zeros(len(units), dtype=np.bool_)
    rows = slice(None) if used.all() else used
    return keep_copies_together(units, data.covariates[rows], data.response[rows])


def _sample(data: TrainingData, units: Ints, settings: Settings) -> Sample:
    """The rows of positive weight. Tuning fills in their responses, once it has chosen a scale."""
    covariates = data.covariates if data.used.all() else data.covariates[data.used]
    inside = _outside(covariates, settings.box).sum(axis=1) == 0
    if inside.sum() < 5:
        raise ValueError(f"parent_node holds only {inside.sum()} row(s) of {named('X')}. Widen it.")
    weights = np.ones(len(units)) if data.weights is None else data.weights[data.used]
    weights = weights / weights.max()
    folds, unread = assign_folds(units, settings.asked.seed), np.empty((len(units), 0))
    return Sample(covariates, unread, unread, weights / weights.mean(), units, folds, inside)


def _renumber(clusters: Ints) -> Ints:
    """From 0 in order of appearance, so that a row of weight zero leaves no trace."""
    _, first, codes = np.unique(clusters, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]


def _outside(covariates: Floats, box: Floats) -> Flags:
    return (covariates < box[:, 0]) | (covariates > box[:, 1])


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


def _warn_if_unsplit(model: Model) -> None:
    if len(model.forest.trees.feature) == model.plan.n_trees and not model.is_centred:
        warn(
            "No tree could split, so every row gets the same, marginal density. Give more rows or "
            f"covariates that vary, or lower min_samples_leaf ({model.plan.min_leaf}) or "
            f"min_split_fraction ({model.plan.min_fraction:g})."
        )
