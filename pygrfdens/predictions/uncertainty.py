"""Errors and bands for one prediction, or for the difference of two."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.language import spelled
from pygrfdens._runtime.types import Floats, warn
from pygrfdens.inference.assess import assess
from pygrfdens.inference.bands import Band
from pygrfdens.inference.populations.calibration import effective_size
from pygrfdens.inference.populations.one_step import OneStep
from pygrfdens.inference.populations.overlap import Overlap
from pygrfdens.inference.populations.targets import differing
from pygrfdens.inference.populations.terms import assess_populations
from pygrfdens.inference.terms import Term, difference
from pygrfdens.predictions.prediction import Prediction, require_size

# Numbers held for each cell of the answer: by a function of all rows at once, and for a band.
_REPLICATES, _COLUMNS = 20, 7


def errors_and_limits(sides: list[Prediction], terms: list[Term], band: Band | None) -> Floats:
    """Shaped as by `assess`, with any warning that the training rows cannot vouch for the band."""
    first, shape = sides[0], terms[0].grid.shape[:2]
    is_users = terms[0].functional.is_users
    require_size(*shape, _REPLICATES if is_users else _COLUMNS if band else 1)
    require_size(shape[1], max(first._model.basis.size, 8), _REPLICATES)
    for term in terms if is_users and all(shape) else ():
        term.estimate()  # a fault shows on the estimate itself, if it can
    if not is_users:
        for side, term in zip(sides, terms, strict=True):
            side._warn_if_hidden(term.functional.grid, term.grid)
    populations = [side._population for side in sides]
    if any(populations) and all(shape):
        found = assess_populations(terms, populations, first._replicates, band, first._runner)
    else:
        found = assess(terms, first._replicates, band, first._runner)
    if band:
        _warn_if_unsupported(sides, band)
    if len(sides) == 2 and all(shape):
        warn_of_far_quantiles([own.one_step for own in populations if own], terms[0])
    return found


def plug_in(sides: list[Prediction], terms: list[Term]) -> dict[str, Floats]:
    """The further column that a population's band has: the value of its plain mixture."""
    has_population = any(side._population for side in sides)
    return {"plug_in": difference(terms, Term.estimate)} if has_population else {}


def warn_of_far_quantiles(laws: list[OneStep], term: Term) -> None:
    for law in laws:
        if (is_far := law.is_beyond_its_rows(term)).any():
            warn(
                f"The quantile at {term.grid[is_far][0]:g} lies beyond the "
                f"{effective_size(law.weights):.0f} effective training rows that speak for it, so "
                "its band is too narrow. Keep to levels nearer the median."
            )
            return


def _warn_if_unsupported(sides: list[Prediction], band: Band) -> None:
    """At most one kind of warning, that the training rows cannot vouch for a band."""
    rows = [side for side in sides if side._population is None]
    is_compared = len(sides) == 2 or not rows
    if not (is_compared and len(sides[0]) and _warned_of_overlap(sides)):
        for side in rows:
            side._replicates.warn_if_isolated(side._query, band)


def _warned_of_overlap(sides: list[Prediction]) -> bool:
    """Of each population, and of rows in the columns in which they differ from the other side's."""
    one, other = sides[0]._query.covariates, sides[-1]._query.covariates
    differs = differing(one, other)
    # Rows that differ in most columns are two cases, not one case with a column changed.
    differs &= 2 * differs.sum() <= len(differs) + 1
    for name, prediction in zip("ab", sides, strict=False):
        if prediction._population is not None:
            found = prediction._population.overlap.shortfall()
        else:
            weights = np.full(len(prediction), 1 / len(prediction))
            among = differs | any(side._population is not None for side in sides)
            found = Overlap(
                prediction._replicates.model, prediction._query.covariates, weights
            ).shortfall(among)
        if found:
            whose = spelled(name, f"`{name}`") if len(sides) == 2 else "the population"
            name = prediction._covariates[found[0]]
            warn(
                f"Poor overlap: for {found[1]:.0%} of {whose}, hardly any training row with "
                f"similar covariates has that value of {name!r}. The answer "
                "there is an extrapolation, whose error no band can show. Keep to rows for which "
                "such values occur."
            )
            return True
    return False
