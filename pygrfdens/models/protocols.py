"""What the layers above ask of any fitted model, and of the laws that it predicts."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Protocol, Self

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.models.plan import Plan
from pygrfdens.models.sample import Query, Sample
from pygrfdens.series.solve import Series

if TYPE_CHECKING:
    from pygrfdens.models.continuous import Model


class Law(Protocol):
    """A distribution of y for each of m rows. Points and levels have shape (m, g).

    `pdf` is its continuous part and `pmf` its point masses. All else is of the whole law.
    """

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice | Ints) -> Self: ...

    def log_pdf(self, points: Floats) -> Floats: ...

    def pdf(self, points: Floats) -> Floats: ...

    def pmf(self, points: Floats) -> Floats: ...

    def log_score(self, points: Floats) -> Floats:
        """The log probability on a point mass, and the log density elsewhere."""
        ...

    def atoms(self) -> Floats:
        """The point masses of all rows, ascending; of a long lattice, only some thousands."""
        ...

    def cdf(self, points: Floats) -> Floats: ...

    def quantile(self, levels: Floats) -> Floats: ...

    def rules(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Quadrature, for groups of rows: their numbers, ascending y, and its probabilities.

        Point masses are among the nodes, so each row's probabilities sum to 1. Nodes may repeat.
        """
        ...


class FittedLaw(Law, Protocol):
    """What a model predicts."""

    @property
    def series(self) -> Series:
        """Of the model's continuous part."""
        ...


class ConditionalModel(Protocol):
    """A fit on arrays."""

    @property
    def sample(self) -> Sample: ...

    @property
    def plan(self) -> Plan: ...

    @property
    def rows_per_task(self) -> int: ...

    @property
    def continuous(self) -> Model:
        """The forest and series within it."""
        ...

    @property
    def on_all_rows(self) -> Model:
        """A forest whose weights cover the whole sample."""
        ...

    @property
    def point_masses(self) -> Floats:
        """The values, among those seen in training, that have a probability."""
        ...

    @property
    def responses(self) -> Floats:
        """Of the training rows, in the units of y: shape (n, p)."""
        ...

    @property
    def needs_refits(self) -> bool:
        """Whether it has noise that no group of trees can see."""
        ...

    def marginal(self, continuous: Model) -> ConditionalModel:
        """Its like that ignores the covariates, around a continuous part that does."""
        ...

    def can_refit(self, rows: Ints) -> bool: ...

    def refit(self, rows: Ints, seed: int) -> Self:
        """Fitted afresh to whole units of the sample, cheaply, with every tuned choice kept.

        The result serves new rows only.
        """
        ...

    def bias_corrected(self) -> ConditionalModel:
        """This fit with less bias and more noise, for confidence bands. It is never stored."""
        ...

    def predict(self, query: Query, runner: Runner) -> tuple[FittedLaw, int]:
        """The laws, and how many of them reached no filled leaf."""
        ...
