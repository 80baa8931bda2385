"""The edge between frames and the model: all that `fit` learns, and queries made from new rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._parallel import Runner
from ._random import Stream, generator
from ._types import Flags, Floats, Ints, warn
from .boosting.crossfit import assign_folds
from .boosting.features import is_log_scaled
from .data import Schema, materialise, read_response, read_training
from .model.model import Model
from .model.sample import Query, Sample
from .model.tuning import Reading, fit_model
from .response.support import Support, fit_support
from .response.ties import spread_ties, warn_of_ties
from .response.unit_map import working_scale
from .settings import read_settings


@dataclass(frozen=True, eq=False)
class Fitted:
    schema: Schema
    supports: tuple[Support, ...]
    box: Floats  # (d, 2): the parent node
    model: Model
    response: Floats  # (n, p): the model's rows, as observed
    used: Flags  # which of the user's rows those are
    idle: Query  # the others, whose weight was zero

    @property
    def response_names(self) -> tuple[str, ...]:
        return tuple(support.name for support in self.supports)

    def query(self, X: Any) -> Query:
        X = materialise(X, self.schema.names)
        return self.encoded_query(X, self.schema.encode(X))

    def encoded_query(self, X: Any, covariates: Floats) -> Query:
        """`X` is for the functions in `support`, which see the user's own table."""
        outside = _outside(covariates, self.box)
        if outside.any():
            names = [self.schema.names[column] for column in np.flatnonzero(outside.any(axis=0))]
            raise ValueError(
                f"{outside.any(axis=1).sum()} row(s) of X lie outside parent_node, in {names}, "
                "where no tree grew. Drop those rows, or fit with a wider parent_node."
            )
        limits = np.stack([own.limits(X, covariates, self.schema) for own in self.supports], 1)
        return self._with_room(Query(covariates, limits, np.full(len(covariates), -1)))

    def training_query(self) -> Query:
        """The user's rows in their order, each without its own unit."""
        sample = self.model.sample
        query = Query(sample.covariates, sample.limits, np.arange(len(sample)))
        if self.used.all():
            return query
        order = np.argsort(np.argsort(~self.used, kind="stable"))
        return self._with_room(Query.join([query, self.idle])[order])

    def observed(self, X: Any, y: Any, n_rows: int) -> Floats:
        """New responses, shape (m, p), in the fitted order."""
        values, names = read_response(X, y, n_rows)
        expected = self.response_names
        if len(names) != len(expected):
            raise ValueError(f"y has {len(names)} column(s), but the model has {list(expected)}.")
        if set(names) == set(expected):
            return values[:, [names.index(name) for name in expected]]
        return values

    def _with_room(self, query: Query) -> Query:
        for axis, support in enumerate(self.supports):
            support.require_room(query.limits[:, axis])
        return query


def fit(
    given: dict[str, Any], X: Any, y: Any, sample_weight: Any, clusters: Any, runner: Runner
) -> Fitted:
    X = materialise(X)
    data = read_training(X, y, sample_weight, clusters)
    schema, n_responses = data.schema, len(data.response_names)
    weights = np.ones(len(data.response)) if data.weights is None else data.weights
    used = weights > 0
    rows = slice(None) if used.all() else used
    covariates, response = data.covariates[rows], data.response[rows]
    weights = weights[rows] / weights.max()
    units = np.arange(len(response)) if data.clusters is None else _renumber(data.clusters[rows])
    settings = read_settings(given, schema, n_responses, len(units), int(units.max()) + 1)
    wishes, inside = settings.wishes, ~_outside(covariates, settings.box).any(axis=1)
    if inside.sum() < 5:
        raise ValueError(f"parent_node holds only {inside.sum()} row(s) of X. Widen it.")

    readings: list[list[Reading]] = [[] for _ in range(n_responses)]
    found: dict[tuple[int, bool], tuple[Support, Floats]] = {}
    for axis, (name, values) in enumerate(zip(data.response_names, response.T, strict=True)):
        declared = settings.supports[axis]
        for logged in _scales(settings.transforms[axis], declared[0], values):
            support = fit_support(declared, logged, name, schema, covariates, values)
            limits = support.limits(X, data.covariates, schema)
            found[axis, logged] = support, limits[~used]
            support.require_within(values, limits := limits[rows])
            support.require_room(limits)
            working = working_scale(values, logged)
            if wishes.degree is None or wishes.penalty is None:
                working = spread_ties(working, limits, generator(wishes.seed, Stream.TIES, axis))
            readings[axis].append(Reading(logged, working, limits))
        warn_of_ties(values, name)

    folds, unread = assign_folds(units, wishes.seed), np.empty((len(units), 0))
    sample = Sample(covariates, unread, unread, weights / weights.mean(), units, folds, inside)
    model = fit_model(sample, schema.n_levels, readings, wishes, runner)
    _warn_if_unsplit(model)
    chosen = [found[axis, margin.logged] for axis, margin in enumerate(model.margins)]
    supports, idle_limits = zip(*chosen, strict=True)
    idle = Query(data.covariates[~used], np.stack(idle_limits, 1), np.full(np.sum(~used), -1))
    return Fitted(schema, supports, settings.box, model, response, used, idle)


def _scales(transform: str | None, lower: Any, values: Floats) -> tuple[bool, ...]:
    """Whether to take logs: both answers where the data should decide."""
    if transform != "auto":
        return (transform == "log",)
    may_be_negative = callable(lower) or (isinstance(lower, float) and lower < 0)
    return (False, True) if not may_be_negative and is_log_scaled(values) else (False,)


def _renumber(clusters: Ints) -> Ints:
    """From 0 in order of appearance, so that a row of weight zero leaves no trace."""
    _, first, codes = np.unique(clusters, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]


def _outside(covariates: Floats, box: Floats) -> Flags:
    return (covariates < box[:, 0]) | (covariates > box[:, 1])


def _warn_if_unsplit(model: Model) -> None:
    if len(model.forest.trees.feature) == model.plan.n_trees and not model.is_centred:
        warn(
            "No tree could split, so every row gets the same, marginal density. Either the "
            "covariates do not vary, or half of max_samples is under twice min_samples_leaf "
            f"({model.plan.min_leaf}): give more rows, or lower that."
        )
