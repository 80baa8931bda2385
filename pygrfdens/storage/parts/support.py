"""A response's bounds."""

from __future__ import annotations

from typing import Any

from pygrfdens.responses.envelope import Envelope
from pygrfdens.responses.support import Bound, Support
from pygrfdens.storage.kinds import (
    FLAG,
    FLAGS,
    INTEGERS,
    REAL,
    REALS,
    TEXT,
    Record,
)

ENVELOPE = Record(
    Envelope,
    columns=INTEGERS,
    low=REALS,
    high=REALS,
    n_cells=INTEGERS,
    coefficients=REALS,
    degree=INTEGERS,
    unbounded=FLAGS,
    objective=REALS,
)


class _Bound:
    """A function stays as it is: a pickle holds it, and a model file refuses it beforehand."""

    def write(self, bound: Bound) -> Any:
        if bound is None or callable(bound):
            return bound
        return (ENVELOPE if isinstance(bound, Envelope) else REAL).write(bound)

    def read(self, stored: Any) -> Bound:
        if stored is None or callable(stored):
            return stored
        return (ENVELOPE if isinstance(stored, dict) else REAL).read(stored)


SUPPORT = Record(Support, name=TEXT, logged=FLAG, lower=_Bound(), upper=_Bound())


def check(support: Support, n_covariates: int) -> None:
    for bound in (support.lower, support.upper):
        if isinstance(bound, Envelope):
            bound.validate(n_covariates)
