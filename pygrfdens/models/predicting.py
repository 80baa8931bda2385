"""A model's densities, with a warning for the rows that it could not serve as asked."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import warn
from pygrfdens.models.protocols import ConditionalModel, FittedLaw
from pygrfdens.models.sample import Query


def predict_densities(model: ConditionalModel, query: Query, runner: Runner) -> FittedLaw:
    densities, n_stranded = model.predict(query, runner)
    warn_if_stranded(n_stranded, len(query))
    if n_eased := np.count_nonzero(densities.series.penalty > model.plan.penalty):
        warn(
            f"The moments of {n_eased} of {len(query)} row(s) could not be matched, so their "
            "densities are regularised. Lower n_basis, raise min_samples_leaf, or set a penalty."
        )
    return densities


def warn_if_stranded(n_stranded: int, n_rows: int) -> None:
    if n_stranded:
        warn(
            f"{n_stranded} of {n_rows} row(s) have no tree with a filled leaf (out of bag: "
            "no such tree that left them out, or they lie outside parent_node), and get the "
            "marginal density. Raise n_estimators, or lower max_samples."
        )
