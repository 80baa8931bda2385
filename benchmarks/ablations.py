"""The parts of a default fit that a benchmark can take out, to show what each gains."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest import mock

import numpy as np

from pygrfdens.learners.candidates import boosted_trees

# Each replaces one name in pygrfdens.
ABLATIONS: dict[str, tuple[str, Any]] = {
    "no-process": ("learners.candidates._LEAST_CURVATURE", np.inf),
    "no-rotation": ("learners.gaussian_process.evidence._MOST_ROTATED", 0),
    "no-scale-terms": ("learners.scale._gamma_weights", lambda terms, _: np.eye(terms.shape[1])[0]),
    "no-network": ("learners.mixture.ensemble._NETWORK_GAIN", np.inf),
    "no-neighbours": ("learners.mixture.ensemble._NEIGHBOURS_GAIN", np.inf),
    "no-masses-at-ends": ("models.kinds.discrete._CROWDED_SHARE", np.inf),
    "no-wider-cells": ("responses.cells._LEAST_GAIN", np.inf),
    "no-smooth-odds": ("models.hurdle._ODDS_LEARNERS", [boosted_trees]),
    "no-unlogged-covariates": ("learners.unlogged._MOST_COPIES", 0),
    "no-reweighting": ("learners.undersmoothing._DISAGREEMENT", 0),
    "no-twicing": ("learners.undersmoothing._twicing_weight", lambda *_: 0.0),
    "no-narrowing": ("learners.undersmoothing._MOST_NARROWING", 0),
    "no-uncancelled-bias": ("inference.assess._UNCANCELLED", 0),
}


def ablated(name: str) -> AbstractContextManager[Any]:
    """Fits in this context lack the named part; "default" lacks none."""
    if name == "default":
        return nullcontext()
    target, value = ABLATIONS[name]
    return mock.patch(f"pygrfdens.{target}", value)
