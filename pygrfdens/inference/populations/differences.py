"""Several differences between populations, with their joint covariance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.language import named
from pygrfdens._runtime.types import Floats
from pygrfdens.inference.populations.influence import values_of
from pygrfdens.inference.populations.one_step import OneStep, degrees_of_freedom
from pygrfdens.inference.terms import Term
from pygrfdens.learners.algebra import dots, gram
from pygrfdens.models.base import Fit


class Difference(NamedTuple):
    """A quantity of the second law less that of the first, times a scale."""

    first: OneStep
    second: OneStep
    scale: float = 1.0


class Joint(NamedTuple):
    """Curves of equal length, one after the other."""

    estimate: Floats
    covariance: Floats
    freedom: Floats  # (curves,)


def laws_of(differences: Sequence[Difference]) -> list[OneStep]:
    return list(dict.fromkeys(law for one in differences for law in (one.first, one.second)))


def estimate_jointly(
    differences: Sequence[Difference], term: Term, halves: Callable[[], Sequence[Fit]]
) -> Joint:
    """Of the `term`'s quantity, on the one row of its grid."""
    laws, functional, grid = laws_of(differences), term.functional, term.grid

    def stacked(value: Callable[[OneStep], Floats]) -> Floats:
        found = {law: value(law) for law in laws}
        return np.concatenate([scale * (found[b] - found[a]) for a, b, scale in differences])

    def influence(law: OneStep) -> Floats:
        return dots(law.influence.slopes(functional, grid)[0], law.influence.scores)

    def refitted(law: OneStep) -> Floats:
        return np.vstack([values_of(functional, law.under(fit), grid)[0] for fit in halves()]).T

    estimate = stacked(lambda law: values_of(functional, law.law, grid)[0, 0])
    if not (is_known := np.isfinite(estimate)).all():
        point = np.resize(grid, len(estimate))[~is_known][0]
        raise ValueError(
            f"The {functional.name} is not defined at {point:g}, which one of the two laws never "
            f"reaches. Keep {named('grid')} within the range of both."
        )
    covariance = gram(stacked(influence))
    if any(law.target.needs_refits for law in laws):
        moves = stacked(refitted)
        covariance += gram(moves - moves.mean(axis=1, keepdims=True)) / (moves.shape[1] - 1)
    freedom = [degrees_of_freedom([one.first, one.second]) for one in differences]
    return Joint(estimate, covariance, np.array(freedom))
