"""The smallest job that compiles the solving and integrating of series."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.ahead import Rehearsal
from pygrfdens.series.basis import Basis
from pygrfdens.series.solve import evaluate_rows, newton_rows, solve
from pygrfdens.series.univariate import integrate_rows


def rehearse() -> None:
    solve(Basis(1, 2), np.zeros((1, 2)), 0.0).quantile(np.full((1, 1), 0.5))


SOLVING = Rehearsal(rehearse, (newton_rows, evaluate_rows, integrate_rows))
