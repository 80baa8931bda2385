"""The delta method: how a term moves with the forest's moments, and where it has no slope."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pygrfdens._runtime.types import Flags, Floats
from pygrfdens.inference.terms import Term
from pygrfdens.laws.series import SeriesLaw
from pygrfdens.models.base import Fit
from pygrfdens.series.quadrature import gauss

# Near the cube root of the machine's precision, which suits a central difference.
_STEP = 1e-5
# In standard deviations of the series' terms: wider than any usual sampling error.
_REACH = 0.5
# In nats of density, anywhere. More could raise a new mode in a tail, to which quantiles leap.
_MOST_CHANGE = 2.0
# One of these Gauss rules integrates a smooth slope to within this share. None finds a step.
_RULES, _TOLERANCE = (4, 12, 48), 0.02


def slopes(term: Term, model: Fit) -> Floats:
    """The derivative in μ, shape (m, g, J); for the pdf, the paper's T̂ₓ(y)."""
    law = _whole_law(term, model)
    means, response = law.series.curvature()
    if term.functional.name == "pdf" and term.axis is None:
        return law.pdf_gradient(term.grid, means) @ response
    axes = np.eye(law.series.basis.size)
    return np.dstack([_slope(term, law, axis, 0.0) for axis in axes]) @ response


def has_steps(term: Term, model: Fit) -> Flags:
    """The cells, (m, g), in which a term's slopes do not add up to its change along some line."""
    law = _whole_law(term, model)
    covariance, size = np.linalg.inv(law.series.curvature()[1]), law.series.basis.size
    peaks = law.series.basis.at(np.ones((1, len(law.maps))))[0]
    found = np.zeros(term.grid.shape[:2], dtype=np.bool_)
    # The first two terms move the location and the scale, and their sum with the rest the shape.
    for axis in (*np.eye(size)[:2], np.ones(size)):
        longest = _MOST_CHANGE / (peaks @ axis)
        line = axis * np.minimum(_REACH / np.sqrt(covariance @ axis @ axis), longest)[:, None]
        start, stop = _moved(term, law, -line), _moved(term, law, line)
        is_unexplained = ~found
        for nodes, weights in map(gauss, _RULES):
            if is_unexplained.any():
                along = np.dstack([_slope(term, law, line, 2 * u - 1) for u in nodes]) * 2 * weights
                slack = _TOLERANCE * np.abs(along).sum(axis=2) + 1e-8 * np.abs(start)
                is_unexplained &= np.abs(stop - start - along.sum(axis=2)) > slack
        found |= is_unexplained
    return found


def _whole_law(term: Term, model: Fit) -> SeriesLaw:
    law = term.law if term.axis is None else model.predict_complete(term.query).law
    assert isinstance(law, SeriesLaw)
    return law


def _slope(term: Term, law: SeriesLaw, line: Floats, at: float) -> Floats:
    above, below = (_moved(term, law, (at + step) * line) for step in (_STEP, -_STEP))
    return (above - below) / (2 * _STEP)


def _moved(term: Term, law: SeriesLaw, shift: Floats) -> Floats:
    return term.at(replace(law, series=law.series.moved(shift)))
