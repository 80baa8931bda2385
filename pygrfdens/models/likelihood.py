"""What a law says of the rows that were observed, be they exact, discrete or censored."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Floats
from pygrfdens.data.censored import Observations
from pygrfdens.laws.base import Law


def log_likelihood(law: Law, observed: Observations) -> Floats:
    """Shape (m,)."""
    if observed.lower.shape[1] > 1:
        return law.log_pdf(observed.lower[:, None])[:, 0]
    found = law.log_prob(observed.lower, observed.upper)
    if np.isfinite(observed.entry).any():
        found -= law.log_prob(observed.entry, np.full(found.shape, np.inf))
    return found[:, 0]


def randomised_cdf(law: Law, observed: Observations, draws: Floats) -> Floats:
    """Uniform where y follows the law. Uniform `draws` pick a level within a jump or interval."""
    lower, upper, entry = law.sf(np.hstack([observed.lower, observed.upper, observed.entry])).T
    lower = lower + law.pmf(observed.lower)[:, 0] * observed.is_exact
    return np.clip(1 - (upper + draws * (lower - upper)) / np.maximum(entry, 1e-300), 0, 1)
