"""How well the training rows can speak for the two laws of an effect."""

from __future__ import annotations

import numpy as np
import polars as pl

from pygrfdens._runtime.language import literal
from pygrfdens._runtime.types import warn
from pygrfdens.inference.populations.calibration import effective_size
from pygrfdens.inference.populations.differences import Difference, laws_of
from pygrfdens.inference.populations.one_step import OneStep
from pygrfdens.inference.populations.overlap import Overlap
from pygrfdens.inference.populations.targets import count_units, has_levels
from pygrfdens.inference.terms import Term
from pygrfdens.predictions.uncertainty import warn_of_far_quantiles

# Rubin's limit on a standardised difference of means that regression can be trusted to mend.
_WORST_BALANCE = 0.25
# The customary limit of 10 on a variance inflation factor.
_MOST_EXPLAINED = 0.9
COLUMNS = ("side", "rows", "effective_rows", "unsupported", "imbalance_before", "imbalance_after")


def diagnose(
    differences: list[Difference], name: str, term: Term, may_narrow: bool
) -> pl.DataFrame:
    """A line for each side of each difference. Gives at most one warning."""
    laws = laws_of(differences)
    shares = {law: _unsupported(law) for law in laws}
    sample, position = laws[0].training.model.sample, int(np.argmax(laws[0].target.changed))
    cure = "Keep to rows for which both values occur"
    if may_narrow and has_levels(sample, position):
        # Rows that could not have had the second value are untreated.
        sides = [
            max(shares[law] + law.balance.after for law in side)
            for side in zip(*(one[:2] for one in differences), strict=True)
        ]
        cure += f", as with among={literal('treated' if sides[1] >= sides[0] else 'untreated')}"
    explained = 0.0 if has_levels(sample, position) else _overlap(laws[0]).explained(position)
    if explained > _MOST_EXPLAINED:
        warn(
            f"Poor overlap: the other covariates explain {explained:.0%} of {name!r}, so it can "
            "hardly move while they stay. Fit without any made from it, such as its square."
        )
    elif share := max(shares.values()):
        warn(
            f"Poor overlap: for {share:.0%} of the population, hardly any training row with "
            f"similar covariates has one of the values of {name!r}. The effect there is an "
            f"extrapolation, whose error no band can show. {cure}."
        )
    elif worst := max(map(_poor_balance, laws)):
        warn(
            f"Poor overlap: after weighting, a covariate still differs by {worst:.2f} standard "
            "deviations between the population and the training rows that speak for it, so the "
            f"effect of {name!r} may be confounded. {cure}."
        )
    else:
        warn_of_far_quantiles(laws, term)
    lines = [
        (side, len(law.weights), effective_size(law.weights), shares[law], *law.balance)
        for one in differences
        for side, law in (("first", one.first), ("second", one.second))
    ]
    return pl.DataFrame(lines, COLUMNS, orient="row")


def _poor_balance(law: OneStep) -> float:
    """The imbalance, if it exceeds the limit by more than chance gives two samples this small."""
    units = count_units(law.training.model.sample, law.target.comparable)
    rows = min(units, effective_size(np.abs(law.target.weights)))
    return law.balance.after * (law.balance.after > _WORST_BALANCE + 1 / np.sqrt(rows))


def _overlap(law: OneStep) -> Overlap:
    weights = np.abs(law.target.weights)
    return Overlap(law.training.model, law.target.query.covariates, weights / weights.sum())


def _unsupported(law: OneStep) -> float:
    """The share of the population that lacks overlap, or 0 if chance explains it."""
    found = _overlap(law).shortfall(law.target.changed)
    return found[1] if found else 0.0
