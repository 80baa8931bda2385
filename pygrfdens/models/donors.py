"""Completes rows that lack a covariate, with the values of training rows like them.

A model learns what a gap means only from the gaps that it was fitted to. Any other gap, and any
unseen level, is integrated out: the row is completed many times, and the laws are mixed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from pygrfdens._runtime.parallel import SERIAL, Runner, chunks
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.forest.ensemble import Forest, in_fours
from pygrfdens.forest.growing import Growth, grow
from pygrfdens.forest.sampling import plain_subsampling
from pygrfdens.forest.sorting import SortedSample, sort_sample
from pygrfdens.models.sample import Incomplete, Query, Sample

# A row costs this many ordinary ones. A systematic sample of 32 has little noise left.
N_DONORS = 32
# Small and greedy, since a forest is grown for each pattern of unknown columns.
_N_TREES, _DRAWN, _FEATURES = 24, 0.8, 20.0
# The least leaves, for a gap and for an unseen level, and the loss that larger ones may reach.
_MIN_LEAF, _NEW_LEAF, _NEARLY = 2, 8, 1.03
# Candidate donors, for one unknown column. More columns come in more patterns, and get fewer.
_MOST_CANDIDATES, _LEAST_CANDIDATES = 12_000, 1000
# With fewer units there is no forest, and with fewer clusters it draws rows.
_LEAST_UNITS, _LEAST_CLUSTERS = 8, 30
# Enough to tell leaf sizes apart that differ fourfold.
_JUDGED_ROWS = 2000
# A column may matter although it has no correlation with y.
_LEAST_EFFECT = 0.2
# Random coordinates for each level. Three make two levels unlikely to look alike.
_LEVEL_CODES = 3
# Bounds the sparse matrix of neighbours.
_ROWS_AT_ONCE = 1024


def find_donors(
    sample: Sample, responses: Floats, query: Incomplete, seed: int, runner: Runner
) -> Ints:
    """Equally likely training rows for each row of `query`, all incomplete: shape (m, K)."""
    kinds = query.unknown.astype(np.int8) + query.unseen
    _, pattern, counts = np.unique(kinds, axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(pattern.ravel(), kind="stable")
    tasks = [query[rows] for rows in np.split(order, np.cumsum(counts)[:-1])]
    parts = runner.threads.map(_donors_of_pattern, (sample, responses, seed), tasks)
    return np.concatenate(list(parts))[np.argsort(order)]


def complete(sample: Sample, query: Incomplete, donors: Ints) -> Query:
    """Each row once for each of its donors, row by row."""
    # A share of the completions keeps the gap, as far as training taught what it means.
    slots = (np.arange(N_DONORS) * 13 % N_DONORS + 0.5) / N_DONORS
    filled = query.unknown[:, None] & (slots[:, None] < query.unknown_share[:, None])
    covariates = np.where(filled, sample.covariates[donors], query.covariates[:, None])
    return Query(
        covariates.reshape(-1, covariates.shape[2]),
        np.repeat(query.limits, N_DONORS, axis=0),
        np.repeat(query.rows, N_DONORS),
    )


def n_levels_drawn(query: Incomplete, completions: Query) -> Floats:
    """How many known levels stand in for each row's unseen one; infinite if it has none."""
    counts = np.full(len(query), np.inf)
    for column in np.flatnonzero(query.unseen.any(axis=0)):
        codes = np.sort(completions.covariates[:, column].reshape(len(query), -1))
        distinct = 1 + np.sum(np.diff(codes) > 0, axis=1)
        counts = np.where(query.unseen[:, column], np.minimum(counts, distinct), counts)
    return counts


@dataclass(frozen=True)
class _Candidates:
    """Training rows that know the unknown columns, in the order of those columns' effect on y."""

    rows: Ints
    outcomes: Floats  # the unknown columns as numbers, about as large as their effect

    @classmethod
    def of(cls, sample: Sample, responses: Floats, unknown: Flags, seed: int) -> _Candidates:
        n_levels = sample.n_levels
        draw, n_gaps = (
            generator(seed, Stream.DONORS),
            np.isnan(sample.covariates[:, unknown]).sum(1),
        )
        rows = np.flatnonzero(sample.inside & (n_gaps == n_gaps[sample.inside].min()))
        most = max(_MOST_CANDIDATES // int(unknown.sum()) ** 2, _LEAST_CANDIDATES)
        rows = rows if len(rows) <= most else np.sort(draw.choice(rows, most, replace=False))
        response, effect = normal_scores(responses[rows]), np.zeros(len(rows))
        outcomes: list[Floats] = []
        for column in np.flatnonzero(unknown):
            values = sample.covariates[rows, column]
            if n_levels[column]:
                codes = np.nan_to_num(values).astype(np.int64)
                values = (np.bincount(codes, response) / np.maximum(np.bincount(codes), 1))[codes]
                # Random codes tell apart levels that are alike on average.
                codebook = draw.standard_normal((_LEVEL_CODES, n_levels[column]))
                outcomes.extend(codebook[:, codes] * _LEAST_EFFECT / 2)
            scores = normal_scores(values)
            slope = np.mean(scores * response)
            outcomes.append(scores * np.hypot(slope, _LEAST_EFFECT))
            effect += scores * slope
        order = np.argsort(effect, kind="stable")
        return cls(rows[order], np.column_stack(outcomes)[order])


def normal_scores(values: Floats) -> Floats:
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return special.ndtri((np.cumsum(counts) - counts / 2) / len(values))[index]


def _donors_of_pattern(job: tuple[Sample, Floats, int], query: Incomplete) -> Ints:
    """From the leaves of a small forest that predicts the unknown columns from the others."""
    sample, responses, seed = job
    unknown, unseen = query.unknown[0], np.flatnonzero(query.unseen[0])
    candidates = _Candidates.of(sample, responses, unknown, seed)
    covariates, weights = sample.covariates[candidates.rows], sample.weights[candidates.rows]
    # For an unseen level, some levels choose the splits and others fill the leaves.
    units = covariates[:, unseen[0]] if len(unseen) else sample.units[candidates.rows]
    units = np.unique(units, return_inverse=True)[1]
    if not len(unseen) and units.max() + 1 < _LEAST_CLUSTERS:
        units = np.arange(len(units))
    donors = np.tile(_spaced(weights, N_DONORS), (len(query), 1))
    if unknown.all() or units.max() + 1 < _LEAST_UNITS:
        return candidates.rows[donors]
    known = np.ascontiguousarray(covariates[:, ~unknown])
    table = sort_sample(known, sample.n_levels[~unknown], weights, units, SERIAL)
    forest = _tuned_forest(table, candidates, _NEW_LEAF if len(unseen) else _MIN_LEAF, seed)
    membership = forest.membership(len(weights))
    for part in chunks(len(query), _ROWS_AT_ONCE):
        near = forest.visits(forest.leaves(query.covariates[part][:, ~unknown])) @ membership
        _draw(near, weights, donors[part])
    return candidates.rows[donors]


def _tuned_forest(table: SortedSample, candidates: _Candidates, leaf: int, seed: int) -> Forest:
    """With leaves as large as predict nearly best out of bag: small ones repeat a few donors."""
    n_units, outcomes = int(table.units.max()) + 1, candidates.outcomes
    subsampling = plain_subsampling(n_units, int(_DRAWN * n_units), _N_TREES, seed)
    judged = slice(None, None, 1 + len(outcomes) // _JUDGED_ROWS)
    counted = in_fours(np.column_stack([np.ones(len(outcomes)), outcomes]))
    least = np.inf
    while True:
        forest = grow(table, outcomes, subsampling, Growth(leaf, 0.05, _FEATURES, None), SERIAL)
        leaves = forest.leaves(table.covariates[judged], table.units[judged])
        totals = forest.total_means(leaves, counted)
        means = totals[:, 1 : 1 + outcomes.shape[1]] / np.maximum(totals[:, :1], 1)
        loss = np.sum((means - outcomes[judged]) ** 2 * (totals[:, :1] > 0))
        if loss <= _NEARLY * least:
            best, least, leaf = forest, min(least, loss), 4 * leaf
        if forest is not best or leaf > len(outcomes):
            return best


def _draw(near: sparse.csr_array, weights: Floats, donors: Ints) -> None:
    """Fill `donors` for each row that has neighbours."""
    near.sort_indices()
    for row in np.flatnonzero(np.diff(near.indptr)):
        entries = slice(*near.indptr[row : row + 2])
        neighbours = near.indices[entries]
        donors[row] = neighbours[_spaced(near.data[entries] * weights[neighbours], N_DONORS)]


def _spaced(weights: Floats, count: int) -> Ints:
    """A systematic sample: the positions at evenly spaced quantiles of `weights`."""
    below = np.cumsum(weights)
    return np.searchsorted(below, (np.arange(count) + 0.5) / count * below[-1])
