"""The parts of a default fit that a benchmark can take out, to show what each gains."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest import mock

import numpy as np

from pygrfdens.learners.candidates import boosted_trees
from pygrfdens.learners.crossfit import Task
from pygrfdens.learners.gaussian_process.process import GaussianProcess
from pygrfdens.learners.losses import HUBER
from pygrfdens.learners.stack import CrossFit, _weigh


def _without_trees(task: Task, fits: list[CrossFit]) -> Any:
    """Odds keep theirs, since a process alone gives no log odds."""
    processes = [fit for fit in fits if isinstance(fit.learner, GaussianProcess)]
    return _weigh(task, processes if processes and task.loss is HUBER else fits)


# Each replaces one name in pygrfdens.
ABLATIONS: dict[str, tuple[str, Any]] = {
    "no-process": ("learners.candidates._LEAST_CURVATURE", np.inf),
    "no-rotation": ("learners.gaussian_process.evidence._MOST_ROTATED", 0),
    "no-warp": ("learners.gaussian_process.evidence._WARP_RATE", 0),
    "no-index": ("learners.gaussian_process.evidence._INDEX_SPREAD", 0),
    "no-retuning": ("learners.gaussian_process.process._RETUNING_STEPS", 0),
    "no-blocks": ("learners.gaussian_process.process._BLOCK_ROWS", 0),
    "no-trees": ("learners.stack._select", _without_trees),
    "no-forest": ("models.tuning.pilot.Pilot.best_leaf", lambda pilot: len(pilot.sample)),
    "no-scale-terms": ("learners.scale._gamma_weights", lambda terms, _: np.eye(terms.shape[1])[0]),
    "no-network": ("learners.mixture.ensemble._NETWORK_GAIN", np.inf),
    "no-neighbours": ("learners.mixture.ensemble._NEIGHBOURS_GAIN", np.inf),
    "no-masses-at-ends": ("models.kinds.discrete._CROWDED_SHARE", np.inf),
    "no-wider-cells": ("responses.cells._LEAST_GAIN", np.inf),
    "no-smooth-odds": ("models.hurdle._ODDS_LEARNERS", [boosted_trees]),
    "no-unlogged-covariates": ("learners.unlogged._MOST_COPIES", 0),
    "no-reweighting": ("learners.undersmoothing._DISAGREEMENT", 0),
    "no-centre-preference": ("models.tuning.choices._WEAK_CENTRE", np.inf),
    "no-longer-odds": ("learners.undersmoothing._ODDS_WEIGHT", 0),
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
