"""The difference between two predictions of one model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pygrfdens._runtime.language import spelled
from pygrfdens._runtime.types import warn
from pygrfdens.inference.bands import Band
from pygrfdens.predictions.grids import read_terms
from pygrfdens.predictions.prediction import Prediction, long_frame
from pygrfdens.predictions.uncertainty import errors_and_limits, plug_in

if TYPE_CHECKING:
    import polars as pl


def contrast(
    a: Prediction,
    b: Prediction,
    grid: Any = None,
    of: Any = "pdf",
    level: float = 0.95,
    uniform: bool = False,
) -> pl.DataFrame:
    """`a` minus `b`, row by row, with a confidence band that counts their correlation.

    Both come from one fitted model, and hold rows or a population from `average`. A single row
    is compared with each row of the other. `grid`, `of`, `level` and `uniform` are as in
    `ConditionalDensity.confidence_band`, and `a.plot(minus=b)` draws the result.

    The frame has row, y, difference, std_error, lower and upper. For quantiles y holds their
    levels, and for the mean it is null. A population enters by its debiased (one-step) estimate,
    and a last column, plug_in, then holds the difference of the plain mixtures. The difference is
    an effect only if the covariates hold all that moves both y and the column that was changed.
    """
    sides = paired(a, b)
    if isinstance(of, str) and of == "pdf" and sides[0]._law.is_discrete:
        raise ValueError(
            "A discrete response has no density to compare. Compare probabilities, with "
            + spelled("of='pmf'.", 'of = "probability".')
        )
    if all(side._population for side in sides) and _are_identical(*sides):
        warn(
            f"{spelled('a and b', '`a` and `b`')} hold the same rows, so they cannot differ. Was "
            "the changed column misspelt, or is it no covariate? effect() changes one by name."
        )
    band, terms = Band.read(level, uniform, False, "auto"), read_terms(sides, grid, of)
    found, functional = errors_and_limits(sides, terms, band), terms[0].functional
    widest = functional.bounds[1] - functional.bounds[0]
    found[2:] = np.clip(found[2:], -widest, widest)
    points = terms[0].grid + (0.0 if functional.grid else np.nan)
    names = ("y", "difference", "std_error", "lower", "upper")
    columns = dict(zip(names, [points, *found], strict=True)) | plug_in(sides, terms)
    return long_frame(columns).fill_nan(None)


def _are_identical(a: Prediction, b: Prediction) -> bool:
    def arrays(side: Prediction) -> list[Any]:
        own: Any = side._population
        return [own.query.covariates, own.query.limits, own.mixture.weights, own.axis or 0]

    pairs = zip(arrays(a), arrays(b), strict=True)
    return all(np.array_equal(one, other, equal_nan=True) for one, other in pairs)


def paired(a: Any, b: Any) -> list[Prediction]:
    """The two sides, with equally many rows."""
    for name, side in (("a", a), ("b", b)):
        if isinstance(side, Prediction) and len(side._names) > 1:
            raise TypeError(
                f"{name} has several responses, but a contrast takes one. Give a marginal, as in "
                f"{name}.marginal({side._names[0]!r})."
            )
        if not isinstance(side, Prediction):
            raise TypeError(
                f"{name} must be a ConditionalDensity, as from model.predict_density(X) or its "
                f"average(), not {type(side).__name__}."
            )
    if not a._replicates.model.is_same_fit(b._replicates.model):
        raise ValueError(
            "a and b come from two different models, whose errors cannot be joined. Fit one model "
            "to all rows, with the group as a covariate, and predict both from that fit."
        )
    if len(a) != len(b) and 1 not in (len(a), len(b)):
        raise ValueError(
            f"{spelled('a', '`a`')} has {len(a)} rows and {spelled('b', '`b`')} has {len(b)}. "
            "Give equally many, or one to compare with each of the others, or compare two "
            "populations, each an average()."
        )
    count = len(b) if len(a) == 1 else len(a)
    return [side if len(side) == count else side[np.zeros(count, np.int64)] for side in (a, b)]
