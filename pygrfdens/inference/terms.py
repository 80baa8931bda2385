"""What an estimate is made of: a functional of some rows' laws, less any second such term."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from pygrfdens._runtime.parallel import SERIAL
from pygrfdens._runtime.types import Floats
from pygrfdens.inference.functionals import Functional
from pygrfdens.laws.base import Law
from pygrfdens.models.base import Fit
from pygrfdens.models.sample import Query


@dataclass(frozen=True)
class Term:
    functional: Functional
    grid: Floats  # (m, g), or (m, g, p) for a joint density
    query: Query
    law: Law  # as the model has it
    axis: int | None = None  # the response, if `law` is a marginal of several

    is_population = False  # then no group of trees can see its noise

    def __getitem__(self, rows: slice) -> Term:
        if rows == slice(0, len(self.grid)):
            return self
        return replace(self, grid=self.grid[rows], query=self.query[rows], law=self.law[rows])

    def estimate(self) -> Floats:
        return self.functional.evaluate(self.law, self.grid)

    def at(self, law: Law) -> Floats:
        """Had the model predicted this law, which is of all responses."""
        law = law if self.axis is None else law.marginal(self.axis)
        return self.functional.evaluate(law, self.grid)

    def under(self, refit: Fit) -> Floats:
        return self.at(refit.predict(self.query.as_new(), SERIAL).law)


def difference(terms: Sequence[Term], value: Callable[[Term], Floats]) -> Floats:
    return value(terms[0]) - sum(map(value, terms[1:]))
