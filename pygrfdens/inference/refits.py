"""Half-sample refits, for models whose fitted centre has noise that no group of trees can see."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pygrfdens._runtime.language import literal
from pygrfdens._runtime.parallel import SERIAL, Runner
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats
from pygrfdens.inference.errors import Errors, Quantity
from pygrfdens.models.protocols import ConditionalModel
from pygrfdens.models.sample import Query

# A number for each row and grid value, shape (m, g), that any fit can give.
Statistic = Callable[[ConditionalModel], Floats]


def as_new(query: Query) -> Query:
    """Every tree of a refit draws its whole half, so none could leave a training row out."""
    return replace(query, rows=np.full(len(query), -1))


def of_rows(query: Query, quantity: Quantity, grid: Floats) -> Statistic:
    rows = as_new(query)
    return lambda fit: quantity(fit.predict(rows, SERIAL)[0], grid)


class TooFewRows(ValueError):
    """No half of the sample can be fitted."""


@dataclass(frozen=True)
class HalfSamples:
    fits: Sequence[ConditionalModel]

    def values(self, statistic: Statistic) -> Floats:
        """Shape (m, g, fits)."""
        return np.dstack([statistic(fit) for fit in self.fits])

    def errors(self, query: Query, law: Any, quantity: Quantity, grid: Floats) -> Errors:
        return self.errors_of(of_rows(query, quantity, grid))

    def errors_of(self, statistic: Statistic) -> Errors:
        return Errors.from_half_samples(self.values(statistic))

    def warn_if_unsteady(self, freedom: float) -> None:
        """Their number is fixed, and ample."""


def refit_halves(model: ConditionalModel, runner: Runner) -> list[ConditionalModel]:
    """The model, fitted again to random halves of the units."""
    count = 20 if len(model.sample) <= 5000 else 10
    return list(runner.map(_refit, model, range(count), "Refitting for standard errors"))


def _refit(model: ConditionalModel, index: int) -> ConditionalModel:
    whole, draw = model.sample, generator(model.plan.seed, Stream.HALVES, index)
    for _ in range(100):
        rows = whole.draw_units(whole.n_units // 2, draw)
        if model.can_refit(rows):
            break
    else:
        raise TooFewRows(
            f"Half-samples of y do not vary, so its standard errors need center={literal(False)}."
        )
    return model.refit(rows, int(draw.integers(2**53)))
