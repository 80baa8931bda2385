"""The user's rows as a sample: their independent units, weights and folds."""

from __future__ import annotations

from typing import Any

import numpy as np

from pygrfdens._runtime.arguments import is_auto
from pygrfdens._runtime.language import named
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.data import TrainingData
from pygrfdens.data.copies import keep_copies_together
from pygrfdens.data.training import MIN_ROWS
from pygrfdens.learners.crossfit import assign_folds
from pygrfdens.models.sample import Sample
from pygrfdens.models.settings import Settings


def is_published(given: dict[str, Any]) -> bool:
    """With nothing tuned or cross-fitted, the settings ask for the paper's estimator."""
    tuned = ("n_basis", "penalty", "min_samples_leaf", "center")
    return not any(is_auto(given[name]) for name in tuned) and given["center"] is not True


def independent_units(given: dict[str, Any], data: TrainingData) -> tuple[Ints, Flags]:
    """What is resampled whole, and which rows are copies of others."""
    used = data.used
    units = np.arange(used.sum()) if data.clusters is None else _renumber(data.clusters[used])
    if is_published(given):
        return units, np.zeros(len(units), dtype=np.bool_)
    rows = slice(None) if used.all() else used
    return keep_copies_together(units, data.covariates[rows], data.response[rows])


def training_sample(data: TrainingData, units: Ints, settings: Settings) -> Sample:
    covariates = data.covariates if data.used.all() else data.covariates[data.used]
    inside = outside_box(covariates, settings.box).sum(axis=1) == 0
    if inside.sum() < MIN_ROWS:
        raise ValueError(f"parent_node holds only {inside.sum()} row(s) of {named('X')}. Widen it.")
    weights = np.ones(len(units)) if data.weights is None else data.weights[data.used]
    weights = weights / weights.max()
    folds = assign_folds(units, settings.asked.seed)
    return Sample(covariates, data.schema.n_levels, weights / weights.mean(), units, folds, inside)


def outside_box(covariates: Floats, box: Floats) -> Flags:
    return (covariates < box[:, 0]) | (covariates > box[:, 1])


def _renumber(clusters: Ints) -> Ints:
    """From 0 in order of appearance, so that a row of weight zero leaves no trace."""
    _, first, codes = np.unique(clusters, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]
